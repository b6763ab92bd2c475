"""Running a formula's steps on many points at once, for values and slopes. Each step is read once for all.

NaN stands for a value that only the user's function can give, as at a jump that rounding may have moved.
"""

from math import exp, inf, isnan, log1p, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Struct, floats_at, ints_at, rows_at, stack_storage, struct, viewer
from ..hull.evaluation import tick
from . import steps
from .inline_math import inline_exp, inline_log, inline_wave
from .jets import DOMAIN
from .primitives import COS, EXP, LOG, LOG1P, SIN, SQUARE, derivatives
from .steps import BLOCK_ROWS, Program, Step
from .tables import knots_up_to, piece_at

WIDTH = 64  # points at once; a register holds their values, and then their slopes
_LOG, _LOG1P, _EXP, _SQUARE = LOG.number, LOG1P.number, EXP.number, SQUARE.number
_SIN, _COS = SIN.number, COS.number
_program_at, _steps_at = viewer(Program), rows_at(Step)
_one_point, _two_points, _addresses = stack_storage(32), stack_storage(32), stack_storage(8 * WIDTH)


@struct
class Places(Struct):
    x: Rows[float]
    rows: Rows[int]  # the address of each one's parameters
    values: Rows[float]
    slopes: Rows[float]


@kernel
def register(program: Program, number: int) -> int:
    """Its address, at the start of a cache line."""
    return (program.registers.address + 63 & -64) + 16 * WIDTH * number


@kernel
def _chain(outer: float, inner: float) -> float:
    """Where the inner slope is 0, as under the root of a square, 0 is a valid slope of the whole."""
    return select(inner != 0.0, outer * inner, 0.0)


@kernel
def _put(out: Rows[float], i: int, value: float, slope: float, sloped: bool) -> None:
    """Where no slope is stored, LLVM drops its arithmetic."""
    out[i] = value
    if sloped:
        out[WIDTH + i] = slope


@kernel
def _is_tie(step: Step, a: float, b: float) -> bool:
    return step.q > 0.0 and abs(a - b) <= step.p + step.q * min(abs(a), abs(b)) < inf


@entry
def evaluate_formula(
    program: Program, x: Rows[float], rows: Rows[int], count: int, values: Rows[float], slopes: Rows[float]
) -> None:
    out = floats_at(_run(program, x, rows, count, True, False), 2 * WIDTH)
    first, second = floats_at(values.address, values.length), floats_at(slopes.address, slopes.length)
    for i in range(count):
        first[i], second[i] = out[i], select(out[i] != -inf, out[WIDTH + i], 0.0)


@entry
def evaluate_values(program: Program, x: Rows[float], rows: Rows[int], count: int) -> None:
    """Replace each x by the value there."""
    out, values = floats_at(_run(program, x, rows, count, False, False), 2 * WIDTH), floats_at(x.address, x.length)
    for i in range(count):
        values[i] = out[i]


@entry
def evaluate_difference(program: Program, x: float, origin: float, row: int) -> float:
    """The value at x less that at another place. Loops of a known length cost half as much."""
    room = _two_points()
    places, rows = floats_at(room, 2), ints_at(room + 16, 2)
    places[0], places[1], rows[0], rows[1] = x, origin, row, row
    out = floats_at(_run(program, places, rows, 2, False, True), 2 * WIDTH)
    return out[0] - out[1]


@kernel
def _run(program: Program, places: Rows[float], cells: Rows[int], count: int, sloped: bool, pair: bool) -> int:
    """Gives the address of the result's register."""
    at = row = 0
    # Local views stay in registers, so that the loops are vectorised.
    out, x, rows = floats_at(0, 0), floats_at(places.address, places.length), ints_at(cells.address, cells.length)
    tape, first = _steps_at(program.steps.address, program.steps.length), register(program, 0)
    tick(program.counts)
    while at < tape.length:  # only NEXT_ROW and NEXT_BLOCK go back, and they count rows
        step = tape[at]
        code = step.code
        at += 1
        out.address, out.length = first + 16 * WIDTH * step.out, 2 * WIDTH
        a, b = floats_at(first + 16 * WIDTH * step.a, 2 * WIDTH), floats_at(first + 16 * WIDTH * step.b, 2 * WIDTH)
        if code == steps.NEXT_ROW:
            row += 1
            at = step.a if row < step.count and row % BLOCK_ROWS else at
        elif code == steps.NEXT_BLOCK:
            tick(program.counts)
            at, row = (step.a, row) if row < step.count else (at, 0)
        elif code == steps.CONSTANT or code == steps.COLUMN:
            number = program.data[step.first + row] if code == steps.COLUMN else step.p
            for i in range(count):
                _put(out, i, number, 0.0, sloped)
        elif code == steps.VARIABLE:
            for i in range(count):
                _put(out, i, x[i], 1.0, sloped)
        elif code == steps.PARAMETER:
            offset = 8 * step.first
            for i in range(count):
                _put(out, i, floats_at(rows[i] + offset, 1)[0], 0.0, sloped)
        elif code == steps.NEGATE:
            for i in range(count):
                _put(out, i, -a[i], -a[WIDTH + i], sloped)
        elif code == steps.ADD:
            for i in range(count):
                _put(out, i, a[i] + b[i], a[WIDTH + i] + b[WIDTH + i], sloped)
        elif code == steps.MULTIPLY or code == steps.SCALE:
            for i in range(count):
                _put(out, i, a[i] * b[i], _chain(b[i], a[WIDTH + i]) + _chain(a[i], b[WIDTH + i]), sloped)
        elif code == steps.DIVIDE:
            for i in range(count):
                value = select(b[i] != 0.0, a[i] / b[i], nan)  # the sign of a zero is not known
                _put(out, i, value, (a[WIDTH + i] - _chain(value, b[WIDTH + i])) / b[i], sloped)
        elif code == steps.APPLY:
            if not (pair and _apply_commonest(step.b, out, a, 2, False)):  # a longer loop vectorises only when apart
                _apply(program, step, count, sloped)
        else:
            _other(program, step, count)
    return out.address


