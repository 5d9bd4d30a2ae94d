"""Public tables with a treatment drawn by a coin: whatever r2p finds in them is false."""
