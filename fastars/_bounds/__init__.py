"""One file for each source of bounds, behind the interface in `base.py`."""
