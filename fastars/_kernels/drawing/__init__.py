"""The accept/reject loop, the table, the streams and single draws."""
