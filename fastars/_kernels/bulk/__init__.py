"""Long runs from a frozen hull, through a table."""
