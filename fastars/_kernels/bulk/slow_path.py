"""Single draws from a table, and the path through its slow slots."""

from math import isnan, nan

from ..._native.jit import entry, kernel
from ..._native.lanes import PLACE_BITS, SLOT_SHIFT
from ..._native.structs import Word
from ..drawing.loop import PATIENCE, decide, propose, stall, under
from ..drawing.uniforms import next_word, uniform
from ..hull.envelope import choose_segment
from ..hull.lattice import step_of
from ..hull.segments import height
from ..hull.state import Hull, Piece
from .strips import SLIVER, Strip, offset_in, place_in, relative_height
from .table import Table

_PLACES = 1 << PLACE_BITS


@kernel
def count_squeezed(hull: Hull, draws: int) -> None:
    hull.counts.proposals += draws
    hull.counts.accepted += draws
    hull.counts.squeezed += draws


@entry
def table_draw(hull: Hull, table: Table, word: Word) -> float:
    """One draw, or NaN after a fault. The word picks its first slot and the place there."""
    for _ in range(PATIENCE):
        if hull.fault.code:
            return nan
        slot = int(word >> Word(SLOT_SHIFT)) & (table.slots.strips.length - 1)
        if slot < table.slots.count:
            count_squeezed(hull, 1)
            return place_in(table.slots.strips[slot], float(int(word) & (_PLACES - 1)) * (1 / _PLACES))
        x = _try_slow(hull, table)
        if not isnan(x):
            return x
        word = next_word(hull.stream)
    stall(hull)
    return nan


@kernel
def redraw(hull: Hull, table: Table) -> float:
    """A draw in place of one that met a slow slot, and that has been counted as squeezed."""
    count_squeezed(hull, -1)
    x = nan if hull.fault.code else _try_slow(hull, table)
    return table_draw(hull, table, next_word(hull.stream)) if isnan(x) else x


@kernel
def _try_slow(hull: Hull, table: Table) -> float:
    """Test a point of the slow slots; NaN if it is rejected."""
    place = uniform(hull.stream) * table.slow
    fine = int(place)
    if fine < table.fine.count:
        count_squeezed(hull, 1)
        return place_in(table.fine.strips[fine], place - fine)
    mass = (place - table.fine.count) * table.fine.mass
    return _try_cell(hull, table, mass) if mass < table.cell_mass else nan


@entry
def _try_cell(hull: Hull, table: Table, mass: float) -> float:
    """Test the point that a uniform part of the cells' mass picks; NaN if it is rejected."""
    near = min(int(mass / table.cell_mass * (table.guide.length - 1)), table.guide.length - 2)
    cell = table.cells[choose_segment(table.cells, table.guide[near], table.guide[near + 1] + 1, mass)]
    if cell.strip >= 0:
        size = table.slots.strips.length
        tier, strip = (table.slots, cell.strip) if cell.strip < size else (table.fine, cell.strip - size)
        x, u = _point_in_cap(cell, tier.strips[strip], (cell.cumulative - mass) / tier.mass, uniform(hull.stream))
        if isnan(x):
            return nan
        ceiling = cell.top
    else:
        x, u = propose(hull, cell), uniform(hull.stream)
        ceiling = height(cell, hull.c, x)
    i = cell.owner
    while hull.pieces[i].right < x:
        i += 1
    piece = hull.pieces[i]
    if not under(u, height(piece, hull.c, x) - ceiling):
        return nan
    x = step_of(hull, piece, x)
    return x if decide(hull, piece, x, ceiling, u) else nan


@kernel
def _point_in_cap(cap: Piece, strip: Strip, depth: float, across: float) -> tuple[float, float]:
    """The place, or NaN, and the height over exp(cap.top). `depth` is uniform up to the cap's mass in strips."""
    if depth < SLIVER:
        u, times = 1.0 + SLIVER * across, depth / SLIVER
    else:
        u, times = (1.0 + SLIVER) * across, 1.0 + (depth - SLIVER) * (1 / (1.0 + SLIVER))
    offset = offset_in(strip, u)
    x = min(cap.left + offset, cap.right) if offset < cap.right - cap.left else nan
    return x, times * cap.share * relative_height(strip, u)
