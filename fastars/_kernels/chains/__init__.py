"""The sweeps of a chain on a traced model."""
