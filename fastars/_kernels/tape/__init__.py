"""Interval arithmetic on a formula, which one cached kernel interprets. So a new formula compiles nothing."""
