"""Where to evaluate. This affects cost, never exactness."""
