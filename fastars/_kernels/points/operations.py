"""One step of a formula on many points at once, for values and slopes.

NaN stands for a value that only the user's function can give, as at a jump that rounding may have moved.
"""

from math import inf, nan, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, floats_at
from ..tape import steps
from ..tape.inline_math import inline_exp, inline_log, inline_log1p_of_fraction, inline_log_gamma, inline_wave
from ..tape.jets import DOMAIN
from ..tape.primitives import ABS, COS, EXP, LOG, LOG1P, LOG_GAMMA, POWER, SIN, SOFTPLUS, SQUARE, derivatives
from ..tape.steps import Step
from ..tape.tables import knots_up_to, piece_at

WIDTH = 64  # points at once. A register holds their values, and then their slopes; or twice as many values
REGISTER_BYTES = 16 * WIDTH
_LOG, _LOG1P, _EXP, _SQUARE = LOG.number, LOG1P.number, EXP.number, SQUARE.number
_SIN, _COS, _ABS, _POWER = SIN.number, COS.number, ABS.number, POWER.number
_SOFTPLUS, _LOG_GAMMA = SOFTPLUS.number, LOG_GAMMA.number
_VIEW = 3 * WIDTH  # floats, since a slope that is not stored may still be read


@kernel
def _chain(outer: float, inner: float) -> float:
    """Where the inner slope is 0, as under the root of a square, 0 is a valid slope of the whole."""
    return select(inner != 0.0, outer * inner, 0.0)


@kernel
def put(out: Rows[float], i: int, value: float, slope: float, sloped: bool) -> None:
    """Where no slope is stored, LLVM drops its arithmetic."""
    out[i] = value
    if sloped:
        out[WIDTH + i] = slope


@kernel
def _is_tie(absolute: float, relative: float, a: float, b: float) -> bool:
    reach = absolute + relative * min(abs(a), abs(b))
    return (relative > 0.0) & (abs(a - b) <= reach) & (reach < inf)


@kernel
def decayed(t: float) -> float:
    """exp(-t) for t >= 0; nothing beyond 700. NaN passes through."""
    return select(t > 700.0, 0.0, inline_exp(-select(t > 700.0, 700.0, t)))


@kernel
def operate(
    step: Step,
    data: Rows[float],
    target: int,
    first: int,
    second: int,
    third: int,
    count: int,
    sloped: bool,
    pair: bool,
) -> None:
    """On the registers at these addresses. Local views stay in registers, so that the loops are vectorised."""
    code, out, a, b = step.code, floats_at(target, _VIEW), floats_at(first, _VIEW), floats_at(second, _VIEW)
    if code == steps.ADD:
        for i in range(count):
            put(out, i, a[i] + b[i], a[WIDTH + i] + b[WIDTH + i], sloped)
    elif code == steps.MULTIPLY or code == steps.SCALE:
        for i in range(count):
            put(out, i, a[i] * b[i], _chain(b[i], a[WIDTH + i]) + _chain(a[i], b[WIDTH + i]), sloped)
    elif code == steps.NEGATE:
        for i in range(count):
            put(out, i, -a[i], -a[WIDTH + i], sloped)
    elif code == steps.DIVIDE:
        for i in range(count):
            value = select(b[i] != 0.0, a[i] / b[i], nan)  # the sign of a zero is not known
            put(out, i, value, (a[WIDTH + i] - _chain(value, b[WIDTH + i])) / b[i], sloped)
    elif code == steps.APPLY:
        if not (pair and _apply_commonest(step.b, out, a, 2, False)):  # a longer loop vectorises only when apart
            _apply(step, data, target, first, count, sloped)
    else:
        _other(step, data, target, first, second, third, count, sloped)


@kernel
def _apply_commonest(number: int, out: Rows[float], a: Rows[float], count: int, sloped: bool) -> bool:
    """In vector instructions. False for another primitive, or for an argument that needs the library's care."""
    if number == _SQUARE:
        for i in range(count):
            put(out, i, a[i] * a[i], _chain(2 * a[i], a[WIDTH + i]), sloped)
        return True
    usual, one = number == _EXP or number == _LOG or number == _LOG1P, 1.0 if number == _LOG1P else 0.0
    if number == _EXP:
        for i in range(count):
            vanishes = a[i] < -746.0
            value, usual = select(vanishes, 0.0, inline_exp(a[i])), usual & ((abs(a[i]) < 700.0) | vanishes)
            put(out, i, value, _chain(value, a[WIDTH + i]), sloped)
    elif usual:
        for i in range(count):
            t = one + a[i]
            slope, usual = 1.0 / t, usual & (t > 1e-300) & (t < 1e300)
            put(out, i, inline_log(t) + (a[i] - (t - one)) * slope, _chain(slope, a[WIDTH + i]), sloped)
    return usual


@entry
def _apply(step: Step, data: Rows[float], target: int, first: int, count: int, sloped: bool) -> None:
    out, a = floats_at(target, _VIEW), floats_at(first, _VIEW)
    if _apply_commonest(step.b, out, a, count, True) if sloped else _apply_commonest(step.b, out, a, count, False):
        return
    if step.b == _SOFTPLUS:
        return _apply_softplus(target, first, count, sloped)
    if _apply_rarer(step, target, first, count, sloped):
        return
    least, most = data[step.c + DOMAIN], data[step.c + DOMAIN + 1]
    for i in range(count):
        value, slope, _, _ = derivatives(step.b, a[i], step)
        put(out, i, value if least <= a[i] <= most else nan, _chain(slope, a[WIDTH + i]), sloped)


