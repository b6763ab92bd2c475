"""Many rows from a tree that does not change, in passes: so no step waits for another, and evaluations go by lists."""

from ctypes import sizeof
from math import inf, isnan, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, rows_at, stack_storage, struct, viewer
from ..._native.vectors import open_fraction
from ..drawing.inline_math import inline_log
from ..drawing.uniforms import next_word
from ..hull.state import UniformStream
from ..tape.pointwise import WIDTH, evaluate_formula
from ..tape.steps import Program
from .proposals import ask, holds, propose, step_down
from .state import Drawer, Tree

_ROWS, _GROUP, _MOST_ROUNDS = 512, 16, 1000


@struct
class Waiting(Struct):
    """A row that has no draw yet."""

    element: int
    box: int
    base: float  # the formula at the anchor
    height: float  # of its proposal, over the envelope's
    high: float


_waiting_at, _program_at, _stream = rows_at(Waiting), viewer(Program), local(UniformStream)
_waiting, _columns = stack_storage(_ROWS * sizeof(Waiting)), stack_storage(8 * (2 * _ROWS + WIDTH))


@entry
def draw_in_passes(tree: Tree, drawer: Drawer, rows: Rows[float], out: Rows[float]) -> None:
    """A row that has no box to serve it gets NaN."""
    waiting, room, stream, counts = _waiting_at(_waiting(), _ROWS), _columns(), _stream(), drawer.counts
    values, addresses = floats_at(room, _ROWS), ints_at(room + 8 * _ROWS, _ROWS)
    stream.a, stream.b, stream.c, stream.counter = (
        drawer.stream.a,
        drawer.stream.b,
        drawer.stream.c,
        drawer.stream.counter,
    )
    for first in range(0, out.length, _ROWS):
        count = _find_boxes(tree, rows, out, first, addresses, waiting)
        for turn in range(_MOST_ROUNDS):
            doubts = 0
            for i in range(count):
                element, box, base = waiting[i].element, waiting[i].box, waiting[i].base
                addresses[doubts] = row = rows.address + 8 * tree.width * element
                out[element], j = propose(tree, tree.boxes[box], row, stream)
                height, doubt = open_fraction(next_word(stream)), waiting[doubts]
                doubt.element, doubt.box, doubt.base = element, box, base
                doubt.height, doubt.high = height, tree.stairs[j].high
                doubts += (height >= tree.stairs[j].squeeze) & (not isnan(out[element]))
            counts.proposals, counts.squeezed = counts.proposals + count, counts.squeezed + count - doubts
            for stage in range(turn > 0, 2):
                for i in range(doubts):
                    values[i] = out[waiting[i].element] if stage else tree.boxes[waiting[i].box].anchor
                _evaluate(drawer, room, doubts)
                for i in range(0 if stage else doubts):
                    waiting[i].base = values[i]
            count = _judge(tree, drawer, waiting, doubts, room, out)
            if not count:
                break


@kernel
def _find_boxes(
    tree: Tree, rows: Rows[float], out: Rows[float], first: int, at: Rows[int], waiting: Rows[Waiting]
) -> int:
    count, stride = 0, 8 * tree.width
    for start in range(first, min(first + _ROWS, out.length), _GROUP):
        size, row, moved = min(_GROUP, out.length - start), rows.address + stride * start, 1
        for i in range(size):
            at[i] = step_down(tree, 0, row + stride * i)
        while moved:  # each step goes deeper
            moved = 0
            for i in range(size):
                below = step_down(tree, step_down(tree, at[i], row + stride * i), row + stride * i)
                at[i], moved = below, moved | (tree.branches[below].child ^ below)
        for i in range(size):
            box = tree.branches[at[i]].box
            waiting[count].element, waiting[count].box, out[start + i] = start + i, box, nan
            count += holds(tree, tree.spans, box, row + stride * i)
    return count


@kernel
def _evaluate(drawer: Drawer, room: int, count: int) -> None:
    drawer.counts.evaluations += count
    for first in range(0, count, WIDTH):
        values, rows = floats_at(room + 8 * first, WIDTH), ints_at(room + 8 * (_ROWS + first), WIDTH)
        slopes = floats_at(room + 16 * _ROWS, WIDTH)
        evaluate_formula(_program_at(drawer.program), values, rows, min(count - first, WIDTH), values, slopes)


@kernel
def _judge(tree: Tree, drawer: Drawer, waiting: Rows[Waiting], doubts: int, room: int, out: Rows[float]) -> int:
    """Keep the rejected ones waiting, and give their number."""
    values, addresses, count = floats_at(room, _ROWS), ints_at(room + 8 * _ROWS, _ROWS), 0
    for i in range(doubts):
        element, box, base = waiting[i].element, waiting[i].box, waiting[i].base
        difference = values[i] - base
        if isnan(difference):
            difference = ask(tree, drawer, out[element], tree.boxes[box].anchor, addresses[i])
        rejected = inline_log(waiting[i].height) + waiting[i].high > difference
        out[element] = nan if rejected | (not difference < inf) else out[element]
        waiting[count].element, waiting[count].box, waiting[count].base = element, box, base
        count += rejected
    return count
