"""Piecewise polynomials, at a cost that grows as the logarithm of the knots.

A table of n knots has n + 1 pieces, each in powers of the distance from its left knot; the first, from its right one.
The data hold the knots; the coefficients of each piece; how many jumps, kinks and undefined pieces there are up to each
piece; and a binary tree of the ranges of the value and two derivatives, whose leaves are the pieces.
"""

from math import inf, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at, local
from .intervals import EVERYTHING, LARGEST, ZERO, Interval, add, join, multiply, outward, square, within
from .jets import set_constant, set_flat
from .steps import PARTIAL, ROUGH, Jet, Step

_jet = local(Jet)


@kernel
def knots_up_to(step: Step, data: Rows[float], t: float) -> int:
    """How many knots are at most t."""
    low, high = 0, step.count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if data[step.first + middle] <= t else (low, middle)
    return low


@kernel
def piece_at(step: Step, data: Rows[float], i: int, t: float) -> tuple[float, float]:
    """Its value and its slope."""
    first, run = step.first + step.count + i * step.b, t - data[step.first + max(i - 1, 0)]
    value, slope = data[first + step.b - 1], 0.0
    for k in range(step.b - 2, -1, -1):
        value, slope = (value * run if value else 0.0) + data[first + k], (slope * run if slope else 0.0) + value
    return value, slope


@kernel
def _counted(step: Step, data: Rows[float], kind: int, i: int) -> float:
    return data[step.first + step.count + (step.count + 1) * (step.b + kind) + i] if i >= 0 else 0.0


@kernel
def _take_in(
    found: Jet, step: Step, data: Rows[float], node: int, value: Interval, slope: Interval, bend: Interval
) -> None:
    """As far as a node of the tree allows."""
    ends = floats_at(data.address + 8 * (step.first + step.count + (step.count + 1) * (step.b + 3) + 6 * node), 6)
    if ends[0] <= ends[1]:
        found.value = join(found.value, within(value, ends[0], ends[1]))
        found.slope = join(found.slope, within(slope, ends[2], ends[3]))
        found.curvature = join(found.curvature, within(bend, ends[4], ends[5]))


@entry
def enclose_table(found: Jet, step: Step, data: Rows[float], low: float, high: float) -> None:
    first, last, leaves = knots_up_to(step, data, low), knots_up_to(step, data, high), step.c
    found.value = found.slope = found.curvature = inf, -inf
    for i in range(first, last + 1, max(last - first, 1)):  # the outer two, by Horner's rule
        origin, at = data[step.first + max(i - 1, 0)], step.first + step.count + i * step.b
        run = add((low if i == first else origin, high if i == last else data[step.first + i]), (-origin, -origin))
        value, slope, bend = ZERO, ZERO, ZERO
        for k in range(step.b - 1, -1, -1):
            bend, slope = add(multiply(bend, run), add(slope, slope)), add(multiply(slope, run), value)
            value = add(multiply(value, run), outward(data[at + k], data[at + k]))
        _take_in(found, step, data, leaves + i, value, slope, bend)
    left, right = leaves + first + 1, leaves + last
    while left < right:
        for side in range(2):
            if (right if side else left) & 1:
                _take_in(found, step, data, right - 1 if side else left, EVERYTHING, EVERYTHING, EVERYTHING)
        left, right = (left + 1) >> 1, right >> 1
    if _counted(step, data, 1, last) > _counted(step, data, 1, first):
        found.curvature = EVERYTHING
    found.state = ROUGH * (_counted(step, data, 0, last) > _counted(step, data, 0, first))
    if _counted(step, data, 2, last) > _counted(step, data, 2, first - 1):
        found.state = PARTIAL


@entry
def set_tabulated(out: Jet, a: Jet, step: Step, data: Rows[float]) -> None:
    whole, central = _jet(), _jet()
    enclose_table(whole, step, data, a.value[0], a.value[1])
    if whole.value[0] > whole.value[1]:
        set_constant(out, nan)
    elif whole.state:
        set_flat(out, whole.value, max(a.state, whole.state))
    else:
        low, high = within(a.central_value, a.value[0], a.value[1])
        enclose_table(central, step, data, low, high)
        out.curvature = add(multiply(whole.curvature, square(a.slope)), multiply(whole.slope, a.curvature))
        out.slope, out.central_slope = multiply(whole.slope, a.slope), multiply(central.slope, a.central_slope)
        out.value, out.central_value, out.state = whole.value, central.value, a.state


@entry
def set_looked_up(out: Jet, row: Jet, column: Jet, step: Step) -> None:
    """The range of a matrix over all whole numbers in two intervals. Beyond the matrix it is undefined."""
    top, bottom = np.ceil(row.value[0]), np.floor(row.value[1])
    left, right = np.ceil(column.value[0]), np.floor(column.value[1])
    several, undefined = top < bottom or left < right, min(top, left) < 0.0 or bottom >= step.count or right >= step.c
    low, high, matrix = inf, -inf, floats_at(step.first, step.count * step.c)
    for i in range(int(min(max(top, 0.0), step.count)), int(max(min(bottom + 1.0, step.count), 0.0))):
        for j in range(int(min(max(left, 0.0), step.c)), int(max(min(right + 1.0, step.c), 0.0))):
            value = matrix[i * step.c + j]
            low, high = value if value < low else low, value if value > high else high
            undefined |= value != value
    if low > high:
        set_constant(out, nan)
    else:
        state = max(row.state, column.state, PARTIAL if undefined else ROUGH * several)
        set_flat(out, (min(low, LARGEST), max(high, -LARGEST)), state)
