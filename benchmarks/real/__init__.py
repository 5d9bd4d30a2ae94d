"""Public studies as they are published, with every column left in."""
