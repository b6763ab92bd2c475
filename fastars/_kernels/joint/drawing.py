"""Rejection from under flat bounds on boxes, 64 proposals at a time."""

from math import inf

from ..._native.jit import entry
from ..._native.structs import Rows, Struct, floats_at, ints_at, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..drawing.aliases import choose_by_alias, lay_aliases
from ..drawing.uniforms import next_fraction
from ..family.guards import accept_heights, is_contradiction, needs_evaluation
from ..family.state import Drawer
from ..points.interpreter import evaluate_values
from ..points.operations import WIDTH
from ..tape.lanes import MOST_DIMENSIONS
from ..tape.steps import Program

BOX_BITS = 18
DONE, CONTRADICTED, HOPELESS = range(3)
_MOST_IDLE = 20_000  # batches in a row with no draw
_program_at, _room = viewer(Program), stack_storage(8 * WIDTH * (2 * MOST_DIMENSIONS + 7))


@struct
class JointEnvelope(Struct):
    dimensions: int
    slack: float  # by which a value may pass a bound
    aliases: Rows[int]
    rows: Rows[
        float
    ]  # for each box: its squeeze over its envelope, its log-envelope, and each side's left end and width


@entry
def lay_joint_aliases(stays: Rows[float], aliases: Rows[int]) -> None:
    lay_aliases(stays, aliases, BOX_BITS)


@entry
def _fill_uniform(drawer: Drawer, address: int, vectors: int) -> None:
    for j in range(vectors):
        out = floats_at(address + 8 * WIDTH * j, WIDTH)
        for i in range(WIDTH):
            out[i] = next_fraction(lane_of(drawer.streams, i))


@entry
def draw_joint(envelope: JointEnvelope, drawer: Drawer, out: Rows[float], odd: Rows[float]) -> int:
    """`odd` gets a point at which the formula has no value, or one outside its bounds."""
    room, d, done, idle = _room(), envelope.dimensions, 0, 0
    firsts, waiting = ints_at(room, WIDTH), ints_at(room + 8 * WIDTH, WIDTH)
    kept, highs = ints_at(room + 16 * WIDTH, WIDTH), floats_at(room + 24 * WIDTH, WIDTH)
    squeezes, choices = floats_at(room + 32 * WIDTH, WIDTH), floats_at(room + 40 * WIDTH, WIDTH)
    heights, xs = floats_at(room + 48 * WIDTH, WIDTH), floats_at(room + 56 * WIDTH, MOST_DIMENSIONS * WIDTH)
    values = floats_at(xs.address + 8 * xs.length, xs.length)
    rows, draws = floats_at(envelope.rows.address, envelope.rows.length), floats_at(out.address, out.length)
    aliases, slack = ints_at(envelope.aliases.address, envelope.aliases.length), envelope.slack
    while done < out.length:
        _fill_uniform(drawer, choices.address, 2 + d)
        for i in range(WIDTH):
            firsts[i] = (2 * d + 2) * choose_by_alias(aliases, 0, aliases.length, BOX_BITS, choices[i])
        count = 0
        for i in range(WIDTH):
            kept[i], waiting[count] = 1, i
            count += needs_evaluation(heights[i], rows[firsts[i]])
        for j in range(d):
            for i in range(WIDTH):
                xs[WIDTH * j + i] = rows[firsts[i] + 2 * j + 2] + xs[WIDTH * j + i] * rows[firsts[i] + 2 * j + 3]
            for k in range(count):
                values[WIDTH * j + k] = xs[WIDTH * j + waiting[k]]
        for k in range(count):
            i = waiting[k]
            squeezes[k], highs[k], heights[k] = rows[firsts[i]], rows[firsts[i] + 1], heights[i]
        evaluate_values(_program_at(drawer.program), values, firsts, count)
        for k in range(count):
            values[k] -= highs[k]
        for k in range(0 if accept_heights(values, squeezes, heights, count, slack) else count):
            excess = values[k]
            contradicted = excess < inf and is_contradiction(excess, squeezes[k], slack)
            for j in range(d if contradicted or excess != excess else 0):
                odd[j] = xs[WIDTH * j + waiting[k]]
            if contradicted:
                return CONTRADICTED
        for k in range(count):
            kept[waiting[k]] = heights[k] > 0.0
        used, before = 0, done
        while used < WIDTH and done < out.length:
            draws[done], draws[done + 1] = xs[used], xs[WIDTH + used]
            if d > 2:
                draws[done + 2], draws[done + d - 1] = xs[2 * WIDTH + used], xs[WIDTH * (d - 1) + used]
            done, used = done + d * kept[used], used + 1
        drawer.counts.proposals += used
        drawer.counts.evaluations += count
        drawer.counts.squeezed += (WIDTH - count) * used // WIDTH
        idle = idle + 1 if done == before else 0
        if idle > _MOST_IDLE:
            return HOPELESS
    drawer.counts.accepted += out.length // d
    return DONE
