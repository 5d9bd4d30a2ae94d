"""The passes over a table that come before the search."""
