"""One thin module per command: options in, result out."""
