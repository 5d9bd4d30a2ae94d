"""Criterion, splitter and tree growth. Arrays only, no I/O."""
