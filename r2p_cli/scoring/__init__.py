"""The scores of any number of outcomes, in memory or on disk, and their sums."""
