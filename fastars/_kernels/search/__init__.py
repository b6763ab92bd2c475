"""Where a hull evaluates, and what it concludes from values that fail or lie far out."""
