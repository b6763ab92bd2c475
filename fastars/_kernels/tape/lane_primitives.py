"""The enclosures of a primitive and its two derivatives on many intervals: in vector instructions for the commonest."""

from math import inf

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, ints_at, local
from . import intervals, steps
from .inline_math import inline_exp, inline_log, inline_log1p, inline_log1p_of_fraction, inline_log_gamma
from .intervals import EVERYTHING, TINY, Interval
from .jets import DOMAIN, enclose_primitive
from .lanes import BOXES, LANES, get, put
from .primitives import EXP, LOG, LOG1P, LOG_GAMMA, SOFTPLUS, SQUARE
from .steps import PARTIAL, SMOOTH, UNDEFINED, Jet, Step
from .tables import enclose_table

_EXP, _LOG, _LOG1P, _SQUARE = EXP.number, LOG.number, LOG1P.number, SQUARE.number
_SOFTPLUS, _LOG_GAMMA = SOFTPLUS.number, LOG_GAMMA.number
_ERROR, _DERIVATIVE_ERROR = 3e-15, 1e-11  # relative
_GAMMA_ERROR = 1e-13  # absolute, for the terms of the recurrence that cancel
_GAMMA_LOWEST_AT, _GAMMA_LOWEST = 1.4616321449683623, -0.1214862905358497
_jet = local(Jet)


@kernel
def _widened(low: float, high: float, relative: float, absolute: float) -> Interval:
    return low - abs(low) * relative - absolute, high + abs(high) * relative + absolute


@kernel
def _widened_positive(low: float, high: float) -> Interval:
    """For a derivative that may be as small as exp(-700), whose error would be a subnormal float, and slow."""
    return low * (1.0 - _DERIVATIVE_ERROR) - 1e-300, high * (1.0 + _DERIVATIVE_ERROR) + 1e-300


@kernel
def _exp(t: float) -> float:
    return inline_exp(min(max(t, -700.0), 700.0))


@kernel
def _is_usual(number: int, low: float, high: float) -> bool:
    """Whether the vector forms hold on an interval."""
    if number == _EXP:
        return high < 700.0
    if number == _LOG:
        return (low > 1e-305) & (high < inf)
    if number == _LOG_GAMMA:
        return (low > 1e-100) & (high < 1e100)
    if number == _LOG1P:
        return (low > -1.0) & (high < 1e100)
    return number == _SQUARE or number == _SOFTPLUS


@entry
def _enclose_exp(argument: int, value: int, slope: int, bend: int, count: int) -> None:
    for i in range(count):
        low, high = get(argument, i)
        put(value, i, (select(low > -700.0, _exp(low) * (1.0 - _ERROR), 0.0), _exp(high) * (1.0 + _ERROR)))
    for i in range(count):
        put(slope, i, get(value, i))
    for i in range(count):
        put(bend, i, get(value, i))


@entry
def _enclose_log(argument: int, value: int, slope: int, bend: int, count: int, one: float) -> None:
    """Of `one` plus the argument."""
    for i in range(count if one else 0):
        low, high = get(argument, i)
        least, most = _widened(inline_log1p(low), inline_log1p(high), _ERROR, TINY)
        put(value, i, (select(low >= 0.0, max(least, 0.0), least), select(high <= 0.0, min(most, 0.0), most)))
    for i in range(0 if one else count):
        low, high = get(argument, i)
        put(value, i, _widened(inline_log(low), inline_log(high), _ERROR, 0.0))
    for i in range(count):
        low, high = get(argument, i)
        put(slope, i, ((1.0 - _ERROR) / (one + high) - TINY, (1.0 + _ERROR) / (one + low)))
    for i in range(count):
        least, most = get(slope, i)
        put(bend, i, (-most * most - TINY, min(TINY - least * least, 0.0)))


@entry
def _enclose_square(argument: int, value: int, slope: int, bend: int, count: int) -> None:
    for i in range(count):
        put(value, i, intervals.square(get(argument, i)))
    for i in range(count):
        put(slope, i, intervals.scale(get(argument, i), 2.0))
    for i in range(count):
        put(bend, i, (2.0, 2.0))


