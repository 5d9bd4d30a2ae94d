"""Subgroup effects, conformal intervals and tests. Arrays only, no I/O."""
