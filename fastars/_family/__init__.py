"""One draw for each row, from a family of densities."""
