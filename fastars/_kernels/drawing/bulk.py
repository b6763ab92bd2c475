"""Filling an array with draws, in blocks that each have their own streams."""

from math import isnan, nan

from ..._native.jit import entry, kernel
from ..._native.lanes import ALL_ROWS, LANES, RING, STATE_ROWS, look_up
from ..._native.machine import trailing_zeros
from ..._native.structs import Rows, Struct, Word, local, stack_storage, struct
from ..hull.envelope import choose_segment
from ..hull.segments import height
from ..hull.state import Hull, Stream
from .loop import PATIENCE, decide, next_draw, propose, stall, under
from .stream import next_word, seed, uniform
from .table import GUIDES, Table

BLOCK = 1 << 15  # draws; enough to hide the seeding of its streams
_BATCH = 1 << 11  # draws between mendings
_FEWEST_FOR_LANES = 128


@struct
class _Scratch(Struct):
    lanes: Rows[Word]
    marks: Rows[int]


_scratch = local(_Scratch)
_lane_storage, _mark_storage = stack_storage(8 * ALL_ROWS * LANES), stack_storage(8 * _BATCH // LANES)


@entry
def fill_from_hull(hull: Hull, key: Rows[Word], first_block: int, out: Rows[float]) -> None:
    for i in range(out.length):
        if i % BLOCK == 0:
            seed(hull.stream, key, first_block + i // BLOCK, 0)
        out[i] = next_draw(hull)
        if hull.fault.code:
            return


@entry
def fill_from_table(hull: Hull, table: Table, key: Rows[Word], first_block: int, out: Rows[float]) -> None:
    scratch = _scratch()
    lanes, marks = scratch.lanes, scratch.marks
    lanes.address, lanes.length = _lane_storage(), ALL_ROWS * LANES
    marks.address, marks.length = _mark_storage(), _BATCH // LANES
    for done in range(0, out.length, BLOCK):
        block, stop = first_block + done // BLOCK, min(done + BLOCK, out.length)
        vectorised = stop - done >= _FEWEST_FOR_LANES
        if vectorised:
            _seed_lanes(hull.stream, key, block, lanes)
            _look_up(lanes, table.edges, out, done, RING, marks)  # fills the ring
        seed(hull.stream, key, block, 0)
        while vectorised and stop - done >= LANES:
            steps = min(_BATCH, stop - done) // LANES
            _count_squeezed(hull, steps * LANES)
            for i in range(_look_up(lanes, table.edges, out, done, steps, marks)):
                group, spare = done + (marks[i] >> LANES) * LANES, marks[i] & ((1 << LANES) - 1)
                while spare:
                    _count_squeezed(hull, -1)
                    out[group + trailing_zeros(spare)] = _draw(hull, table, True)
                    spare &= spare - 1
            done += steps * LANES
        for i in range(done, stop):
            out[i] = _draw(hull, table, False)
        if hull.fault.code:
            return


@entry
def _look_up(lanes: Rows[Word], edges: Rows[float], out: Rows[float], first: int, steps: int, marks: Rows[int]) -> int:
    return look_up(lanes, edges, out, first, steps, marks)


@kernel
def _seed_lanes(stream: Stream, key: Rows[Word], block: int, lanes: Rows[Word]) -> None:
    for lane in range(LANES):
        seed(stream, key, block, lane + 1)
        lanes[lane], lanes[LANES + lane] = stream.a, stream.b
        lanes[2 * LANES + lane], lanes[3 * LANES + lane] = stream.c, stream.counter
        for step in range(RING):
            lanes[(STATE_ROWS + step) * LANES + lane] = Word(0)  # any offset inside the table


@kernel
def _count_squeezed(hull: Hull, draws: int) -> None:
    hull.counts.proposals += draws
    hull.counts.accepted += draws
    hull.counts.squeezed += draws


@entry
def _draw(hull: Hull, table: Table, spare: bool) -> float:
    """One draw, or NaN after a fault. With `spare`, the first slot is already known to be a spare one."""
    for _ in range(PATIENCE):
        if hull.fault.code:
            return nan
        if spare:
            x = _try_cell(hull, table)
            if not isnan(x):
                return x
        word = next_word(hull.stream)
        slot = int(word & Word(table.edges.length - 2))
        left, width = table.edges[slot], table.edges[slot + 1] - table.edges[slot]
        spare = isnan(width)
        if not spare:
            _count_squeezed(hull, 1)
            return left + float(int(word >> Word(12))) * 2.0**-52 * width
    stall(hull)
    return nan


@kernel
def _try_cell(hull: Hull, table: Table) -> float:
    """Test a uniform point of the spare slots; NaN if it is rejected."""
    place = uniform(hull.stream)
    mass, stretch = place * table.spare_mass, int(place * GUIDES)
    if mass >= table.cell_mass:
        return nan
    cell = table.cells[choose_segment(table.cells, table.guide[stretch], table.guide[stretch + 1] + 1, mass)]
    x = propose(hull, cell)
    ceiling, u = height(cell, hull.c, x), cell.floor + (1.0 - cell.floor) * uniform(hull.stream)
    i = cell.owner
    while hull.pieces[i].right < x:
        i += 1
    piece = hull.pieces[i]
    return x if under(u, height(piece, hull.c, x) - ceiling) and decide(hull, piece, x, ceiling, u) else nan
