"""One thin class for each method, on one small base."""
