"""Rows on a few integers: the formula is evaluated at each, which is exact for any shape."""

from math import inf, isnan, nan

from ..._native.jit import entry
from ..._native.machine import select
from ..._native.structs import Rows, floats_at, ints_at, stack_storage, viewer
from ..._native.vectors import lane_of
from ..hull.evaluation import python_shim
from ..points.interpreter import evaluate_values
from ..points.operations import WIDTH, decayed
from ..search.settling import LARGEST_VALUE
from ..tape.steps import Program
from .proposals import renew_fractions
from .state import Drawer

_program_at, _room = viewer(Program), stack_storage(32 * WIDTH)


@entry
def draw_enumerated(drawer: Drawer, cells: Rows[float], room: Rows[float], draws: Rows[float]) -> None:
    """Each row of cells ends with its least and its greatest integer. `room` holds `WIDTH` floats for each of them.

    A row gets NaN if it is undefined at one of them, or has no mass.
    """
    width, most, storage = cells.length // draws.length, room.length // WIDTH, _room()
    rows, tops = ints_at(storage, WIDTH), floats_at(storage + 8 * WIDTH, WIDTH)
    lowest, highest = floats_at(storage + 16 * WIDTH, WIDTH), floats_at(storage + 24 * WIDTH, WIDTH)
    for first in range(0, draws.length, WIDTH):
        count = min(WIDTH, draws.length - first)
        out = floats_at(draws.address + 8 * first, count)
        for i in range(count):
            end = width * (first + i + 1)
            rows[i], tops[i] = cells.address + 8 * (end - width), -inf
            lowest[i], highest[i] = cells[end - 2], cells[end - 1]
        for k in range(most):
            values = floats_at(room.address + 8 * WIDTH * k, WIDTH)
            for i in range(count):
                values[i] = min(lowest[i] + k, highest[i])
            evaluate_values(_program_at(drawer.program), values, rows, count)
            for i in range(count if drawer.ask else 0):
                if isnan(values[i]) and lowest[i] + k <= highest[i] and not isnan(tops[i]):
                    values[i] = python_shim(lowest[i] + k, drawer.ask, rows[i])[0]
            for i in range(count):
                values[i] = select(lowest[i] + k <= highest[i], values[i], -inf)
                tops[i] = select(values[i] <= tops[i], tops[i], select(tops[i] == tops[i], values[i], nan))
        for i in range(count):
            out[i] = 0.0
        for k in range(most):
            values = floats_at(room.address + 8 * WIDTH * k, WIDTH)
            for i in range(count):
                out[i] = values[i] = out[i] + decayed(tops[i] - values[i])
        renew_fractions(drawer, count)
        for i in range(count):
            highest[i] = out[i] * lane_of(drawer.fractions, i).choice
            out[i] = select(abs(tops[i]) < LARGEST_VALUE, lowest[i], nan)
        for k in range(most - 1):
            values = floats_at(room.address + 8 * WIDTH * k, WIDTH)
            for i in range(count):
                out[i] += select(values[i] < highest[i], 1.0, 0.0)
        drawer.counts.proposals += count
        drawer.counts.evaluations += count * most
