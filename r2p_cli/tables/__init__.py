"""Files and streams to typed Polars frames, and back. Import from the submodules."""
