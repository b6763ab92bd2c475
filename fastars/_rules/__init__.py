"""What the calls of NumPy, `math` and SciPy mean. Importing it fills the tracer's tables."""

from . import complex_numbers, elementary, fits, grids, interpolated, products, raising, reductions  # noqa: F401

# isort: split
from . import shapes, special, tables  # noqa: F401
from .stats import distributions, multivariate, variables  # noqa: F401
