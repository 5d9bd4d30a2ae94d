"""Measurements of r2p. Not part of the installed package."""
