"""Rules, scored word by word against the true ones."""
