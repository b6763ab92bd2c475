"""The accept/reject loop, and what every kind of draw shares."""
