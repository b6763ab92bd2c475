"""The ways in which a row can be drawn, and the `choice` among them."""
