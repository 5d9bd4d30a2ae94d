"""The five stages of a fit. Each hands the next one value."""
