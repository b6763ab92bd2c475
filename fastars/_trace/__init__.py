"""From a user's function to a graph. It knows no mathematics: `_rules/` fills its table."""
