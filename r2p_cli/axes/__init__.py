"""The two axes of a kind of study, as base types: the type of outcome, and the design."""
