"""Whole-process time and peak memory, as ratios to a yardstick measured in the same run."""
