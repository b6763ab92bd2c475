"""One file for each source of bounds, and the two bases that they share."""
