"""From a graph to the tapes that the kernels interpret."""
