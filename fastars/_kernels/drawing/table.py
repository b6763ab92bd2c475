"""The equal-area table: strips under the squeeze, and cells for the rest of the envelope.

Every slot stands for the same mass. Most hold one strip, in which any point is a draw. The spare
slots together hold the cells: the cap over each strip, the stretches that have no strip,
and padding, which always rejects.
"""

from ctypes import sizeof
from math import nan

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.structs import Rows, Struct, local, struct
from ..hull.envelope import cut_piece, locate, mass_below, quantile
from ..hull.state import PIECE_BYTES, Hull, Piece
from .strips import SLIVER, Fit, Strip, fit_strip

_USUAL_WASTE = 1.0  # the slots by which the caps overshoot the envelope, for one mode
_ATTEMPTS = 64
_SLOTS_PER_GUIDE = 4
_STRIP_BYTES = sizeof(Strip)
_fit = local(Fit)


@struct
class Table(Struct):
    slots: Rows[Strip]  # their number is a power of two
    cells: Rows[Piece]  # one for each strip and for each piece of the hull, and some for the stretches between
    guide: Rows[int]  # the cell at even steps through the spare mass, whose number is a power of two
    strips: int  # they take the first slots
    cell_count: int
    unit: float  # the mass of one slot
    cell_mass: float
    spare_mass: float  # the cells and the padding


def table_floats(size: int, pieces: int) -> int:
    """The length of the array that a table of so many slots needs."""
    return (size * _STRIP_BYTES + (size + size // 8 + 64 + pieces) * PIECE_BYTES) // 8 + size // _SLOTS_PER_GUIDE + 2


@entry
def build_table(hull: Hull, table: Table, size: int, storage: Rows[float]) -> None:
    """Fill the table, with nearly the smallest unit for which everything fits."""
    slots, guide, cells = table.slots, table.guide, table.cells
    slots.address, slots.length = storage.address, size
    guide.address, guide.length = slots.address + _STRIP_BYTES * size, size // _SLOTS_PER_GUIDE + 1
    cells.address = guide.address + 8 * guide.length
    cells.length = (storage.address + 8 * storage.length - cells.address) // PIECE_BYTES
    table.unit = hull.area * (1.0 + _USUAL_WASTE / size) / size
    for attempt in range(_ATTEMPTS):
        _sweep(hull, table, size if attempt < _ATTEMPTS - 1 else 0)
        needed = table.strips + table.cell_mass / table.unit
        if needed <= size:
            break
        table.unit *= (needed + 0.3 + attempt * attempt) / size
    for i in range(table.strips, size):
        slots[i].left, slots[i].pace = nan, -0.0
    table.spare_mass = (size - table.strips) * table.unit
    cell, step = 0, 1.0 / (guide.length - 1)
    for i in range(guide.length):
        while cell + 1 < table.cell_count and cells[cell].cumulative <= i * step * table.spare_mass:
            cell += 1
        guide[i] = cell


@kernel
def _sweep(hull: Hull, table: Table, most: int) -> None:
    """Stand up to `most` strips side by side, from left to right."""
    table.strips = table.cell_count = 0
    table.cell_mass = 0.0
    x, last = hull.density.points[0].x, hull.density.points[hull.count - 1].x
    if hull.traits.tiled:  # the squeeze reaches beyond the outer points
        x, last = next_float(hull.lower, 1.0), next_float(hull.upper, -1.0)
    elif hull.lattice:
        x, last = next_float(x - 0.5, 1.0), next_float(last + 0.5, -1.0)
    covered, done, i, fit = hull.lower, 0, 0, _fit()  # `done` pieces lie wholly left of `covered`
    fit.fall = 0.0
    for _ in range(4 * table.slots.length):
        if x >= last or table.strips >= most or table.cell_count + hull.piece_count - done + 3 > table.cells.length:
            break
        while hull.pieces[i].right <= x:
            i += 1
        if fit_strip(hull, i, x, last, table.unit, table.slots[table.strips], fit):
            if covered < x:
                _add_stretch(hull, table, covered, x)
            _add_cap(table, i, x, fit)
            x, covered, done = fit.right, fit.right, i
        else:
            x = max(quantile(hull, mass_below(hull, x) + table.unit / 2), next_float(x, 1.0))
            fit.fall = 0.0
    _add_stretch(hull, table, covered, hull.upper)


@kernel
def _add_cap(table: Table, i: int, left: float, fit: Fit) -> None:
    """A cap is its strip, continued by a sliver and made taller by the excess, less the strip itself."""
    cap = table.cells[table.cell_count]
    table.cell_mass += table.unit * (SLIVER + (1.0 + SLIVER) * fit.excess)
    cap.left, cap.right, cap.top, cap.slope, cap.share = left, fit.right, fit.ceiling, 0.0, fit.share
    cap.strip, cap.owner, cap.cumulative = table.strips, i, table.cell_mass
    table.strips += 1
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
