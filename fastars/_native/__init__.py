"""Pointer work, LLVM code and numba's extension API, kept behind plain names."""
