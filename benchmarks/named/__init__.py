"""The groups of --by: the level of their interaction test, and what shrinking them gains."""
