"""One draw for a row that shares no bounds with others, as when it has its own data.

The row gets flat bounds on a few cells, all enclosed at once. A few proposals are tried; if none is accepted, the
heaviest cells are split. One draw needs no tight bounds, so this stops far sooner than a proof for many draws would.
It takes only rows whose every cell is proved. Anything else is left to the general proof and its policy.
"""

from math import exp, inf, log, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..hull.lattice import NARROWEST_STEPS
from ..points.interpreter import evaluate_values
from ..points.operations import decayed
from ..proof.cell import NOTHING, SMALLEST, cut_in_exponent
from ..proof.splitting import Policy
from ..search.settling import LARGEST_VALUE, NARROWEST
from ..tape.inline_math import inline_log
from ..tape.lane_interpreter import Enclosed, enclose_boxes, put_span, span_storage
from ..tape.lanes import BOXES
from ..tape.steps import PARTIAL, SMOOTH, UNDEFINED, Program
from .proposals import call_back, next_fractions, place_on
from .state import Drawer

VIOLATED = inf  # in place of a draw: a value has contradicted its bounds
_TRIES = 8  # proposals between splits. Together they cost about as much as one enclosure
_HOPELESS = 4.0  # in log-mass: an envelope so far above the values at the centres is split without a try
_HEAVY, _MOST_SPLIT = 1.5, 4  # cells within so much log-mass of the heaviest are split together, and so many at most
_COUNTS = 10.0  # a cell within so much log-mass of the heaviest must have clean values
_MOST_ROUNDS = 400


@struct
class FlatCell(Struct):
    left: float
    right: float
    low: float
    high: float
    mass: float  # the log of the mass under `high`
    weight: float  # and as the value at the centre suggests
    noise: float
    cumulative: float


@struct
class OwnCells(Struct):
    boxwise: int  # the address of the formula, ready to run on boxes
    policy: Policy
    end: float  # where the numbers give out
    allows_undefined: int  # whether the formula may be undefined beside its mass
    edges: Rows[float]  # at which each row's domain is cut at first. They affect only the speed
    cells: Rows[FlatCell]
    count: int
    pending: Rows[int]  # the cells that have no bounds yet


_program_at, _enclosed, _room = viewer(Program), local(Enclosed), stack_storage(32 * _TRIES)


@entry
def draw_from_own_cells(own: OwnCells, drawer: Drawer, cells: Rows[float], out: Rows[float]) -> int:
    """Each row of cells ends with its two bounds. It stops after a row that gets NaN, and gives how many are done."""
    width = cells.length // out.length
    for i in range(out.length):
        end = width * (i + 1)
        out[i] = _draw(own, drawer, cells.address + 8 * width * i, cells[end - 2], cells[end - 1])
        if not out[i] < VIOLATED:
            return i + 1
    return out.length


@kernel
def _draw(own: OwnCells, drawer: Drawer, row: int, lower: float, upper: float) -> float:
    lattice, cells = _program_at(own.boxwise).lattice, own.cells
    left, right = max(lower, -own.end), min(upper, own.end)
    left, right = left if left or lattice else SMALLEST, right if right or lattice else -SMALLEST  # clear of a pole
    if not left < right:
        return nan
    own.count, start = 0, left
    for i in range(own.edges.length + 1):
        stop = min(own.edges[i], right) if i < own.edges.length else right
        if start < stop:
            own.pending[own.count], own.count = own.count, own.count + 1
            cells[own.count - 1].left, cells[own.count - 1].right, start = start, stop, stop
    waiting = own.count
    for _ in range(_MOST_ROUNDS):
        if not _enclose_pending(own, row, waiting):
            return nan
        top, weight = -inf, -inf
        for i in range(own.count):
            top, weight = max(top, cells[i].mass), max(weight, cells[i].weight)
        if top == -inf:
            return nan
        open_end = _open_end(own, lower, upper, left, right, weight)
        if top < weight + _HOPELESS and open_end < 0:
            x = _try(own, drawer, row, top) if _is_clean(own, top) else nan
            if x != -inf:
                return x
        waiting = _split_heaviest(own, top, open_end)
        if not waiting:
            return nan
    return nan


@entry
def _enclose_pending(own: OwnCells, row: int, waiting: int) -> bool:
    """False if the formula is undefined on a whole cell."""
    program, spans, results = _program_at(own.boxwise), span_storage(), _enclosed()
    inset = program.lattice / 2
    for first in range(0, waiting, BOXES):
        count = min(BOXES, waiting - first)
        for i in range(count):
            cell, lane_of(results, i).row = own.cells[own.pending[first + i]], row
            put_span(spans, 0, i, cell.left + inset, cell.right - inset)
        enclose_boxes(program, 1, count, spans, results)
        for i in range(count):
            cell, found = own.cells[own.pending[first + i]], lane_of(results, i)
            if found.state == UNDEFINED and not own.allows_undefined:
                return False
            empty = found.state == UNDEFINED or found.high < NOTHING
            log_width = inline_log(cell.right / 2 - cell.left / 2)
            cell.low, cell.high = found.low if found.state < PARTIAL else -inf, -inf if empty else found.high
            cell.mass, cell.noise = cell.high + log_width, found.noise if found.state == SMOOTH else 0.0
            cell.weight = found.seen + log_width if found.state < PARTIAL and not empty else -inf
    return True


