"""Whom to treat, and with what. Light to import: reports need these."""
