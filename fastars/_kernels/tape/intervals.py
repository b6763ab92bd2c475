"""Intervals that are rounded outward, so that they hold the exact result.

A lower end is never +inf and an upper end never -inf: a result that overflows lies between the
largest float and infinity. So no operation meets inf - inf, and none gives NaN.
"""

import sys
from math import inf

from ..._native.jit import kernel
from ..._native.machine import select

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
def _sizes(a: Interval) -> Interval:
    """The least and the greatest absolute value. The first is negative if it has both signs, and always finite."""
    return max(a[0], -a[1]), max(-a[0], a[1])


@kernel
def _of_one_sign(least: float, most: float, positive: bool) -> Interval:
    least, most = max(min(least, LARGEST) * _SHRINK - TINY, 0.0), most * _GROW + TINY
    return (least, most) if positive else (-most, -least)


@kernel
def _of_both_signs(low: float, high: float) -> Interval:
    return low * _GROW - TINY, high * _GROW + TINY


@kernel
def multiply(a: Interval, b: Interval) -> Interval:
    (least_a, most_a), (least_b, most_b) = _sizes(a), _sizes(b)
    if min(most_a, most_b) == 0.0:
        return ZERO
    if min(least_a, least_b) >= 0.0:
        return _of_one_sign(least_a * least_b, most_a * most_b, (a[1] > 0.0) == (b[1] > 0.0))
    w, x, y, z = a[0] * b[1], a[1] * b[0], a[0] * b[0], a[1] * b[1]  # 0 * inf gives a NaN, which no comparison picks
    low, high = w if w < 0.0 else 0.0, y if y > 0.0 else 0.0
    return _of_both_signs(x if x < low else low, z if z > high else high)


@kernel
def divide(a: Interval, b: Interval) -> Interval:
    (least_a, most_a), (least_b, most_b) = _sizes(a), _sizes(b)
    if least_b < 0.0 or most_b == 0.0:
        return EVERYTHING
    if most_a == 0.0:
        return ZERO
    least_b = abs(least_b)  # a zero takes the side of the rest
    if least_a >= 0.0:
        return _of_one_sign(least_a / most_b, most_a / least_b, (a[1] > 0.0) == (b[1] > 0.0))
    low, high = a if b[1] > 0.0 else negate(a)
    return _of_both_signs(low / least_b, high / least_b)


@kernel
def _rounded_hull(w: float, x: float, y: float, z: float, a: Interval, b: Interval) -> Interval:
    """Of the four products or quotients of two intervals' ends. It keeps a sign that is sure, and an exact zero."""
    low, high = outward(min(min(w, x), min(y, z)) - TINY, max(max(w, x), max(y, z)) + TINY)
    zero = ((a[0] == 0.0) & (a[1] == 0.0)) | ((b[0] == 0.0) & (b[1] == 0.0))
    positive = zero | ((a[0] >= 0.0) & (b[0] >= 0.0)) | ((a[1] <= 0.0) & (b[1] <= 0.0))
    negative = zero | ((a[0] >= 0.0) & (b[1] <= 0.0)) | ((a[1] <= 0.0) & (b[0] >= 0.0))
    return select(positive & (low < 0.0), 0.0, low), select(negative & (high > 0.0), 0.0, high)


@kernel
def _times(a: float, b: float) -> float:
    product = a * b
    return select(product == product, product, 0.0)  # 0 * inf


@kernel
def multiply_in_lanes(a: Interval, b: Interval) -> Interval:
    """`multiply` with no branch, for loops that are vectorised."""
    return _rounded_hull(_times(a[0], b[0]), _times(a[0], b[1]), _times(a[1], b[0]), _times(a[1], b[1]), a, b)


@kernel
def divide_in_lanes(a: Interval, b: Interval) -> Interval:
    first, second = 1.0 / select(b[0] == 0.0, 0.0, b[0]), 1.0 / select(b[1] == 0.0, -0.0, b[1])  # a zero takes a side
    least, most = outward(second - TINY, first + TINY)
    inverse = select(b[0] >= 0.0, max(least, 0.0), least), select(b[1] <= 0.0, min(most, 0.0), most)
    low, high = multiply_in_lanes(a, inverse)
    across = ((b[0] < 0.0) & (b[1] > 0.0)) | ((b[0] == 0.0) & (b[1] == 0.0))
    return select(across, -inf, low), select(across, inf, high)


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
    least, most = _sizes(a)
    return _of_one_sign(max(least, 0.0) ** 2, most * most, True) if most > 0.0 else ZERO


@kernel
def join(a: Interval, b: Interval) -> Interval:
    """The least interval that holds both."""
    return min(a[0], b[0]), max(a[1], b[1])


@kernel
def meet(a: Interval, b: Interval) -> Interval:
    """What two enclosures of one number have in common."""
    return max(a[0], b[0]), min(a[1], b[1])


@kernel
def within(a: Interval, low: float, high: float) -> Interval:
    """The same, and never empty."""
    return min(max(a[0], low), high), max(min(a[1], high), low)
