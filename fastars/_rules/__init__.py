"""What the calls of NumPy, `math` and SciPy mean. Importing it fills the tracer's tables."""

from . import complex_numbers, distributions, elementary, fits, raising, reductions, special, tables

__all__ = ["complex_numbers", "distributions", "elementary", "fits", "raising", "reductions", "special", "tables"]
