"""How far a user's values are trusted."""

from ..._native.jit import kernel
from .state import EPSILON, Hull

NOISE = 1e-6  # allowed in any value: room for quadrature, and for large terms that cancel
ROUNDING = 4 * EPSILON  # relative error of a value
DEEP = 20.0  # this far below the top, a value starts to be doubted


@kernel
def doubt(hull: Hull, depth: float) -> float:
    """The error to allow in a value that lies `depth` below the highest one.

    Formulas such as log(1 - cdf) lose a digit for every 2.3 of depth and have none left at 36. This
    stays above their error, and levels off at a quarter of the depth, so that a valley between two
    modes still shows. The mass beyond a depth is about exp(-(1 + c) * depth), so the bias that it
    could hide stays near 1e-12.
    """
    depth *= 1.0 + hull.c
    if depth < DEEP or not hull.traits.unimodal:  # else a deep point may lie between modes
        return 0.0
    return 0.25 * depth * min(depth / 36.0, 1.0) ** 16
