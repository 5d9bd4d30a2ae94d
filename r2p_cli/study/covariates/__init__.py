"""Which columns are searched and adjusted for, and why."""
