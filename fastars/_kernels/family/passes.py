"""Many rows from a tree that does not change, in passes: so no step waits for another, and evaluations go by lists.

Each list is shortened in a loop of its own, since a store whose address is long in coming holds up all later loads.
"""

from math import inf, isnan, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, rows_at, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..tape.inline_math import inline_log
from ..tape.pointwise import WIDTH, evaluate_values
from ..tape.steps import Program
from .lookup import find_leaves
from .proposals import FRACTIONS, ask, choose, place_on, propose_within, renew_fractions
from .state import Box, Branch, Drawer, Stair, Tree

_ROWS, _MOST_ROUNDS = 512, 1000
_MOST_MISSES = 0.85  # of blind proposals, each a sixth of the cost of cutting a box to a row's bounds


@struct
class Waiting(Struct):
    """The rows that have no draw yet, a column for each fact."""

    LANES = _ROWS
    element: int
    box: int
    base: float  # the formula at the anchor
    stair: int  # of its proposal
    x: float
    height: float  # over the envelope's
    kept: int  # whether it stays on the list


_waiting, _program_at = local(Waiting), viewer(Program)
_stairs, _boxes, _branches = rows_at(Stair), rows_at(Box), rows_at(Branch)
_columns = stack_storage(16 * _ROWS)


@entry
def draw_in_passes(tree: Tree, drawer: Drawer, rows: Rows[float], draws: Rows[float]) -> None:
    """A row that has no box to serve it gets NaN."""
    waiting, room, counts, start, stride = _waiting(), _columns(), drawer.counts, rows.address, 8 * tree.width
    values = floats_at(room, _ROWS)
    numbers = ints_at(room + 8 * _ROWS, _ROWS)
    out = floats_at(draws.address, draws.length)
    stairs, boxes = _stairs(tree.stairs.address, tree.stairs.length), _boxes(tree.boxes.address, tree.boxes.length)
    for first in range(0, out.length, _ROWS):
        count = min(_ROWS, out.length - first)
        find_leaves(tree, start + stride * first, count, values, numbers)
        count = _enlist(tree, start, first, count, numbers, waiting, out)
        for turn in range(_MOST_ROUNDS):
            _propose(tree, drawer, start, waiting, count, numbers)
            for i in range(count):
                out[lane_of(waiting, i).element] = lane_of(waiting, i).x
            doubts = _shorten(waiting, count, numbers)
            counts.proposals, counts.squeezed = counts.proposals + count, counts.squeezed + count - doubts
            for stage in range(turn > 0, 2):
                for i in range(doubts):
                    row = lane_of(waiting, i)
                    values[i], numbers[i] = row.x if stage else boxes[row.box].anchor, start + stride * row.element
                _evaluate(drawer, room, doubts)
                for i in range(0 if stage else doubts):
                    lane_of(waiting, i).base = values[i]
            for i in range(doubts):
                lane_of(waiting, i).height = inline_log(lane_of(waiting, i).height)
            for i in range(doubts):
                row = lane_of(waiting, i)
                difference = values[i] - row.base
                if not difference < inf:
                    difference = ask(tree, drawer, row.x, boxes[row.box].anchor, numbers[i])
                    out[row.element] = row.x if difference < inf else nan
                row.kept = row.height + stairs[row.stair].high > difference
            count = _shorten(waiting, doubts, numbers)
            if not count:
                break
        for i in range(count):
            out[lane_of(waiting, i).element] = nan


@kernel
def _enlist(
    tree: Tree, start: int, first: int, count: int, leaves: Rows[int], waiting: Waiting, out: Rows[float]
) -> int:
    branches, width, served = _branches(tree.branches.address, tree.branches.length), tree.width, 1
    for i in range(count):
        row, box = lane_of(waiting, i), branches[leaves[i]].box
        row.element, row.box, row.kept, out[first + i] = first + i, max(box, 0), box >= 0, nan
    for j in range(width):
        ends, keys = tree.spans.address + 16 * j, start + 8 * (width * first + j)
        for i in range(count):
            row = lane_of(waiting, i)
            span, key = floats_at(ends + 16 * width * row.box, 2), floats_at(keys + 8 * width * i, 1)[0]
            row.kept &= (span[0] <= key) & (key <= span[1])
            served &= row.kept
    return count if served else _shorten(waiting, count, leaves)


@kernel
def _shorten(waiting: Waiting, count: int, order: Rows[int]) -> int:
    kept = 0
    for i in range(count):
        order[kept] = i
        kept += lane_of(waiting, i).kept
    for i in range(kept):
        row, old = lane_of(waiting, i), lane_of(waiting, order[i])
        row.element, row.box, row.base = old.element, old.box, old.base
        row.stair, row.x, row.height = old.stair, old.x, old.height
    return kept


@entry
def _propose(tree: Tree, drawer: Drawer, start: int, waiting: Waiting, count: int, room: Rows[int]) -> None:
    """From each row's whole box, and again for those that have missed their own bounds, while that repays."""
    stairs, lattice = _stairs(tree.stairs.address, tree.stairs.length), tree.proof.program.lattice
    boxes, aliases = _boxes(tree.boxes.address, tree.boxes.length), ints_at(tree.aliases.address, tree.aliases.length)
    due, width, before = ints_at(room.address, room.length), tree.width, 2 * count
    for i in range(count):
        due[i] = i
    while count and count <= _MOST_MISSES * before:
        for first in range(0, count, FRACTIONS):
            size = min(count - first, FRACTIONS)
            renew_fractions(drawer, size)
            for i in range(size):
                row = lane_of(waiting, due[first + i])
                row.stair = choose(aliases, boxes[row.box], lane_of(drawer.fractions, i).choice)
            for i in range(size):
                row, fractions = lane_of(waiting, due[first + i]), lane_of(drawer.fractions, i)
                stair = stairs[row.stair]
                row.x, row.height = place_on(stair.left, stair.width, lattice, fractions.place), fractions.height
                row.kept = row.height >= stair.squeeze
        before, count, drawer.unused = count, 0, 0
        for i in range(before if tree.clipped else 0):
            row = lane_of(waiting, due[i])
            bounds = floats_at(start + 8 * width * (row.element + 1) - 16, 2)
            due[count] = due[i]
            count += not (bounds[0] < row.x) & (row.x < bounds[1])
    for i in range(count):
        row = lane_of(waiting, due[i])
        row.x, row.stair, row.height = propose_within(tree, drawer, boxes[row.box], start + 8 * width * row.element)
        row.kept = (row.height >= stairs[row.stair].squeeze) & (not isnan(row.x))


@kernel
def _evaluate(drawer: Drawer, room: int, count: int) -> None:
    drawer.counts.evaluations += count
    for first in range(0, count, WIDTH):
        values, rows = floats_at(room + 8 * first, WIDTH), ints_at(room + 8 * (_ROWS + first), WIDTH)
        evaluate_values(_program_at(drawer.program), values, rows, min(count - first, WIDTH))
