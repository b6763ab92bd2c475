"""The ways out to other tools."""
