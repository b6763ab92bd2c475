"""A second look at bounds that have been proved: plain evaluations must lie between them.

A value that does not may only be the rounding of a formula that cancels. So Python encloses it before it raises.
"""

from math import inf, log

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, floats_at, ints_at, stack_storage, viewer
from ..points.interpreter import evaluate_values
from ..points.operations import WIDTH, decayed
from ..tape.steps import Program
from .proposals import call_back, place_on
from .state import Box, Drawer, Rectangle, Tree

CHECKED_SHARE = 1 / 256  # of the proposals that the squeeze would accept, which are evaluated all the same
_PLACES = WIDTH // 3  # for each of three rows, with its anchor
_MOST_WIDTH = 16  # of a row whose box has its corners checked too
_program_at, _room = viewer(Program), stack_storage(8 * (3 * WIDTH + 2 * _MOST_WIDTH))


@kernel
def needs_evaluation(height: float, squeeze: float) -> bool:
    return (height >= squeeze) | ((height < CHECKED_SHARE) & (squeeze < 1.0))


@kernel
def is_contradiction(excess: float, squeeze: float, slack: float) -> bool:
    """`excess` is a value less the envelope there."""
    return (excess > slack) | (decayed(max(-excess - slack, 0.0)) + 1e-300 < squeeze)


@kernel
def is_plainly_within(excess: float, squeeze: float) -> bool:
    """A quick test that most values pass, and no NaN or contradiction. It uses that log(s) <= 2 (s - 1) / (s + 1)."""
    return (excess <= 0.0) & (excess * (squeeze + 1.0) >= 2.0 * (squeeze - 1.0))


@entry
def accept_heights(
    excesses: Rows[float], squeezes: Rows[float], heights: Rows[float], count: int, slack: float
) -> bool:
    """Replace each height by 1 if it is accepted, and else by 0. False if a value is NaN or outside its bounds."""
    found, least = floats_at(excesses.address, excesses.length), floats_at(squeezes.address, squeezes.length)
    out, usual = floats_at(heights.address, heights.length), True
    for k in range(count):
        ratio = decayed(max(-found[k], 0.0))
        usual &= (found[k] <= slack) & (ratio * (1.0 + slack) + 1e-300 >= least[k])
        out[k] = select((out[k] < ratio) & (found[k] == found[k]), 1.0, 0.0)
    return usual


@entry
def report(drawer: Drawer, rectangle: Rectangle, x: float, anchor: float, row: int) -> None:
    if rectangle.squeeze < 1.0:  # else it is no bound, but the policy's estimate at a pole
        doubt = drawer.doubt
        doubt.anchor, doubt.row, doubt.high = anchor, row, rectangle.high
        doubt.low = rectangle.high + log(rectangle.squeeze) if rectangle.squeeze > 0.0 else -inf
        call_back(drawer, x, 0)


@entry
def check_box(tree: Tree, drawer: Drawer, box: Box, span: int, row: int) -> None:
    """Along its rectangles: in the row that it was proved for, and at two corners of its span."""
    room, width = _room(), tree.width
    values, places, rows = floats_at(room, WIDTH), floats_at(room + 8 * WIDTH, WIDTH), ints_at(room + 16 * WIDTH, WIDTH)
    corners, ends, count = floats_at(room + 24 * WIDTH, 2 * _MOST_WIDTH), floats_at(span, 2 * width), _PLACES
    if width <= _MOST_WIDTH:
        count = 3 * _PLACES
        for j in range(width):
            corners[j], corners[width + j] = ends[2 * j], ends[2 * j + 1]
    for i in range(count):
        rectangle = tree.rectangles[_rectangle_of(box, i)]
        x = place_on(rectangle.left, rectangle.width, tree.proof.program.lattice, 0.37)
        values[i] = places[i] = x if i % _PLACES else box.anchor
        rows[i] = corners.address + 8 * width * (i // _PLACES - 1) if i >= _PLACES else row
    evaluate_values(_program_at(drawer.program), values, rows, count)
    for i in range(count):
        rectangle = tree.rectangles[_rectangle_of(box, i)]
        excess = values[i] - values[i - i % _PLACES] - rectangle.high
        if (
            i % _PLACES
            and rectangle.high > -inf
            and is_contradiction(excess, rectangle.squeeze, tree.proof.policy.contradiction)
        ):
            report(drawer, rectangle, places[i], box.anchor, rows[i])


@kernel
def _rectangle_of(box: Box, i: int) -> int:
    """Spread evenly, and another for each row."""
    return box.first + (3 * (i % _PLACES) + i // _PLACES) * box.count // (3 * _PLACES)
