"""The equal-area table: rectangles under the squeeze, and cells for the rest of the envelope.

Every slot stands for the same mass. Most hold one rectangle, in which any point is a draw. The spare
slots together hold the cells: the cap over each rectangle, the stretches that have no rectangle,
and padding, which always rejects.
"""

from math import exp, inf, nan

from .._native.jit import entry, kernel
from .._native.machine import next_float
from .._native.structs import Rows, Struct, struct
from .hull import cut_piece, locate, mass_below, quantile, squeeze
from .noise import ROUNDING
from .segment import height
from .state import Hull, Piece

_TALLEST_CAP = 1.5  # in log-density; under a taller one a rectangle is no gain
_USUAL_WASTE = 10  # slots by which the caps overshoot the envelope, for a density with one mode
_ATTEMPTS = 64


@struct
class Slot(Struct):
    left: float  # NaN in a spare slot
    width: float


@struct
class Table(Struct):
    slots: Rows[Slot]  # a power of two of them
    cells: Rows[Piece]  # room for two for each slot, and one for each piece of the hull
    rectangles: int
    cell_count: int
    unit: float  # the mass of one slot
    cell_mass: float


@entry
def build_table(hull: Hull, table: Table, slots: Rows[Slot], cells: Rows[Piece]) -> None:
    """Fill the table, with nearly the smallest unit for which everything fits."""
    table.slots, table.cells = slots, cells
    size = slots.length
    table.unit = hull.area * (1.0 + _USUAL_WASTE / size) / size
    for attempt in range(_ATTEMPTS):
        _sweep(hull, table, size - 1 if attempt < _ATTEMPTS - 1 else 0)
        needed = table.rectangles + table.cell_mass / table.unit
        if needed <= size:
            break
        table.unit *= (needed + 2 + attempt * attempt) / size
    for i in range(table.rectangles, size):
        table.slots[i].left = table.slots[i].width = nan


@kernel
def _sweep(hull: Hull, table: Table, most: int) -> None:
    """Stand up to `most` rectangles side by side, from left to right."""
    table.rectangles = table.cell_count = 0
    table.cell_mass = 0.0
    x, last = hull.density.points[0].x, hull.density.points[hull.count - 1].x
    covered, i, fall = hull.lower, 0, 0.0
    margin = 1e-6 + ROUNDING * abs(hull.top)
    for _ in range(4 * table.slots.length):
        if x >= last or table.rectangles == most:
            break
        while hull.pieces[i].right <= x:
            i += 1
        start = squeeze(hull, hull.pieces[i], x)
        fits, right, ceiling = False, x, inf
        for _ in range(4):
            # Where the squeeze falls, a lower rectangle is wider and falls further still: guess beyond.
            floor = start - fall * (1.0 + 2.0 * fall) - margin
            right = next_float(x + table.unit * exp(hull.top - floor), 1.0)
            if not right <= last:
                break
            least, ceiling = _extremes(hull, i, x, right, floor + _TALLEST_CAP)
            fall = start - least
            fits = least >= floor + margin / 2 and ceiling < floor + _TALLEST_CAP
            if fits or not fall < 1.0:
                break
        if fits:
            if covered < x:
                _add_stretch(hull, table, covered, x)
            _add_rectangle(hull, table, i, x, right, ceiling)
            x = covered = right
        else:
            x = max(quantile(hull, mass_below(hull, x) + table.unit / 2), next_float(x, 1.0))
            fall = 0.0
    _add_stretch(hull, table, covered, hull.upper)


@kernel
def _extremes(hull: Hull, i: int, left: float, right: float, enough: float) -> tuple[float, float]:
    """The lowest squeeze and the highest envelope from `left`, in piece i, to `right`."""
    least, most = inf, -inf
    while True:
        piece = hull.pieces[i]
        end = min(piece.right, right)
        least = min(least, min(squeeze(hull, piece, left), squeeze(hull, piece, end)))
        owner = hull.density.points[piece.owner]
        if left < owner.x < end:
            least = min(least, owner.low)
        most = max(most, height(piece, hull.c, end if piece.slope > 0.0 else left))
        if end >= right or most > enough:
            return least, most
        left = end
        i += 1


@kernel
def _add_rectangle(hull: Hull, table: Table, i: int, left: float, right: float, ceiling: float) -> None:
    slot, cap = table.slots[table.rectangles], table.cells[table.cell_count]
    slot.left, slot.width = left, right - left
    box = slot.width * exp(ceiling - hull.top)
    cap.left, cap.right, cap.top, cap.slope, cap.share = left, right, ceiling, 0.0, 0.0
    table.cell_mass += box - table.unit
    cap.floor, cap.owner, cap.cumulative = table.unit / box, i, table.cell_mass
    table.rectangles += 1
    table.cell_count += 1


@entry
def _add_stretch(hull: Hull, table: Table, left: float, right: float) -> None:
    """Add the whole envelope from `left` to `right`, one cell for each piece."""
    for i in range(locate(hull, left), hull.piece_count):
        piece, cell = hull.pieces[i], table.cells[table.cell_count]
        if piece.left >= right:
            break
        table.cell_mass += cut_piece(hull, piece, max(left, piece.left), min(right, piece.right), cell)
        cell.floor, cell.owner, cell.cumulative = 0.0, i, table.cell_mass
        table.cell_count += 1
