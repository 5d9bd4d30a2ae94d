"""How a report looks: one module for each format."""
