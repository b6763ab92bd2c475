"""Flat bounds on boxes in several dimensions, and draws from under them."""
