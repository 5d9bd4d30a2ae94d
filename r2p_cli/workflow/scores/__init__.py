"""From the rows of a table to their scores, and from those to sums."""
