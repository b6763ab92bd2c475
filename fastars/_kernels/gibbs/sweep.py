"""Sweeps of a Markov chain over a joint density: one slice step or one exact draw along each axis."""

from math import exp, inf, isnan, nan

import numpy as np

from ..._native.jit import addresser, entry, kernel
from ..._native.shim import call_shim
from ..._native.structs import Rows, Struct, address_of, floats_at, local, struct, viewer
from ..drawing.request import Request, raise_fault
from ..drawing.uniforms import uniform
from ..hull import faults
from ..hull.evaluation import tick
from ..hull.state import Counts, UniformStream
from ..markov.slicing import Slice, slice_from
from .single import serve, serve_integer

# Once a scale is learned, a wide interval that only shrinks takes half the evaluations of one that doubles. One step in
# sixteen still doubles, for heavy tails and for scales that change.
_WIDE, _NARROW, _DOUBLING = 9.0, 3.0, 1 / 16
# From far below the mode a slice is huge, and a step lands anywhere in it: log(sigma) could be 10^4. So in the warm-up
# a coordinate that has climbed goes again before any other follows it.
_CLIMB, _MOST_CLIMBS = 6.0, 100
_FEWEST_INTEGERS, _WIDEST = 4.0, 1e280
MOST_ENUMERATED = 64  # values of an integer. So few may be labels, whose order means nothing to a slice


@struct
class Coordinate(Struct):
    lower: float
    upper: float
    discrete: int
    concave: int
    scale: float  # the mean size of its steps
    direction: int  # the row of `directions` along which it steps in place of its own axis, or -1


@struct
class Sweep(Struct):
    shim: int  # the joint density, which reads `theta`. Its row is `at`
    args: int
    indexed: int
    theta: Rows[float]
    origin: Rows[float]  # of a step along a direction
    directions: Rows[float]
    coordinates: Rows[Coordinate]
    at: int  # the coordinate whose turn it is
    cautious: int  # whether no step may pass its coordinate's scale
    stream: UniformStream
    counts: Counts
    request: Request


_sweep_at, _slice = viewer(Sweep), local(Slice)
_AT = Sweep.at.offset  # type: ignore[attr-defined]


@kernel
def _move(sweep: Sweep, x: float) -> None:
    coordinate, size = sweep.coordinates[sweep.at], sweep.theta.length
    if coordinate.direction < 0:
        sweep.theta[sweep.at] = np.rint(x) + 0.0 if coordinate.discrete else x  # an integer is never -0.0
    else:
        theta, origin = floats_at(sweep.theta.address, size), floats_at(sweep.origin.address, size)
        direction = floats_at(sweep.directions.address + 8 * size * coordinate.direction, size)
        for j in range(size):
            theta[j] = origin[j] + x * direction[j]


@entry
def conditional(x: float, args: int, row: int) -> tuple[float, float, float]:
    """The shim of the density along the present axis: `args` is the address of the sweep."""
    sweep = _sweep_at(args)
    tick(sweep.counts)
    _move(sweep, x)
    for j in range(
        sweep.theta.length if sweep.coordinates[sweep.at].direction >= 0 else 0
    ):  # rounding may reach a bound
        if not sweep.coordinates[j].lower < sweep.theta[j] < sweep.coordinates[j].upper:
            return -inf, 0.0, 0.0
    return call_shim(sweep.shim, 0.0, sweep.args, args + _AT)[0], 0.0, 0.0


_conditional_address = addresser(conditional)


@entry
def run_sweeps(sweep: Sweep, out: Rows[float], thin: int, gain: float) -> None:
    """Fill rows with draws. A `gain` above 0 tunes the scales."""
    state, size = _slice(), sweep.theta.length
    state.shim, state.args, state.manner, state.value = _conditional_address(), address_of(sweep), 0, nan
    for first in range(0, out.length, size):
        for _ in range(thin):
            for i in range(size):
                sweep.at, coordinate = i, sweep.coordinates[i]
                if coordinate.concave:
                    step, state.value = _draw_exactly(sweep, coordinate), nan
                elif coordinate.discrete and coordinate.upper - coordinate.lower <= MOST_ENUMERATED:
                    step, state.value = _enumerate(sweep, coordinate), nan
                else:
                    for _ in range(_MOST_CLIMBS if gain else 1):
                        step = _take_slice(sweep, coordinate, state, gain > 0.0)
                        if state.value < state.level + _CLIMB:
                            break
                coordinate.scale = min(max(coordinate.scale + gain * (abs(step) - coordinate.scale), 1e-300), _WIDEST)
        for i in range(size):
            out[first + i] = sweep.theta[i]


@kernel
def _take_slice(sweep: Sweep, coordinate: Coordinate, state: Slice, tuning: bool) -> float:
    state.x, state.lower, state.upper = sweep.theta[sweep.at], coordinate.lower, coordinate.upper
    if coordinate.discrete:  # a step function, anywhere on its present step
        state.x += (uniform(sweep.stream) - 0.5) * (1.0 - 1e-9)
    if coordinate.direction >= 0:
        state.x, state.lower, state.upper, size = 0.0, -inf, inf, sweep.theta.length
        for j in range(size):
            other, pace = sweep.coordinates[j], sweep.directions[size * coordinate.direction + j]
            sweep.origin[j] = x = sweep.theta[j]
            if pace and (other.lower > -inf or other.upper < inf):
                first, second = (other.lower - x) / pace, (other.upper - x) / pace
                state.lower, state.upper = max(state.lower, min(first, second)), min(state.upper, max(first, second))
    if sweep.indexed or isnan(state.value):
        state.value = conditional(state.x, address_of(sweep), 0)[0]
    doubling = not sweep.cautious and (tuning or uniform(sweep.stream) < _DOUBLING)
    scales = 1.0 if sweep.cautious else _NARROW if doubling else _WIDE
    width = max(coordinate.scale * scales, _FEWEST_INTEGERS * coordinate.discrete)
    x = slice_from(state, sweep.stream, width, doubling)
    _move(sweep, x)
    return x - state.x


@entry
def _enumerate(sweep: Sweep, coordinate: Coordinate) -> float:
    """Each value replaces the choice so far with its share of the mass so far."""
    before = chosen = sweep.theta[sweep.at]
    top, mass = -inf, 0.0
    for i in range(int(coordinate.upper - coordinate.lower)):
        k = coordinate.lower + 0.5 + i
        value = conditional(k, address_of(sweep), 0)[0]
        if not value < inf:
            raise_fault(faults.BAD_VALUE, k, value, coordinate.lower, coordinate.upper)
        if value > top:
            top, mass = value, mass * exp(top - value)
        if value > -inf:
            mass += exp(value - top)
            chosen = k if uniform(sweep.stream) * mass < exp(value - top) else chosen
    _move(sweep, chosen)
    return chosen - before


@entry
def _draw_exactly(sweep: Sweep, coordinate: Coordinate) -> float:
    request, before, half = sweep.request, sweep.theta[sweep.at], coordinate.discrete / 2
    request.shim, request.args, request.scale = _conditional_address(), address_of(sweep), max(coordinate.scale, half)
    request.lower = coordinate.lower + half
    request.upper = coordinate.upper - half
    request.starts = floats_at(sweep.origin.address, 1)
    sweep.origin[0] = before
    _move(sweep, serve_integer(request) if coordinate.discrete else serve(request))
    return sweep.theta[sweep.at] - before
