"""One draw for each row of a family of any shape, from a k-d tree of boxes of parameters."""
