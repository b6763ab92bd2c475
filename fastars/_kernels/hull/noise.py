"""How far a user's values are trusted."""

from math import inf, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, local, stack_storage
from .evaluation import value_or_nan
from .state import EPSILON, Hull, Part

NOISE = 1e-6  # allowed in any value: room for quadrature, and for large terms that cancel
ROUNDING = 4 * EPSILON  # relative error of a value
MOST_NOISE = 0.05  # the largest allowance for noise that is measured
DEEP = 20.0  # this far below the top, a value starts to be doubted


_DIFFERENCES = 8
_floats, _room = local(Rows[float]), stack_storage(8 * _DIFFERENCES)


@kernel
def depth_error(hull: Hull, depth: float) -> float:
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


@kernel
def measured_noise(hull: Hull) -> float:
    """Noise that was measured far down a tail says nothing about the top."""
    return hull.noise if hull.noise > 0.0 and hull.best < hull.noise_height + DEEP / 2 else 0.0


@entry
def noise_near(hull: Hull, part: Part, x: float, length: float) -> float:
    """The standard deviation of a function's noise, from third differences (after Moré and Wild 2011).

    The steps are too short for its shape to show, and uneven, since rounding can be periodic. A kink or a
    jump spoils three of the eight differences, so the fourth smallest is taken.
    """
    sizes = _floats()
    sizes.address, sizes.length = _room(), _DIFFERENCES
    step = 1e-4 * (length if hull.domain_upper - x > x - hull.domain_lower else -length)
    if hull.lattice and abs(step) < 3.0:
        return 0.0
    a = b = c = d = first = second = third = fourth = 0.0
    for i in range(_DIFFERENCES + 3):
        place = x + step * (i + 1 + 0.6 * (i * i * 0.618034 % 1.0))
        place = np.rint(place) if hull.lattice else place
        a, b, c, d = b, c, d, (place - x) / step
        first, second, third, fourth = second, third, fourth, value_or_nan(hull, part, place)
        if i >= 3:
            p, q = 1 / ((a - b) * (a - c) * (a - d)), 1 / ((b - a) * (b - c) * (b - d))
            r, s = 1 / ((c - a) * (c - b) * (c - d)), 1 / ((d - a) * (d - b) * (d - c))
            size = abs(q * (second - first) + r * (third - first) + s * (fourth - first))
            size, j = size / sqrt(p * p + q * q + r * r + s * s) if size < inf else 0.0, i - 3
            while j > 0 and sizes[j - 1] > size:
                sizes[j] = sizes[j - 1]
                j -= 1
            sizes[j] = size
    return sizes[3] / 0.6
