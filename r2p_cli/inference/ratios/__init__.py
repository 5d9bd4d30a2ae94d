"""Hazard ratios and odds ratios."""
