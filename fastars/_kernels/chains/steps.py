"""One step for each of up to 64 moves at once: an exact normal draw, or a slice step with shrinkage (Neal 2003)."""

from math import expm1, inf, isnan, log1p, pi, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..family.proposals import renew_fractions
from ..points.interpreter import evaluate_values
from ..points.operations import WIDTH
from ..tape.inline_math import inline_log, inline_wave
from ..tape.steps import Program
from .state import IMPROPER, INTEGER_SLICE, UNDEFINED, ModelChain, Pass, Tuning

_WIDER, _WIDER_SHARE = 16.0, 1 / 32  # for heavy tails, and for scales that change
_FEWEST_INTEGERS, _SHRINKS, _DIED_OUT = 4.0, 4_000, 20.0
_LONG_STREAK, _FASTEST_GROWTH = 4, 6  # in the warm-up, each further first proposal that is taken widens more


@struct
class _Interval(Struct):
    """Of one move's slice, in the variable that it is drawn in."""

    LANES = WIDTH

    low: float
    high: float
    level: float
    distance: float  # from the pivot
    jitter: float  # where an integer lies on its step
    proposal: float


_program_at, _intervals, _room, _one = viewer(Program), local(_Interval), stack_storage(24 * WIDTH), stack_storage(16)


@kernel
def fail(chain: ModelChain, fault: int, move: int, step: float) -> None:
    chain.fault, chain.failed_move, chain.failed_step = fault, move, step


@kernel
def tune(tuning: Tuning, size: float, gain: float) -> None:
    tuning.scale = max(tuning.scale + gain * (size - tuning.scale), 1e-300)


@entry
def draw_normal(chain: ModelChain, own: Pass, first: int, steps: Rows[float]) -> None:
    """By the method of Box and Muller."""
    count, width = steps.length, own.width
    fractions, out = chain.drawer.fractions, floats_at(steps.address, steps.length)
    renew_fractions(chain.drawer, count)
    for i in range(count):
        out[i] = sqrt(-2 * inline_log(lane_of(fractions, i).choice)) * inline_wave(
            2 * pi * lane_of(fractions, i).place, 0.0
        )
    for i in range(count):
        end = width * (first + i + 1)
        slope, variance = own.cells[end - 2], -0.5 / own.cells[end - 1]
        if not 0.0 < variance < inf or isnan(slope):
            return fail(chain, UNDEFINED if isnan(variance) or isnan(slope) else IMPROPER, first + i, 0.0)
        out[i] = slope * variance + sqrt(variance) * out[i]
        if chain.gain:
            tune(own.tuning[first + i], abs(out[i]), chain.gain)


@kernel
def _bounds(chain: ModelChain, own: Pass, move: int) -> tuple[float, float]:
    """Of a step."""
    part, low, high = own.displacements[0], -inf, inf
    for k in range(part.starts[move], part.starts[move + 1]):
        j = part.places[k]
        if j >= chain.lower.length:
            break
        below = (chain.lower[j] - chain.state[j]) / part.rates[k]
        above = (chain.upper[j] - chain.state[j]) / part.rates[k]
        low, high = max(low, min(below, above)), min(high, max(below, above))
    return low, high


@kernel
def _step_at(own: Pass, interval: _Interval, t: float) -> float:
    if own.pivots.length:
        return interval.distance * expm1(t)
    return np.rint(t + interval.jitter) if own.method == INTEGER_SLICE else t


@kernel
def _open(chain: ModelChain, own: Pass, move: int, interval: _Interval, place: float, choice: float) -> None:
    """Lay the first interval at random around the present value."""
    width = min(own.tuning[move].scale * own.wide * select(choice < _WIDER_SHARE, _WIDER, 1.0), own.widest)
    low, high = _bounds(chain, own, move) if own.bounded else (-inf, inf)
    if own.pivots.length:
        part = own.displacements[0]
        interval.distance = distance = chain.state[part.places[part.starts[move]]] - own.pivots[move]
        low, high = min(low / distance, high / distance), max(low / distance, high / distance)
        low, high = (log1p(low) if low > -1.0 else -inf, log1p(high)) if distance else (0.0, 0.0)
    elif own.method == INTEGER_SLICE:
        interval.jitter, width = (choice / _WIDER_SHARE % 1.0 - 0.5) * (1.0 - 1e-9), max(width, _FEWEST_INTEGERS)
        low, high = low - interval.jitter, high - interval.jitter
    interval.low, interval.high = max(-width * place, low), min(width * (1.0 - place), high)