@entry
def _enclose_softplus(argument: int, value: int, slope: int, bend: int, count: int) -> None:
    """Beyond 700 from zero, exp(-700) stands for what is left, which the lower ends allow for."""
    for i in range(count):
        low, high = get(argument, i)
        put(bend, i, (_exp(-abs(low)), _exp(-abs(high))))
    for i in range(count):
        (low, high), (first, second) = get(argument, i), get(bend, i)
        least = (max(low, 0.0) + inline_log1p_of_fraction(first)) * (1.0 - _ERROR) - 1e-300
        put(value, i, (max(least, 0.0), (max(high, 0.0) + inline_log1p_of_fraction(second)) * (1.0 + _ERROR)))
    for i in range(count):
        (low, high), (first, second) = get(argument, i), get(bend, i)
        of_low, of_high = 1.0 / (1.0 + first), 1.0 / (1.0 + second)
        least, most = select(low > 0.0, of_low, first * of_low), select(high > 0.0, of_high, second * of_high)
        put(slope, i, _widened_positive(least, most))
        first, second = first * of_low * of_low, second * of_high * of_high
        most = select((low < 0.0) & (high > 0.0), 0.25, max(first, second))
        put(bend, i, _widened_positive(min(first, second), most))


@entry
def _enclose_log_gamma(argument: int, value: int, slope: int, bend: int, count: int) -> None:
    for i in range(count):
        low, high = get(argument, i)
        (first, least, most_bend), (second, most, least_bend) = inline_log_gamma(low), inline_log_gamma(high)
        lowest = select((low < _GAMMA_LOWEST_AT) & (high > _GAMMA_LOWEST_AT), _GAMMA_LOWEST, min(first, second))
        put(value, i, _widened(lowest, max(first, second), _ERROR, _GAMMA_ERROR))
        put(slope, i, _widened(least, most, _DERIVATIVE_ERROR, _GAMMA_ERROR))
        put(bend, i, _widened(least_bend, most_bend, _DERIVATIVE_ERROR, 0.0))


@entry
def enclose_primitives(
    step: Step, data: Rows[float], argument: int, value: int, slope: int, bend: int, problems: int, boxes: int
) -> bool:
    """For boxes and their centres, in parts at these addresses. True if the ints at `problems` hold states to heed."""
    number, count = step.b if step.code == steps.APPLY else -1, 2 * boxes
    if number == _EXP:
        _enclose_exp(argument, value, slope, bend, count)
    elif number == _LOG or number == _LOG1P:
        _enclose_log(argument, value, slope, bend, count, 1.0 if number == _LOG1P else 0.0)
    elif number == _SQUARE:
        _enclose_square(argument, value, slope, bend, count)
    elif number == _SOFTPLUS:
        _enclose_softplus(argument, value, slope, bend, count)
    elif number == _LOG_GAMMA:
        _enclose_log_gamma(argument, value, slope, bend, count)
    unusual = False
    for i in range(count):
        low, high = get(argument, i)
        unusual |= not _is_usual(number, low, high)
    if not unusual:
        return False
    _enclose_one_by_one(step, data, argument, value, slope, bend, problems, boxes)
    return True


@entry
def _enclose_one_by_one(
    step: Step, data: Rows[float], argument: int, value: int, slope: int, bend: int, problems: int, boxes: int
) -> None:
    jet, states, number = _jet(), ints_at(problems, BOXES), step.b if step.code == steps.APPLY else -1
    for i in range(min(2 * boxes, LANES)):
        box = i if i < boxes else i - boxes
        low, high = get(argument, box)
        if i < boxes:
            states[i] = SMOOTH
        elif states[box]:
            continue  # the box will be flattened
        low, high = intervals.within(get(argument, i), low, high)
        if _is_usual(number, get(argument, i)[0], get(argument, i)[1]):
            continue
        if step.code == steps.PIECEWISE_CONSTANT and i >= boxes:
            jet.value, jet.slope, jet.curvature = get(value, box), get(slope, box), get(bend, box)
        elif step.code == steps.APPLY:
            least, most = data[step.c + DOMAIN], data[step.c + DOMAIN + 1]
            jet.state = UNDEFINED if high < least or low > most else PARTIAL * (low < least or high > most)
            if jet.state < UNDEFINED:
                enclose_primitive(jet, step, data, (low, high))
        else:
            enclose_table(jet, step, data, low, high)
            jet.state = UNDEFINED if jet.value[0] > jet.value[1] else jet.state
        if i < boxes:
            states[i] = jet.state
        put(value, i, EVERYTHING if states[box] == UNDEFINED else jet.value)
        put(slope, i, jet.slope)
        put(bend, i, jet.curvature)
