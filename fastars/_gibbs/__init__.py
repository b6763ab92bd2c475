"""Single draws: from Python, from compiled code, and over arrays."""
