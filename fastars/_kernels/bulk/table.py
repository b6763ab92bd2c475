"""The equal-area table: strips under the squeeze, and cells for the rest of the envelope.

Every slot stands for the same mass. Most hold one strip, in which any point is a draw. The slow slots together hold
all else: finer strips where those do not fit, as in the tails; the cells, which are the cap over each strip and the
stretches that have none; and padding, which always rejects.
"""

from ctypes import sizeof
from math import inf, nan

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.structs import Rows, Struct, struct, viewer
from ..hull.envelope import cut_piece, locate, mass_below, quantile
from ..hull.state import PIECE_BYTES, Hull, Piece
from .strips import SLIVER, Fit, Strip, fit_strip

FINER = 16  # times less mass in a fine strip
_FINE_FROM = 1024  # slots; a smaller table serves too few draws to repay fine strips
# The gap over a strip beyond which the bare envelope is cheaper to draw from, and that beyond which fine strips are.
_WIDEST_GAP, _GAP_FOR_FINE = 1.5, 0.2
_USUAL_WASTE = 0.8  # the slots by which the caps overshoot the envelope, for one mode
_ATTEMPTS = 64
_SLOTS_PER_GUIDE = _SLOTS_PER_FINE = 8
_STRIP_BYTES = sizeof(Strip)


@struct
class Tier(Struct):
    """Strips of one mass."""

    strips: Rows[Strip]
    count: int
    mass: float
    fit: Fit  # of the latest


@struct
class Table(Struct):
    slots: Tier  # their number is a power of two, and those beyond the count are slow
    fine: Tier  # its strips follow the slots in memory
    cells: Rows[Piece]  # one for each strip and for each piece of the hull, and some for the stretches between
    guide: Rows[int]  # the cell at even steps through the mass of the cells
    cell_count: int
    cell_mass: float
    slow: float  # the mass of the slow slots, in fine strips


_table_at, _TABLE_BYTES = viewer(Table), sizeof(Table) + -sizeof(Table) % _STRIP_BYTES


def table_floats(size: int, pieces: int) -> int:
    """The length of the array that a table of so many slots needs."""
    strips = size + size // _SLOTS_PER_FINE
    cells = strips + size // 8 + 64 + pieces
    return (_TABLE_BYTES + strips * _STRIP_BYTES + cells * PIECE_BYTES) // 8 + size // _SLOTS_PER_GUIDE + 2


@entry
def build_table(hull: Hull, size: int, storage: Rows[float]) -> None:
    """Make a table at the start of the storage, with nearly the smallest mass in a slot for which everything fits."""
    table = _table_at(storage.address)
    slots, fine, guide, cells = table.slots.strips, table.fine.strips, table.guide, table.cells
    slots.address, slots.length = storage.address + _TABLE_BYTES, size
    fine.address, fine.length = slots.address + _STRIP_BYTES * size, size // _SLOTS_PER_FINE * (size >= _FINE_FROM)
    guide.address, guide.length = fine.address + _STRIP_BYTES * fine.length, size // _SLOTS_PER_GUIDE + 1
    cells.address = guide.address + 8 * guide.length
    cells.length = (storage.address + 8 * storage.length - cells.address) // PIECE_BYTES
    unit = hull.area * (1.0 + _USUAL_WASTE / size) / size
    for attempt in range(_ATTEMPTS):
        table.slots.mass, table.fine.mass = unit, unit / FINER
        _sweep(hull, table, attempt < _ATTEMPTS - 1)
        needed = table.slots.count + table.fine.count / FINER + table.cell_mass / unit
        if needed < size:
            break
        unit *= (needed + 0.3 + attempt * attempt) / size
    for i in range(table.slots.count, size):
        slots[i].left, slots[i].pace = nan, -0.0
    table.slow = (size - table.slots.count) * FINER
    cell, step = 0, 1.0 / (guide.length - 1)
    for i in range(guide.length):
        while cell + 1 < table.cell_count and cells[cell].cumulative <= i * step * table.cell_mass:
            cell += 1
        guide[i] = cell


@kernel
def _sweep(hull: Hull, table: Table, with_strips: bool) -> None:
    """Stand strips side by side, from left to right."""
    slots, fine = table.slots, table.fine
    slots.count = fine.count = table.cell_count = 0
    slots.fit.fall = fine.fit.fall = table.cell_mass = 0.0
    x, last = hull.density.points[0].x, hull.density.points[hull.count - 1].x
    if hull.traits.piecewise:  # the squeeze reaches beyond the outer points
        x, last = next_float(hull.lower, 1.0), next_float(hull.upper, -1.0)
    elif hull.lattice:
        x, last = next_float(x - 0.5, 1.0), next_float(last + 0.5, -1.0)
    covered, done, i = hull.lower, 0, 0  # `done` pieces lie wholly left of `covered`
    for _ in range(8 * slots.strips.length * with_strips):
        if x >= last or table.cell_count + hull.piece_count - done + 3 > table.cells.length:
            break
        while hull.pieces[i].right <= x:
            i += 1
        has_fine, tier, gap = fine.count < fine.strips.length, slots, inf
        if slots.count < slots.strips.length and not (has_fine and abs(fine.fit.fall) * FINER > 1.0):
            gap = fit_strip(hull, i, x, last, slots.mass, slots.strips[slots.count], slots.fit)
        if has_fine and not gap < _GAP_FOR_FINE:
            fine_gap = fit_strip(hull, i, x, last, fine.mass, fine.strips[fine.count], fine.fit)
            if not gap < min(fine_gap, _WIDEST_GAP):
                tier, gap = fine, fine_gap
        if gap < _WIDEST_GAP:
            if covered < x:
                _add_stretch(hull, table, covered, x)
            _add_cap(table, tier, i, gap)
            x, covered, done = tier.fit.right, tier.fit.right, i
        else:
            x, tier.fit.fall = max(quantile(hull, mass_below(hull, x) + tier.mass / 2), next_float(x, 1.0)), 0.0
    _add_stretch(hull, table, covered, hull.upper)


@kernel
def _add_cap(table: Table, tier: Tier, i: int, gap: float) -> None:
    """A cap is its strip, continued by a sliver and made taller by the gap, less the strip itself."""
    cap, fit = table.cells[table.cell_count], tier.fit
    table.cell_mass += tier.mass * (SLIVER + (1.0 + SLIVER) * gap)
    cap.left, cap.right, cap.top = tier.strips[tier.count].left, fit.right, fit.ceiling
    cap.slope, cap.share = 0.0, fit.share
    cap.strip = (tier.strips.address - table.slots.strips.address) // _STRIP_BYTES + tier.count
    cap.owner, cap.cumulative = i, table.cell_mass
    tier.count += 1
    table.cell_count += 1


@entry
def _add_stretch(hull: Hull, table: Table, left: float, right: float) -> None:
    """Add the whole envelope from `left` to `right`, one cell for each piece."""
    for i in range(locate(hull, left), hull.piece_count):
        piece, cell = hull.pieces[i], table.cells[table.cell_count]
        if piece.left >= right:
            break
        table.cell_mass += cut_piece(hull, piece, max(left, piece.left), min(right, piece.right), cell)
        cell.strip, cell.owner, cell.cumulative = -1, i, table.cell_mass
        table.cell_count += 1
