"""Calling a user's function, and recording what it gives."""

from math import inf, nan

import numpy as np

from ..._native.jit import addresser, entry, kernel
from ..._native.machine import take_overflow_flag
from ..._native.python import call_object
from ..._native.shim import call_shim, try_shim
from .faults import BAD_SLOPE, BAD_VALUE, fail
from .state import LARGEST_INTEGER, Counts, Hull, Part, Point

HUGE = 1e300  # larger values count as infinite, so that differences of values cannot overflow
QUIETLY, FOR_OVERFLOW = 1, 2  # how to call a function that is not jitted; in the low bits of its row, an address
_BURIED = 100.0  # so far below the top, a slope that overflows just ends the support


@entry
def python_shim(x: float, args: int, row: int) -> tuple[float, float, float]:
    """The shim of any density that is not jitted: `args` is the id of a Python function."""
    return call_object(args, x, row)


_python_shim_address = addresser(python_shim)


@kernel
def tick(counts: Counts) -> None:
    """Now and then visit Python, which then sees Ctrl-C."""
    if counts.poll:
        counts.countdown -= 1
        if counts.countdown < 0:
            counts.countdown = int(python_shim(0.0, counts.poll, 0)[0])


@kernel
def count_evaluation(hull: Hull) -> None:
    tick(hull.counts)
    hull.counts.evaluations += 1


@kernel
def call_density(hull: Hull, x: float) -> tuple[float, float, float]:
    count_evaluation(hull)
    return call_shim(hull.density.shim, x, hull.density.args, hull.row)


@kernel
def ordinary(value: float, slope: float) -> bool:
    return (abs(value) < HUGE) & (abs(slope) < inf)


@kernel
def record(hull: Hull, part: Part, x: float, value: float, slope: float, given: float) -> None:
    fresh = part.fresh
    fresh.x, fresh.value = x, value
    fresh.ahead = slope if given else inf
    fresh.behind = slope if given else -inf
    if ordinary(value, slope):
        part.tangents = given != 0.0
    else:
        _read_extreme(hull, fresh)


@entry
def _read_extreme(hull: Hull, fresh: Point) -> None:
    if not fresh.value < HUGE:
        fail(hull, BAD_VALUE, fresh, fresh, fresh)
    elif fresh.value > -HUGE and not (hull.traits.unimodal and hull.best - fresh.value > _BURIED):
        fail(hull, BAD_SLOPE, fresh, fresh, fresh)
    fresh.value = -inf


@entry
def value_or_nan(hull: Hull, part: Part, x: float) -> float:
    """The value at a place that the user never asked for: NaN if it fails in any way, and no warning."""
    x = np.rint(x) if hull.lattice else x
    if not hull.domain_lower < x < hull.domain_upper or (hull.lattice and abs(x) > LARGEST_INTEGER):
        return nan
    count_evaluation(hull)
    value = try_shim(part.shim, x, part.args, hull.row | QUIETLY * (part.shim == _python_shim_address()))
    return nan if not value < HUGE else (value if value > -HUGE else -inf)


@entry
def overflows_at(hull: Hull, part: Part, x: float) -> bool:
    """Whether a float overflows on the way to the value at x, which has been evaluated already."""
    if part.shim == _python_shim_address():
        count_evaluation(hull)
        return try_shim(part.shim, x, part.args, hull.row | FOR_OVERFLOW) == inf
    if not take_overflow_flag():  # the flag stays up, so most edges cost no evaluation
        return False
    value_or_nan(hull, part, x)
    return take_overflow_flag()


@entry
def jitted_overflows(shim: int, x: float, args: int, row: int) -> bool:
    """The same for a jitted function that has no hull."""
    take_overflow_flag()
    try_shim(shim, x, args, row)
    return take_overflow_flag()