@entry
def _apply_softplus(target: int, first: int, count: int, sloped: bool) -> None:
    """In two loops, each short enough for the processor to overlap its turns."""
    out, a = floats_at(target, _VIEW), floats_at(first, _VIEW)
    for i in range(count):
        out[i] = decayed(abs(a[i]))
    for i in range(count if sloped else 0):
        out[WIDTH + i] = _chain(select(a[i] > 0.0, 1.0, out[i]) / (1.0 + out[i]), a[WIDTH + i])
    for i in range(count):
        out[i] = select(a[i] <= 0.0, 0.0, a[i]) + inline_log1p_of_fraction(out[i])


@entry
def _apply_rarer(step: Step, target: int, first: int, count: int, sloped: bool) -> bool:
    """As `_apply_commonest`."""
    out, a, number, usual = floats_at(target, _VIEW), floats_at(first, _VIEW), step.b, True
    if number == _LOG_GAMMA:
        for i in range(count):
            value, slope, _ = inline_log_gamma(a[i])
            usual &= (a[i] > 1e-100) & (a[i] < 1e100)
            put(out, i, value, _chain(slope, a[WIDTH + i]), sloped)
    elif sloped:
        return False
    elif number == _SIN or number == _COS:
        quarters = 1.0 if number == _COS else 0.0
        for i in range(count):
            out[i], usual = inline_wave(a[i], quarters), usual & (abs(a[i]) < 1e5)
    elif number == _ABS:
        for i in range(count):
            out[i] = abs(a[i])
    elif number == _POWER and abs(step.p) == 0.5:
        for i in range(count):
            out[i] = sqrt(a[i] + 0.0)
        for i in range(count if step.p < 0.0 else 0):
            out[i] = 1.0 / out[i]
    else:
        return False
    return usual


@entry
def _other(
    step: Step, data: Rows[float], target: int, first: int, second: int, third: int, count: int, sloped: bool
) -> None:
    out, a, b, c = floats_at(target, _VIEW), floats_at(first, _VIEW), floats_at(second, _VIEW), floats_at(third, _VIEW)
    code, absolute, relative = step.code, step.p, step.q
    if code == steps.LOG_ADD_EXP:
        for i in range(count):
            small, leads = select(a[i] != b[i], decayed(abs(a[i] - b[i])), 1.0), a[i] > b[i]
            own, other = select(leads, a[WIDTH + i], b[WIDTH + i]), select(leads, b[WIDTH + i], a[WIDTH + i])
            value = select(leads, a[i], b[i]) + inline_log1p_of_fraction(small)
            put(out, i, value, (own + _chain(other, small)) / (1.0 + small), sloped)
    elif code == steps.MAXIMUM:
        for i in range(count):
            leads = (a[i] > b[i]) | (a[i] != a[i])
            put(out, i, select(leads, a[i], b[i]), select(leads, a[WIDTH + i], b[WIDTH + i]), sloped)
    elif code == steps.SELECT:
        for i in range(count):
            value = select(a[i] == a[i], select(a[i] != 0.0, b[i], c[i]), nan)
            put(out, i, value, select(a[i] != 0.0, b[WIDTH + i], c[WIDTH + i]), sloped)
    elif code == steps.WITHIN:
        for i in range(count):
            put(out, i, a[i], a[WIDTH + i], sloped)
    elif code == steps.FLOOR:
        for i in range(count):
            put(out, i, select(_is_tie(absolute, relative, a[i], np.rint(a[i])), nan, np.floor(a[i])), 0.0, sloped)
    elif code == steps.LOOKUP:
        matrix, rows, columns = floats_at(step.first, step.count * step.c), step.count, step.c
        for i in range(count):
            inside = (a[i] >= 0.0) & (a[i] < rows) & (b[i] >= 0.0) & (b[i] < columns)
            value = matrix[int(select(inside, a[i] * columns + b[i], 0.0))]
            put(out, i, select(inside, value, nan), 0.0, sloped)
    elif code == steps.PIECEWISE or code == steps.PIECEWISE_CONSTANT:
        for i in range(count):
            j, knots = knots_up_to(step, data, a[i]), step.first
            value, slope = piece_at(step, data, j, a[i])
            below, above = data[knots + max(j - 1, 0)], data[knots + min(j, step.count - 1)]
            tied = _is_tie(absolute, relative, a[i], below) | _is_tie(absolute, relative, a[i], above)
            put(out, i, select(tied | (a[i] != a[i]), nan, value), slope * a[WIDTH + i], sloped)
    else:
        if_less, if_equal = code != steps.EQUAL, code != steps.LESS
        for i in range(count):
            holds = (if_less & (a[i] < b[i])) | (if_equal & (a[i] == b[i]))
            unknown = (a[i] != a[i]) | (b[i] != b[i]) | _is_tie(absolute, relative, a[i], b[i])
            put(out, i, select(unknown, nan, select(holds, 1.0, 0.0)), 0.0, sloped)
