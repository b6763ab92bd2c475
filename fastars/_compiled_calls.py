"""Empty, but it must stay: numba imports it when it loads a function that a user cached under fastars 0.1."""
