"""The equal-area table: rectangles under the squeeze, and cells for the rest of the envelope.

Every slot stands for the same mass. Most hold one rectangle, in which any point is a draw. The spare
slots together hold the cells: the cap over each rectangle, the stretches that have no rectangle,
and padding, which always rejects.
"""

from math import exp, inf, log, nan

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.structs import Rows, Struct, struct
from ..hull.envelope import cut_piece, locate, mass_below, quantile, squeeze
from ..hull.noise import ROUNDING
from ..hull.segments import height
from ..hull.state import PIECE_BYTES, Hull, Piece

_TALLEST_CAP = 1.5  # in log-density; under a taller one a rectangle is no gain
_USUAL_WASTE = 1.1  # times log(size): the slots by which the caps overshoot the envelope, for one mode
_ATTEMPTS = 64
_SLOTS_PER_GUIDE = 4


@struct
class Table(Struct):
    edges: Rows[float]  # slot i reaches from edge i to edge i + 1, and is spare if either is NaN
    cells: Rows[Piece]  # one for each rectangle and for each piece of the hull, and some for the stretches between
    guide: Rows[int]  # the cell at even steps through the spare mass, whose number is a power of two
    rectangles: int
    edge_count: int
    cell_count: int
    unit: float  # the mass of one slot
    cell_mass: float
    spare_mass: float  # the cells and the padding


def table_floats(size: int, pieces: int) -> int:
    """The length of the array that a table of so many slots needs."""
    return size + size // _SLOTS_PER_GUIDE + 2 + (size + size // 8 + 64 + pieces) * PIECE_BYTES // 8


@entry
def build_table(hull: Hull, table: Table, size: int, storage: Rows[float]) -> None:
    """Fill the table, with nearly the smallest unit for which everything fits."""
    edges, guide, cells = table.edges, table.guide, table.cells
    edges.address, edges.length = storage.address, size + 1
    guide.address, guide.length = edges.address + 8 * edges.length, size // _SLOTS_PER_GUIDE + 1
    cells.address = guide.address + 8 * guide.length
    cells.length = 8 * (storage.length - edges.length - guide.length) // PIECE_BYTES
    table.unit = hull.area * (1.0 + _USUAL_WASTE * log(float(size)) / size) / size
    for attempt in range(_ATTEMPTS):
        _sweep(hull, table, size - 2 if attempt < _ATTEMPTS - 1 else 0)
        needed = table.rectangles + table.cell_mass / table.unit
        if needed <= size:
            break
        table.unit *= (needed + 2 + attempt * attempt) / size
    for i in range(table.edge_count, size + 1):
        edges[i] = nan
    table.spare_mass = (size - table.rectangles) * table.unit
    cell, step = 0, 1.0 / (guide.length - 1)
    for i in range(guide.length):
        while cell + 1 < table.cell_count and cells[cell].cumulative <= i * step * table.spare_mass:
            cell += 1
        guide[i] = cell


@kernel
def _sweep(hull: Hull, table: Table, most: int) -> None:
    """Stand rectangles side by side, from left to right, until there are `most` edges."""
    table.rectangles = table.edge_count = table.cell_count = 0
    table.cell_mass = 0.0
    x, last = hull.density.points[0].x, hull.density.points[hull.count - 1].x
    if hull.traits.tiled:  # the squeeze reaches beyond the outer points
        x, last = next_float(hull.lower, 1.0), next_float(hull.upper, -1.0)
    elif hull.lattice:
        x, last = next_float(x - 0.5, 1.0), next_float(last + 0.5, -1.0)
    covered, done, i, fall = hull.lower, 0, 0, 0.0  # `done` pieces lie wholly left of `covered`
    margin = 1e-6 + ROUNDING * abs(hull.top)
    for _ in range(4 * table.edges.length):
        if x >= last or table.edge_count >= most or table.cell_count + hull.piece_count - done + 3 > table.cells.length:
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
            x, covered, done = right, right, i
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
    edges, count, cap = table.edges, table.edge_count, table.cells[table.cell_count]
    if count == 0 or edges[count - 1] != left:
        if count:
            edges[count] = nan
            count += 1
        edges[count] = left
        count += 1
    edges[count], table.edge_count = right, count + 1
    box = (right - left) * exp(ceiling - hull.top)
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
