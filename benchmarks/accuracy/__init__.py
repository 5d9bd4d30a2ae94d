"""Does r2p find what is there, invent nothing, and cover? Beside EconML and CausalML."""
