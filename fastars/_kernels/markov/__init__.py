"""Tape that leave a density invariant."""
