"""From the cells of a proof, as they were split, to the points of a hull."""

from math import exp, inf, isnan, log

from ..._native.jit import entry, kernel
from ..._native.structs import Rows
from ..hull.intersections import weigh_pieces
from ..hull.segments import set_segment
from ..hull.state import Hull
from .cell import ESTIMATED, PROVED, UNRESOLVED, Cell
from .splitting import Proof, take_totals


@entry
def sort_cells(proof: Proof, ordered: Rows[Cell]) -> None:
    """Put the cells in order, with the help of as much room again, and sum up what they rest on."""
    cells, at = proof.cells, 0
    for i in range(proof.count):
        ordered[i] = cells[at]
        at = ordered[i].following
    for i in range(proof.count):
        cells[i] = ordered[i]
        cell = cells[i]
        cell.following = i + 1 if i + 1 < proof.count else -1
        if cell.basis == UNRESOLVED and -inf < cell.mass < proof.squeeze_mass - proof.policy.negligible:
            cell.basis = PROVED
    take_totals(proof, False)
    for side in range(2):
        _drop_end(proof, proof.count - 1 if side else 0, -1 if side else 1)
    _sum_up(proof)


@kernel
def _drop_end(proof: Proof, end: int, inward: int) -> None:
    """Empty the unresolved cells at one end, if the density has died out before them and is not known to return."""
    cells, run, surely_there = proof.cells, 0, -inf
    while run < proof.count and cells[end + run * inward].basis == UNRESOLVED:
        surely_there, run = max(surely_there, cells[end + run * inward].squeeze_mass), run + 1
    if 0 < run < proof.count - 1 and surely_there < proof.squeeze_mass - proof.policy.died_out:
        outer, inner = cells[end + run * inward], cells[end + (run + 1) * inward]
        if (
            outer.mass < proof.squeeze_mass - proof.policy.died_out
            and outer.weight <= inner.weight
            and outer.noise < inf
        ):
            for i in range(run):
                cell = cells[end + i * inward]
                cell.high = cell.low = cell.mass = cell.squeeze_mass = cell.gap_mass = -inf
                cell.over = cell.under = 0.0


@kernel
def _sum_up(proof: Proof) -> None:
    cells, total, unproved = proof.cells, 0.0, 0.0
    for i in range(proof.count):
        total += exp(cells[i].squeeze_mass - proof.squeeze_mass)
    proof.lower, proof.upper, proof.unresolved, proof.undefined = -inf, inf, 0, 0
    before = first_quartile = 0.0
    for i in range(proof.count):
        cell = cells[i]
        after = before + exp(cell.squeeze_mass - proof.squeeze_mass) / total
        if before < 0.25:
            first_quartile = cell.left
        if before < 0.5:
            proof.middle = cell.left / 2 + cell.right / 2
        if before < 0.75:
            proof.spread = cell.right / 2 - first_quartile / 2
        if cell.basis != PROVED:
            proof.lower = cell.right if before < proof.policy.outside else proof.lower
            proof.upper = min(proof.upper, cell.left) if after > 1.0 - proof.policy.outside else proof.upper
            unproved += exp(cell.mass - proof.squeeze_mass) if cell.basis == ESTIMATED else 0.0
        proof.unresolved |= cell.basis == UNRESOLVED and cell.mass > -inf
        proof.undefined |= isnan(cell.noise)
        before = after
    proof.unproved_mass = proof.squeeze_mass + log(unproved)


@entry
def lay_cells(hull: Hull, cells: Rows[Cell], log_unit: float) -> None:
    """Make sorted cells the points and the pieces of a hull. A `log_unit` of NaN stands for their largest log-mass."""
    hull.count, hull.peak, top, heaviest = cells.length, 0, -inf, -inf
    for j in range(cells.length):
        cell, point, piece = cells[j], hull.density.points[j], hull.pieces[j]
        point.x, point.value, point.ahead, point.behind = cell.left / 2 + cell.right / 2, cell.seen, inf, -inf
        point.high, point.over_left, point.over_right = cell.high, cell.over, cell.over
        point.low, point.under_left, point.under_right = cell.low, cell.under, cell.under
        set_segment(piece, 0.0, point.x, cell.high, cell.over, cell.left, cell.right)
        piece.owner, top, heaviest = j, max(top, piece.top), max(heaviest, cell.mass)
        if cell.seen > cells[hull.peak].seen:
            hull.peak = j
    hull.lower, hull.upper, hull.best = cells[0].left, cells[cells.length - 1].right, cells[hull.peak].seen
    weigh_pieces(hull, cells.length, top, heaviest if isnan(log_unit) else log_unit)
    hull.built = 1
