"""What the calls of NumPy, `math` and SciPy mean. Importing it fills the tracer's tables."""

from . import distributions, elementary, reductions

__all__ = ["distributions", "elementary", "reductions"]
