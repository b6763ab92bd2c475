"""Single draws from a table, and the slow path through its spare slots."""

from math import isnan, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Word
from ..hull.envelope import choose_segment
from ..hull.lattice import step_of
from ..hull.segments import height
from ..hull.state import Hull
from .loop import PATIENCE, decide, propose, stall, under
from .stream import next_word, uniform
from .table import Table


@kernel
def count_squeezed(hull: Hull, draws: int) -> None:
    hull.counts.proposals += draws
    hull.counts.accepted += draws
    hull.counts.squeezed += draws


@entry
def table_draw(hull: Hull, table: Table, spare: bool) -> float:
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
            count_squeezed(hull, 1)
            return left + float(int(word >> Word(12))) * 2.0**-52 * width
    stall(hull)
    return nan


@kernel
def _try_cell(hull: Hull, table: Table) -> float:
    """Test a uniform point of the spare slots; NaN if it is rejected."""
    place = uniform(hull.stream)
    mass, stretch = place * table.spare_mass, int(place * (table.guide.length - 1))
    if mass >= table.cell_mass:
        return nan
    cell = table.cells[choose_segment(table.cells, table.guide[stretch], table.guide[stretch + 1] + 1, mass)]
    if cell.floor > 0.0:  # a cap, which is flat
        x, ceiling = cell.left + (cell.right - cell.left) * uniform(hull.stream), cell.top
    else:
        x = propose(hull, cell)
        ceiling = height(cell, hull.c, x)
    u, i = cell.floor + (1.0 - cell.floor) * uniform(hull.stream), cell.owner
    while hull.pieces[i].right < x:
        i += 1
    piece = hull.pieces[i]
    if not under(u, height(piece, hull.c, x) - ceiling):
        return nan
    x = step_of(hull, piece, x)
    return x if decide(hull, piece, x, ceiling, u) else nan
