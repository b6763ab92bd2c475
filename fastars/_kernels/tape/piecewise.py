"""Comparisons, branches and tables, on intervals."""

from math import inf

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows
from .intervals import TINY, Interval, add, divide, join, multiply, negate
from .jets import set_either, set_flat
from .steps import EQUAL, LESS, PARTIAL, ROUGH, SMOOTH, STAIRS, UNDEFINED, Jet, Step


@kernel
def set_comparison(out: Jet, a: Jet, b: Jet, step: Step) -> None:
    """1 where it holds and 0 elsewhere. As with NaN, it fails where a side is undefined."""
    (low, high), (least, most), state = a.value, b.value, max(a.state, b.state)
    code, doubtful = step.code, step.count != 0  # then even a zero may be on either side
    low, high = (low - TINY, high + TINY) if doubtful else (low, high)
    if code == EQUAL and step.a == step.b:  # how isnan asks
        always, never = True, False
    elif code == EQUAL:
        always, never = low == high == least == most, high < least or low > most
    elif code == LESS:
        always, never = high < least, low >= most
    else:
        always, never = high <= least, low > most
    always &= state < PARTIAL
    never |= state == UNDEFINED
    set_flat(out, (1.0 if always else 0.0, 0.0 if never else 1.0), SMOOTH if always or never else ROUGH)


@kernel
def copy_jet(out: Jet, a: Jet) -> None:
    out.value, out.slope, out.curvature = a.value, a.slope, a.curvature
    out.central_value, out.central_slope, out.state = a.central_value, a.central_slope, a.state


@kernel
def set_selected(out: Jet, condition: Jet, chosen: Jet, otherwise: Jet) -> None:
    if condition.value[0] > 0.0 or condition.value[1] == 0.0:
        copy_jet(out, chosen if condition.value[0] > 0.0 else otherwise)
    elif chosen.state == UNDEFINED or otherwise.state == UNDEFINED:
        copy_jet(out, chosen if otherwise.state == UNDEFINED else otherwise)
        out.state = max(out.state, PARTIAL)
    else:
        set_either(out, chosen, otherwise)
        out.state = max(out.state, ROUGH)


@kernel
def set_floor(out: Jet, a: Jet) -> None:
    low, high = np.floor(a.value[0]), np.floor(a.value[1])
    set_flat(out, (low, high), max(a.state, ROUGH if low < high else SMOOTH))


@kernel
def knots_up_to(step: Step, data: Rows[float], t: float) -> int:
    """How many knots are at most t."""
    low, high = 0, step.count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if data[step.first + middle] <= t else (low, middle)
    return low


@kernel
def _stretch(step: Step, data: Rows[float], i: int, t: Interval) -> tuple[Interval, Interval]:
    """The value and the slope of a table on the part of t that lies between the knots i - 1 and i."""
    knots, values = step.first, step.first + step.count
    if step.code == STAIRS or i == 0 or i == step.count:
        level = data[values + (i if step.code == STAIRS else max(i - 1, 0))]
        return (min(level, 1e308), max(level, -1e308)), (0.0, 0.0)
    left, right, first, last = data[knots + i - 1], data[knots + i], data[values + i - 1], data[values + i]
    slope = divide(add((last, last), (-first, -first)), add((right, right), (-left, -left)))
    inside = max(t[0], left), min(t[1], right)
    low, high = add((first, first), multiply(slope, add(inside, negate((left, left)))))
    return (max(low, min(first, last)), min(high, max(first, last))), slope


@entry
def set_tabulated(out: Jet, a: Jet, step: Step, data: Rows[float]) -> None:
    several, slope = False, (0.0, 0.0)
    for stage in range(2):
        t = a.value if stage else a.central_value
        first, last = knots_up_to(step, data, t[0]), knots_up_to(step, data, t[1])
        value, slope, several = (inf, -inf), (inf, -inf), first < last
        for i in range(first, last + 1):
            own_value, own_slope = _stretch(step, data, i, t)
            value, slope = join(value, own_value), join(slope, own_slope)
        out.value, out.slope = value, multiply(slope, a.slope if stage else a.central_slope)
        if stage == 0:
            out.central_value, out.central_slope = out.value, out.slope
    out.curvature, out.state = (-inf, inf) if several else multiply(slope, a.curvature), a.state
    if several and step.code == STAIRS:
        set_flat(out, out.value, max(a.state, ROUGH))
