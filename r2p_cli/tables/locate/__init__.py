"""Which files or objects an address means."""
