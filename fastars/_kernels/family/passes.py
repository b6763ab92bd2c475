"""Many rows from a tree that does not change, in passes: so no step waits for another, and evaluations go by lists.

Each list is shortened in a loop of its own, since a store whose address is long in coming holds up all later loads.
"""

from math import inf, isnan, log, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, rows_at, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..points.interpreter import evaluate_values
from ..points.operations import WIDTH
from ..tape.steps import Program
from .guards import accept_heights, is_contradiction, needs_evaluation, report
from .lookup import find_leaves
from .proposals import FRACTIONS, ask, choose, place_on, propose_within, renew_fractions
from .state import Box, Branch, Drawer, Rectangle, Tree

_ROWS, _MOST_ROUNDS = 512, 1000
_MOST_MISSES = 0.85  # of blind proposals, each a sixth of the cost of cutting a box to a row's bounds


@struct
class Waiting(Struct):
    """The rows that have no draw yet, a column for each fact."""

    LANES = _ROWS
    element: int
    box: int
    base: float  # the formula at the anchor
    rectangle: int  # of its proposal
    x: float
    height: float  # over the envelope's
    kept: int  # whether it stays on the list


_waiting, _program_at = local(Waiting), viewer(Program)
_rectangles, _boxes, _branches = rows_at(Rectangle), rows_at(Box), rows_at(Branch)
_columns, _tests = stack_storage(16 * _ROWS), stack_storage(24 * _ROWS)


@entry
def draw_in_passes(tree: Tree, drawer: Drawer, rows: Rows[float], draws: Rows[float]) -> None:
    """A row that has no box to serve it gets NaN."""
    waiting, room, counts, start, stride = _waiting(), _columns(), drawer.counts, rows.address, 8 * tree.width
    values = floats_at(room, _ROWS)
    numbers = ints_at(room + 8 * _ROWS, _ROWS)
    out = floats_at(draws.address, draws.length)
    boxes = _boxes(tree.boxes.address, tree.boxes.length)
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
            _decide(tree, drawer, waiting, values, numbers, doubts, out)
            count = _shorten(waiting, doubts, numbers)
            if not count:
                break
        for i in range(count):
            out[lane_of(waiting, i).element] = nan


@entry
def _decide(
    tree: Tree, drawer: Drawer, waiting: Waiting, values: Rows[float], rows: Rows[int], count: int, out: Rows[float]
) -> None:
    """Keep the rows whose proposals these values reject."""
    room, slack = _tests(), tree.proof.policy.contradiction
    excesses, squeezes = floats_at(room, _ROWS), floats_at(room + 8 * _ROWS, _ROWS)
    accepted, found = floats_at(room + 16 * _ROWS, _ROWS), floats_at(values.address, values.length)
    rectangles = _rectangles(tree.rectangles.address, tree.rectangles.length)
    for i in range(count):
        row = lane_of(waiting, i)
        rectangle = rectangles[row.rectangle]
        excesses[i], squeezes[i], accepted[i] = found[i] - row.base - rectangle.high, rectangle.squeeze, row.height
    usual = accept_heights(excesses, squeezes, accepted, count, slack)
    for i in range(count):
        lane_of(waiting, i).kept = accepted[i] == 0.0
    for i in range(0 if usual else count):
        row = lane_of(waiting, i)
        rectangle, anchor = rectangles[row.rectangle], tree.boxes[row.box].anchor
        if is_contradiction(excesses[i], squeezes[i], slack):
            report(drawer, rectangle, row.x, anchor, rows[i])
        if not found[i] - row.base < inf:
            difference = ask(drawer, row.x, anchor, rows[i])
            out[row.element] = row.x if difference < inf else nan
            row.kept = log(row.height) + rectangle.high > difference


@kernel
def _enlist(
    tree: Tree, start: int, first: int, count: int, leaves: Rows[int], waiting: Waiting, out: Rows[float]
) -> int:
    branches, width, served = _branches(tree.branches.address, tree.branches.length), tree.width, 1
    for i in range(count):
        row, box = lane_of(waiting, i), branches[leaves[i]].box
        row.element, row.box, row.kept, out[first + i] = first + i, max(box, 0), box >= 0, nan
    for j in range(width):
        ends, features = tree.spans.address + 16 * j, start + 8 * (width * first + j)
        for i in range(count):
            row = lane_of(waiting, i)
            span, feature = floats_at(ends + 16 * width * row.box, 2), floats_at(features + 8 * width * i, 1)[0]
            row.kept &= (span[0] <= feature) & (feature <= span[1])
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
        row.rectangle, row.x, row.height = old.rectangle, old.x, old.height
    return kept


@entry
def _propose(tree: Tree, drawer: Drawer, start: int, waiting: Waiting, count: int, room: Rows[int]) -> None:
    """From each row's whole box, and again for those that have missed their own bounds, while that repays."""
    rectangles, lattice = _rectangles(tree.rectangles.address, tree.rectangles.length), tree.proof.program.lattice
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
                row.rectangle = choose(aliases, boxes[row.box], lane_of(drawer.fractions, i).choice)
            for i in range(size):
                row, fractions = lane_of(waiting, due[first + i]), lane_of(drawer.fractions, i)
                rectangle = rectangles[row.rectangle]
                row.x = place_on(rectangle.left, rectangle.width, lattice, fractions.place)
                row.height = fractions.height
                row.kept = needs_evaluation(row.height, rectangle.squeeze)
        before, count, drawer.unused = count, 0, 0
        for i in range(before if tree.clipped else 0):
            row = lane_of(waiting, due[i])
            bounds = floats_at(start + 8 * width * (row.element + 1) - 16, 2)
            due[count] = due[i]
            count += not (bounds[0] < row.x) & (row.x < bounds[1])
    for i in range(count):
        row = lane_of(waiting, due[i])
        row.x, row.rectangle, row.height = propose_within(tree, drawer, boxes[row.box], start + 8 * width * row.element)
        row.kept = needs_evaluation(row.height, rectangles[row.rectangle].squeeze) & (not isnan(row.x))


@kernel
def _evaluate(drawer: Drawer, room: int, count: int) -> None:
    drawer.counts.evaluations += count
    for first in range(0, count, WIDTH):
        values, rows = floats_at(room + 8 * first, WIDTH), ints_at(room + 8 * (_ROWS + first), WIDTH)
        evaluate_values(_program_at(drawer.program), values, rows, min(count - first, WIDTH))
