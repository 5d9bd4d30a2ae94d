"""The search for subgroups: its plan, its test and its grower."""
