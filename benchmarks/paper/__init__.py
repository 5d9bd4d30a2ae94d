"""The experiments of the R2P paper: `python -m benchmarks.paper`."""
