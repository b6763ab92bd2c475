"""Filling an array with draws, in blocks that each have their own streams."""

from math import isnan, nan

from .._native.jit import entry, kernel
from .._native.lanes import LANES, RING, STATE_ROWS, look_up
from .._native.structs import Rows, Word
from .hull import choose
from .loop import PATIENCE, decide, next_draw, propose, stall, under
from .segment import height
from .state import Hull
from .stream import next_word, seed, uniform
from .table import Table

BLOCK = 1 << 15  # draws; enough to hide the seeding of its streams
_BATCH = 1 << 11  # draws between mendings
_FEWEST_FOR_LANES = 128
LANE_WORDS, MARKS = (STATE_ROWS + RING) * LANES, _BATCH // LANES + 1


@entry
def fill_from_hull(hull: Hull, key: Rows[Word], first_block: int, out: Rows[float]) -> None:
    for i in range(out.length):
        if i % BLOCK == 0:
            seed(hull.stream, key, first_block + i // BLOCK, 0)
        out[i] = next_draw(hull)
        if hull.fault.code:
            return


@entry
def fill_from_table(
    hull: Hull,
    table: Table,
    key: Rows[Word],
    first_block: int,
    out: Rows[float],
    lanes: Rows[Word],
    marks: Rows[int],
) -> None:
    """`lanes` and `marks` are scratch space, of LANE_WORDS and MARKS items."""
    for done in range(0, out.length, BLOCK):
        block, stop = first_block + done // BLOCK, min(done + BLOCK, out.length)
        vectorised = stop - done >= _FEWEST_FOR_LANES
        if vectorised:
            seed_lanes(hull, key, block, lanes)
        seed(hull.stream, key, block, 0)
        while vectorised and stop - done >= LANES:
            steps = min(_BATCH, stop - done) // LANES
            marked = look_up(lanes, table.slots, out, done, steps, marks)
            spares = 0
            for mark in range(marked):
                group = done + marks[mark] * LANES
                pending = 0
                for lane in range(LANES):
                    pending |= isnan(out[group + lane]) << lane
                while pending:
                    lowest = pending & -pending
                    pending -= lowest
                    lane = ((lowest & 0xF0 != 0) << 2) | ((lowest & 0xCC != 0) << 1) | (lowest & 0xAA != 0)
                    out[group + lane] = _draw(hull, table, True)
                    spares += 1
            _count_squeezed(hull, steps * LANES - spares)
            done += steps * LANES
        for i in range(done, stop):
            out[i] = _draw(hull, table, False)
        if hull.fault.code:
            return


@entry
def seed_lanes(hull: Hull, key: Rows[Word], block: int, lanes: Rows[Word]) -> None:
    stream = hull.stream
    for lane in range(LANES):
        seed(stream, key, block, lane + 1)
        for step in range(RING):
            lanes[(STATE_ROWS + step) * LANES + lane] = next_word(stream)
        lanes[lane], lanes[LANES + lane] = stream.a, stream.b
        lanes[2 * LANES + lane], lanes[3 * LANES + lane] = stream.c, stream.counter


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
        slot = table.slots[int(word & Word(table.slots.length - 1))]
        spare = isnan(slot.left)
        if not spare:
            _count_squeezed(hull, 1)
            return slot.left + float(int(word >> Word(12))) * 2.0**-52 * slot.width
    stall(hull)
    return nan


@kernel
def _try_cell(hull: Hull, table: Table) -> float:
    """Test a uniform point of the spare slots; NaN if it is rejected."""
    mass = uniform(hull.stream) * (table.slots.length - table.rectangles) * table.unit
    if mass >= table.cell_mass:
        return nan
    cell = table.cells[choose(table.cells, table.cell_count, mass)]
    x = propose(hull, cell)
    ceiling, u = height(cell, hull.c, x), cell.floor + (1.0 - cell.floor) * uniform(hull.stream)
    i = cell.owner
    while hull.pieces[i].right < x:
        i += 1
    piece = hull.pieces[i]
    return x if under(u, height(piece, hull.c, x) - ceiling) and decide(hull, piece, x, ceiling, u) else nan