@entry
def draw_slices(chain: ModelChain, own: Pass, first: int, steps: Rows[float]) -> None:
    room, intervals, fractions, count = _room(), _intervals(), chain.drawer.fractions, steps.length
    values, rows, waiting = floats_at(room, WIDTH), ints_at(room + 8 * WIDTH, WIDTH), ints_at(room + 16 * WIDTH, WIDTH)
    program, logarithmic = _program_at(own.density), own.pivots.length > 0
    renew_fractions(chain.drawer, count)
    for i in range(count):
        values[i], rows[i], waiting[i] = 0.0, own.cells.address + 8 * own.width * (first + i), i
    if own.carries and first:
        values[0] = own.carried
    else:
        evaluate_values(program, values, rows, count)
    own.carried = values[0]
    for i in range(count):
        lane_of(intervals, i).level = values[i] + inline_log(lane_of(fractions, i).height)
    for i in range(count):
        interval = lane_of(intervals, i)
        _open(chain, own, first + i, interval, lane_of(fractions, i).place, lane_of(fractions, i).choice)
        if not values[i] < inf and interval.low < interval.high:
            return fail(chain, UNDEFINED, first + i, 0.0)
    for turn in range(_SHRINKS):
        renew_fractions(chain.drawer, count)
        for k in range(count):
            interval = lane_of(intervals, waiting[k])
            interval.proposal = t = interval.low + (interval.high - interval.low) * lane_of(fractions, k).place
            values[k] = steps[waiting[k]] = _step_at(own, interval, t)
        evaluate_values(program, values, rows, count)
        left = 0
        for k in range(count):
            i, value = waiting[k], values[k]
            interval = lane_of(intervals, i)
            t = interval.proposal
            if not value < inf and steps[i]:
                if not (_rounds_out(chain, own, first + i, steps[i]) or _dies_out_before(own, interval, rows[k])):
                    return fail(chain, UNDEFINED, first + i, steps[i])
                value = -inf
            taken = (value + select(logarithmic, t, 0.0) > interval.level) | (steps[i] == 0.0)
            interval.low, interval.high = select(t < 0.0, t, interval.low), select(t < 0.0, interval.high, t)
            waiting[left], rows[left] = i, rows[k]
            left += not taken
            if own.carries and taken:
                end = own.width * (first + 1)
                own.carried = value - steps[i] * (own.cells[end - 2] + steps[i] * own.cells[end - 1])
            if chain.gain and taken:
                _tune_slice(own.tuning[first + i], abs(t), turn == 0, chain.gain)
        if not (count := left):
            return
    for k in range(count):
        steps[waiting[k]] = 0.0


@kernel
def _tune_slice(tuning: Tuning, size: float, at_once: bool, gain: float) -> None:
    tune(tuning, size, gain)
    tuning.streak = tuning.streak + 1 if at_once and size else 0
    tuning.scale = min(tuning.scale * (1 << min(max(tuning.streak - _LONG_STREAK, 0), _FASTEST_GROWTH)), 1e280)


@entry
def _rounds_out(chain: ModelChain, own: Pass, move: int, step: float) -> bool:
    """Whether rounding takes a step onto a bound or past it, where there may be a pole."""
    part = own.displacements[0]
    for k in range(part.starts[move], part.starts[move + 1]):
        j = part.places[k]
        if j < chain.lower.length and not chain.lower[j] < chain.state[j] + step * part.rates[k] < chain.upper[j]:
            return True
    return False


@entry
def _dies_out_before(own: Pass, interval: _Interval, row: int) -> bool:
    """A formula may fail far from its mass, as at a negative scale. This bisects towards the proposal that did."""
    room, near, far = _one(), 0.0, interval.proposal
    value, rows = floats_at(room, 1), ints_at(room + 8, 1)
    for _ in range(200):
        t = far / 16 if near == 0.0 else near / 2 + far / 2
        value[0], rows[0] = _step_at(own, interval, t), row
        evaluate_values(_program_at(own.density), value, rows, 1)
        if value[0] < interval.level - _DIED_OUT:
            return True
        near, far = (t, far) if value[0] < inf else (near, t)
        if abs(far - near) < 1e-12 * abs(far):
            break
    return value[0] == inf  # a pole, on which a proposal has fallen by rounding
