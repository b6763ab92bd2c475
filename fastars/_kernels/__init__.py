"""The engine: compiled functions over preallocated arrays. `docs/architecture.md` is the map."""
