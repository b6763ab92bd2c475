"""What the calls of NumPy, `math` and SciPy mean. Importing it fills the tracer's tables."""

from . import distributions, elementary, raising, reductions, special, tables

__all__ = ["distributions", "elementary", "raising", "reductions", "special", "tables"]