@kernel
def _apply_commonest(number: int, out: Rows[float], a: Rows[float], count: int, sloped: bool) -> bool:
    """In vector instructions. False for another primitive, or for an argument that needs the library's care."""
    if number == _SQUARE:
        for i in range(count):
            _put(out, i, a[i] * a[i], _chain(2 * a[i], a[WIDTH + i]), sloped)
        return True
    usual, one = number == _EXP or number == _LOG or number == _LOG1P, 1.0 if number == _LOG1P else 0.0
    if number == _EXP:
        for i in range(count):
            value, usual = inline_exp(a[i]), usual & (abs(a[i]) < 700.0)
            _put(out, i, value, _chain(value, a[WIDTH + i]), sloped)
    elif usual:
        for i in range(count):
            t = one + a[i]
            slope, usual = 1.0 / t, usual & (t > 1e-300) & (t < 1e300)
            _put(out, i, inline_log(t) + (a[i] - (t - one)) * slope, _chain(slope, a[WIDTH + i]), sloped)
    return usual


@entry
def _apply(program: Program, step: Step, count: int, sloped: bool) -> None:
    out, a = floats_at(register(program, step.out), 2 * WIDTH), floats_at(register(program, step.a), 2 * WIDTH)
    if _apply_commonest(step.b, out, a, count, True) if sloped else _apply_commonest(step.b, out, a, count, False):
        return
    if (step.b == _SIN or step.b == _COS) and not sloped:
        usual, quarters = True, 1.0 if step.b == _COS else 0.0
        for i in range(count):
            out[i], usual = inline_wave(a[i], quarters), usual & (abs(a[i]) < 1e5)
        if usual:
            return
    least, most = program.data[step.c + DOMAIN], program.data[step.c + DOMAIN + 1]
    for i in range(count):
        value, slope, _, _ = derivatives(step.b, a[i], step)
        out[i], out[WIDTH + i] = value if least <= a[i] <= most else nan, _chain(slope, a[WIDTH + i])


@entry
def _other(program: Program, step: Step, count: int) -> None:
    out, first = floats_at(register(program, step.out), 2 * WIDTH), floats_at(register(program, step.a), 2 * WIDTH)
    second, third = floats_at(register(program, step.b), 2 * WIDTH), floats_at(register(program, step.c), 2 * WIDTH)
    code, data = step.code, program.data
    for i in range(count):
        a, da, b, db, slope = first[i], first[WIDTH + i], second[i], second[WIDTH + i], 0.0
        if code == steps.LOG_ADD_EXP:
            small = exp(-abs(a - b)) if a != b else 1.0
            high, high_slope, low_slope = (a, da, db) if a > b else (b, db, da)
            value, slope = high + log1p(small), (high_slope + _chain(low_slope, small)) / (1.0 + small)
        elif code == steps.MAXIMUM:
            value, slope = (a, da) if a > b or isnan(a) else (b, db)
        elif code == steps.SELECT:
            value, slope = (b, db) if a else (third[i], third[WIDTH + i])
            value = nan if isnan(a) else value
        elif code == steps.FLOOR:
            value = nan if _is_tie(step, a, np.rint(a)) else np.floor(a)
        elif code == steps.PIECEWISE or code == steps.STAIRS:
            j, knots = knots_up_to(step, data, a), step.first
            value, slope = piece_at(step, data, j, a)
            slope *= da
            below, above = data[knots + max(j - 1, 0)], data[knots + min(j, step.count - 1)]
            value = nan if isnan(a) or _is_tie(step, a, below) or _is_tie(step, a, above) else value
        elif isnan(a) or isnan(b) or _is_tie(step, a, b):
            value = nan
        else:
            value = 1.0 if (a < b if code == steps.LESS else (a <= b if code == steps.LESS_EQUAL else a == b)) else 0.0
        out[i], out[WIDTH + i] = value, slope


@entry
def formula_shim(x: float, args: int, row: int) -> tuple[float, float, float]:
    """The shim of a formula: `args` is the address of its program."""
    address = _one_point()
    place = floats_at(address, 1)
    rows = ints_at(address + 8, 1)
    value = floats_at(address + 16, 1)
    slope = floats_at(address + 24, 1)
    place[0], rows[0] = x, row
    evaluate_formula(_program_at(args), place, rows, 1, value, slope)
    return value[0], slope[0], 1.0


@entry
def evaluate_all(program: Program, xs: Rows[float], cells: Rows[float]) -> None:
    """Replace each x by the value there. `cells` holds as many rows of parameters."""
    rows = ints_at(_addresses(), WIDTH)
    for first in range(0, xs.length, WIDTH):
        x = floats_at(xs.address + 8 * first, min(WIDTH, xs.length - first))
        for i in range(x.length):
            rows[i] = cells.address + 8 * (first + i) * (cells.length // xs.length)
        evaluate_values(program, x, rows, x.length)
