"""The designs. Each makes scores and contrasts from any response."""
