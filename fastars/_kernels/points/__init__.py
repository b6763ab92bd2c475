"""The interpreter that runs a tape on many points at once."""
