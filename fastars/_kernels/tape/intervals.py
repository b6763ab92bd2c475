"""Intervals that are rounded outward, so that they hold the exact result.

A lower end is never +inf and an upper end never -inf: a result that overflows lies between the
largest float and infinity. So no operation meets inf - inf, and none gives NaN.
"""

import sys
from math import inf, isnan

from ..._native.jit import kernel

Interval = tuple[float, float]

LARGEST = sys.float_info.max
TINY = 1e-305  # covers any underflow, and keeps clear of the subnormal floats, which are slow
ZERO, EVERYTHING = (0.0, 0.0), (-inf, inf)
_SHRINK, _GROW = 1.0 - 2.0**-51, 1.0 + 2.0**-51  # two units of rounding at the least


@kernel
def outward(low: float, high: float) -> Interval:
    lowered = min(low, LARGEST) * (_SHRINK if low > 0.0 else _GROW)
    return lowered, max(high, -LARGEST) * (_GROW if high > 0.0 else _SHRINK)


@kernel
def add(a: Interval, b: Interval) -> Interval:
    return outward(a[0] + b[0], a[1] + b[1])


@kernel
def negate(a: Interval) -> Interval:
    return -a[1], -a[0]


@kernel
def _spanning(w: float, x: float, y: float, z: float, a: Interval, b: Interval) -> Interval:
    """From the four products or quotients of the ends of a and b. A NaN is 0 * inf, 0 / 0 or inf / inf."""
    w, x = 0.0 if isnan(w) else w, 0.0 if isnan(x) else x
    y, z = 0.0 if isnan(y) else y, 0.0 if isnan(z) else z
    low, high = outward(min(min(w, x), min(y, z)) - TINY, max(max(w, x), max(y, z)) + TINY)
    alike = ((a[0] >= 0.0) & (b[0] >= 0.0)) | ((a[1] <= 0.0) & (b[1] <= 0.0))
    unlike = ((a[0] >= 0.0) & (b[1] <= 0.0)) | ((a[1] <= 0.0) & (b[0] >= 0.0))
    return max(low, 0.0) if alike else low, min(high, 0.0) if unlike else high


@kernel
def multiply(a: Interval, b: Interval) -> Interval:
    return _spanning(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1], a, b)


@kernel
def divide(a: Interval, b: Interval) -> Interval:
    if (b[0] < 0.0 < b[1]) | (b[0] == b[1] == 0.0):
        return EVERYTHING
    first, second = (abs(b[0]), b[1]) if b[1] > 0.0 else (b[0], -abs(b[1]))  # a zero takes the side of the rest
    return _spanning(a[0] / first, a[0] / second, a[1] / first, a[1] / second, a, b)


@kernel
def scale(a: Interval, factor: float) -> Interval:
    """`multiply` by one finite number."""
    if factor == 0.0:
        return ZERO
    first, second = a if factor > 0.0 else negate(a)
    low, high = outward(first * abs(factor) - TINY, second * abs(factor) + TINY)
    return max(low, 0.0) if first >= 0.0 else low, min(high, 0.0) if second <= 0.0 else high


@kernel
def square(a: Interval) -> Interval:
    least, most = max(max(a[0], -a[1]), 0.0), max(-a[0], a[1])
    low, high = outward(least * least - TINY, most * most + TINY)
    return max(low, 0.0), high if most > 0.0 else 0.0


@kernel
def join(a: Interval, b: Interval) -> Interval:
    """The least interval that holds both."""
    return min(a[0], b[0]), max(a[1], b[1])


@kernel
def meet(a: Interval, b: Interval) -> Interval:
    """What two enclosures of one number have in common."""
    return max(a[0], b[0]), min(a[1], b[1])
