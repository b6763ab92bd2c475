"""Exact draws in two to four dimensions."""