@kernel
def _open_end(own: OwnCells, lower: float, upper: float, left: float, right: float, weight: float) -> int:
    """A cell that ends where the numbers do, and does not yet show that next to nothing lies beyond; or -1."""
    for i in range(own.count):
        cell = own.cells[i]
        if (cell.left == left and left != lower) or (cell.right == right and right != upper):
            size = abs(left if cell.left == left and left != lower else right)
            if cell.high + log(size) > weight + own.policy.most_dropped:
                return i
    return -1


@kernel
def _is_clean(own: OwnCells, top: float) -> bool:
    """Whether floats can hold the shape of the density wherever it has mass."""
    narrowest = 16 * (NARROWEST_STEPS if _program_at(own.boxwise).lattice else NARROWEST)
    for i in range(own.count):
        cell = own.cells[i]
        if cell.mass > top - _COUNTS:
            noisy = cell.weight > top - _COUNTS and not cell.noise < own.policy.noisiest
            if noisy or abs(cell.high) > LARGEST_VALUE or cell.right - cell.left < narrowest * abs(cell.left):
                return False
    return True


@entry
def _try(own: OwnCells, drawer: Drawer, row: int, top: float) -> float:
    """A draw; or -inf if none is accepted, or VIOLATED."""
    cells, room, total, lattice = own.cells, _room(), 0.0, _program_at(own.boxwise).lattice
    values, places = floats_at(room, _TRIES), floats_at(room + 8 * _TRIES, _TRIES)
    rows, chosen = ints_at(room + 16 * _TRIES, _TRIES), ints_at(room + 24 * _TRIES, _TRIES)
    for i in range(own.count):
        total += decayed(top - cells[i].mass)
        cells[i].cumulative = total
    for k in range(_TRIES):
        fractions, j = next_fractions(drawer), 0
        while j < own.count - 1 and cells[j].cumulative < fractions.choice * total:
            j += 1
        x = place_on(cells[j].left, cells[j].right - cells[j].left, lattice, fractions.place)
        rows[k], chosen[k], values[k], places[k] = row, j, x, x
    evaluate_values(_program_at(drawer.program), values, rows, _TRIES)
    drawer.counts.evaluations += _TRIES
    for k in range(_TRIES):
        cell, value = cells[chosen[k]], values[k]
        drawer.counts.proposals += 1
        slack = own.policy.contradiction + 64 * cell.noise + 1e-9 * abs(cell.high)
        if not value < inf:
            value = call_back(drawer, places[k], row)
        elif value > cell.high + slack or -inf < value < cell.low - slack:
            return VIOLATED
        if cell.left < places[k] < cell.right and next_fractions(drawer).height < exp(value - cell.high):
            return places[k]
    return -inf


@kernel
def _cut(cell: FlatCell, lattice: int) -> float:
    near, far = min(abs(cell.left), abs(cell.right)), max(abs(cell.left), abs(cell.right))
    if cell.left < 0.0 < cell.right:
        cut = 0.0 if far > 64.0 or cell.mass == inf else cell.left / 2 + cell.right / 2
    elif far > 8.0 * max(near, 8.0) or (far > 4 * near and not cell.high - cell.weight + log(far) < 50.0):
        cut = cut_in_exponent(cell.left, cell.right)
    else:
        cut = cell.left / 2 + cell.right / 2
    return min(max(np.floor(cut) + 0.5, cell.left + 1.0), cell.right - 1.0) if lattice else cut


@entry
def _split_heaviest(own: OwnCells, top: float, also: int) -> int:
    """Each into four. Gives how many cells are then pending; or 0 if the row is to be given up."""
    cells, lattice, waiting, known = own.cells, _program_at(own.boxwise).lattice, 0, own.count
    for i in range(known):
        if (cells[i].mass >= top - _HEAVY and waiting < _MOST_SPLIT) or i == also:
            own.pending[waiting], waiting = i, waiting + 1
    if own.count + 3 * waiting > cells.length:
        return 0
    for _ in range(2):
        for k in range(waiting):
            cell = cells[own.pending[k]]
            cut = _cut(cell, lattice)
            if cell.left < cut < cell.right:
                other, own.pending[waiting] = cells[own.count], own.count
                other.left, other.right = cut, cell.right
                other.high, other.weight = cell.high, cell.weight
                other.mass = cell.mass
                cell.right, own.count, waiting = cut, own.count + 1, waiting + 1
    return waiting if own.count > known or top < inf else 0
