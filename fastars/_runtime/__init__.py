"""Python's side of the engine: arguments, densities, storage, threads and messages."""
