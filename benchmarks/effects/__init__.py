"""Row-by-row effects, beside two causal forests."""
