"""Running a formula's steps on many points at once, for values and slopes. Each step is read once for all."""

from math import inf, isnan

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Struct, floats_at, ints_at, rows_at, stack_storage, struct, viewer
from ..hull.evaluation import python_shim, tick
from ..tape import steps
from ..tape.lanes import MOST_DIMENSIONS
from ..tape.steps import Program, Step
from .operations import REGISTER_BYTES, WIDTH, operate, put
from .sums import sum_values, sum_with_slopes

_program_at, _steps_at = viewer(Program), rows_at(Step)
_coordinates = stack_storage(8 * WIDTH * MOST_DIMENSIONS)
_one_point, _two_points, _addresses = stack_storage(32), stack_storage(32), stack_storage(16 * WIDTH)


@struct
class Places(Struct):
    x: Rows[float]
    rows: Rows[int]  # the address of each one's parameters
    values: Rows[float]
    slopes: Rows[float]


@struct
class ShimArgs(Struct):
    program: int  # its address
    ask: int  # the id of a Python function that gives the value where the program has none; or 0


_shim_args_at = viewer(ShimArgs)


@kernel
def register(program: Program, number: int) -> int:
    """Its address, at the start of a cache line."""
    return (program.registers.address + 63 & -64) + REGISTER_BYTES * number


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
    """Replace each x by the value there. The places of any further variable lie `WIDTH` after those of the last."""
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
    at, out, rows = 0, floats_at(0, 2 * WIDTH), ints_at(cells.address, cells.length)
    tape, first = _steps_at(program.steps.address, program.steps.length), register(program, 0)
    tick(program.counts)
    while at < tape.length:
        step = tape[at]
        code, out.address = step.code, first + REGISTER_BYTES * step.out
        if code == steps.CONSTANT:
            number = step.p
            for i in range(count):
                put(out, i, number, 0.0, sloped)
        elif code == steps.VARIABLE:
            x = floats_at(places.address + 8 * WIDTH * step.first, places.length)
            for i in range(count):
                put(out, i, x[i], 1.0, sloped)
        elif code == steps.PARAMETER:
            offset = 8 * step.first
            for i in range(count):
                put(out, i, floats_at(rows[i] + offset, 1)[0], 0.0, sloped)
        elif code < steps.SKIP:
            a, b, c = first + REGISTER_BYTES * step.a, first + REGISTER_BYTES * step.b, first + REGISTER_BYTES * step.c
            operate(step, program.data, out.address, a, b, c, count, sloped, pair)
        elif code == steps.SKIP:
            at += step.count
        elif sloped:
            sum_with_slopes(program, at, first, count)
        else:
            sum_values(program, at, first, count)
        at += 1
    return out.address


@entry
def formula_shim(x: float, args: int, row: int) -> tuple[float, float, float]:
    """The shim of a formula: `args` is the address of its `ShimArgs`."""
    address, formula = _one_point(), _shim_args_at(args)
    place = floats_at(address, 1)
    rows = ints_at(address + 8, 1)
    value = floats_at(address + 16, 1)
    slope = floats_at(address + 24, 1)
    place[0], rows[0] = x, row
    evaluate_formula(_program_at(formula.program), place, rows, 1, value, slope)
    if formula.ask and isnan(value[0]):
        return python_shim(x, formula.ask, row)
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


@entry
def evaluate_points(program: Program, points: Rows[float], out: Rows[float]) -> None:
    """For a tape of several variables, and a row of `points` for each value."""
    room, dimensions = _coordinates(), points.length // max(out.length, 1)
    xs = floats_at(room, WIDTH * dimensions)
    for first in range(0, out.length, WIDTH):
        count = min(WIDTH, out.length - first)
        for k in range(count * dimensions):
            xs[WIDTH * (k % dimensions) + k // dimensions] = points[first * dimensions + k]
        evaluate_values(program, xs, ints_at(room, WIDTH), count)
        for i in range(count):
            out[first + i] = xs[i]


@entry
def compute_cells(program: Program, outputs: Rows[int], cells: int, width: int, count: int) -> None:
    """For a tape that holds no x, and so many rows of cells: write these registers to the end of each row."""
    room = _addresses()
    rows, places = ints_at(room, WIDTH), floats_at(room + 8 * WIDTH, WIDTH)
    for first in range(0, count, WIDTH):
        size = min(WIDTH, count - first)
        for i in range(size):
            rows[i] = cells + 8 * width * (first + i)
        evaluate_values(program, places, rows, size)
        for j in range(outputs.length):
            values = floats_at(register(program, outputs[j]), WIDTH)
            for i in range(size):
                floats_at(rows[i], width)[width - outputs.length + j] = values[i]
