"""Markov chains on a joint density."""
