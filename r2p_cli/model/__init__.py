"""Rules, the JSON format, saving and loading. No heavy imports."""
