"""Which cells of a proof to split: those whose bounds leave the most mass in their gap (branch and bound)."""

from ctypes import sizeof
from math import exp, inf, log

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, address_of, struct, viewer
from ..hull.state import EPSILON
from ..search.settling import LARGEST_VALUE
from ..tape.steps import Program
from .cell import ESTIMATED, PROVED, SMALLEST, UNRESOLVED, Cell, cut_point, is_noisy, prove_cell, survey_cell

DONE, FULL, HUGE_VALUE = range(3)  # how `split_cells` ends

_SIDES = 4  # towards -inf, -0, +0 and +inf


@struct
class Side(Struct):
    spent: int  # splits of remote cells
    nearest: int  # the nearest remote cell that needs one, or -1


@struct
class Policy(Struct):
    """The thresholds of `_bounds/verdict.py` and `_bounds/tails.py`, which explain them."""

    fringe: float
    fringe_reach: float
    body: float
    body_reach: float
    negligible: float
    estimate_detail: float
    outside: float
    noisiest: float
    least_clipped: float
    contradiction: float
    died_out: float
    most_at_pole: float
    most_dropped: float
    most_dropped_integers: float
    borderline: float
    far: float


@struct
class Proof(Struct):
    program: Program
    policy: Policy
    cells: Rows[Cell]  # linked from the first, which is the leftmost. A split that is interrupted changes nothing
    count: int
    least_gap: float  # between a cell's two lines, below which it is not split
    first_gap: float  # the share of the mass that all gaps together may hold at the opening
    allowance: int  # splits of remote cells, on each side
    far_left: Side
    near_left: Side
    near_right: Side
    far_right: Side
    inner: float  # the magnitudes between which cells are not remote
    outer: float
    squeeze_mass: float  # the log of the mass under the lower lines
    weight: float  # the largest of the cells'
    best: int  # the cell with the highest value at its centre
    unresolved: int  # whether a cell is, that may hold mass
    undefined: int  # whether the formula is, at the centre of any cell
    unproved_mass: float  # its logarithm
    lower: float  # the range of the proof
    upper: float
    middle: float  # about the median, and half the distance between the quartiles
    spread: float
    place: float  # where `ends.py` has met a problem, and the value or the power there
    number: float


_side_at, _SIDE_BYTES = viewer(Side), sizeof(Side)


@kernel
def _on(proof: Proof, side: int) -> Side:
    return _side_at(address_of(proof.far_left) + side * _SIDE_BYTES)


@entry
def open_proof(proof: Proof, edges: Rows[float]) -> None:
    """Make a cell between each pair of edges. None may straddle 0 or 1."""
    proof.count, proof.inner, proof.outer = edges.length - 1, inf, 0.0
    for i in range(proof.count):
        prove_cell(proof.program, proof.cells[i], edges[i], edges[i + 1], inf)
        proof.cells[i].following = i + 1 if i + 1 < proof.count else -1


@entry
def take_totals(proof: Proof, opening: bool) -> None:
    cells = proof.cells
    top = weight = -inf
    proof.best = 0
    for i in range(proof.count):
        top, weight = max(top, cells[i].squeeze_mass), max(weight, cells[i].weight)
        if cells[i].seen > cells[proof.best].seen:
            proof.best = i
    total, inner, outer = 0.0, 1.0 / proof.policy.body_reach, proof.policy.body_reach
    for i in range(proof.count):
        cell = cells[i]
        if cell.squeeze_mass > top - proof.policy.body * 2:
            total += exp(cell.squeeze_mass - top)
        if cell.weight > weight - proof.policy.fringe:
            reach = proof.policy.body_reach if cell.weight > weight - proof.policy.body else proof.policy.fringe_reach
            inner, outer = min(inner, _near(cell) / reach), max(outer, _far(cell) * reach)
    if weight == -inf or not opening:
        inner, outer = 0.0, inf
    if outer > 2 * proof.outer or inner < proof.inner / 2:
        for side in range(_SIDES):
            _on(proof, side).spent = 0
    proof.squeeze_mass, proof.weight, proof.inner, proof.outer = top + log(max(total, 1.0)), weight, inner, outer


@kernel
def _near(cell: Cell) -> float:
    return min(abs(cell.left), abs(cell.right))


@kernel
def _far(cell: Cell) -> float:
    return max(abs(cell.left), abs(cell.right))


@kernel
def _side(proof: Proof, cell: Cell) -> int:
    """On which side a cell is remote, or -1."""
    if _near(cell) >= proof.outer:
        return 0 if cell.left < 0.0 else 3
    return (1 if cell.left < 0.0 else 2) if _far(cell) <= proof.inner else -1


@kernel
def _in_the_dark(proof: Proof, cell: Cell) -> bool:
    return is_noisy(cell) and cell.mass > proof.squeeze_mass - proof.policy.negligible


@entry
def split_cells(proof: Proof, share: float, opening: bool) -> int:
    """Split until no gap holds more than `share` of the mass. The `opening` call also settles the ends."""
    cells = proof.cells
    for _ in range(8 * cells.length):  # each pass splits a cell, or settles what one rests on
        take_totals(proof, opening)
        if cells[proof.best].seen >= LARGEST_VALUE:
            return HUGE_VALUE
        enough, worst = proof.squeeze_mass + log(min(share, proof.first_gap / proof.count) if opening else share), -inf
        for i in range(proof.count):
            if not cells[i].final and _side(proof, cells[i]) < 0 and (opening or cells[i].basis == PROVED):
                worst = max(worst, cells[i].gap_mass)
        urgent, busy = max(enough, min(worst, proof.weight) - 3.0 - 1e-9 * abs(proof.weight)), False
        for side in range(_SIDES):
            _on(proof, side).nearest = -1
        for i in range(proof.count):
            cell, side = cells[i], _side(proof, cells[i])
            if cell.final or not (opening or cell.basis == PROVED):
                continue
            if side >= 0:
                if _wanted_afar(proof, cell, enough):
                    _nominate(proof, i, side)
            elif cell.gap_mass > urgent or (opening and worst <= enough and (cell.basis or _in_the_dark(proof, cell))):
                busy = True
                if not _work_on(proof, i, opening, False):
                    return FULL
        for side in range(0 if busy else _SIDES):
            if _on(proof, side).nearest >= 0:
                busy = True
                _on(proof, side).spent += 1
                if not _work_on(proof, _on(proof, side).nearest, True, _on(proof, side).spent > proof.allowance):
                    return FULL
        if not busy:
            return DONE
    return FULL


@kernel
def _wanted_afar(proof: Proof, cell: Cell, enough: float) -> bool:
    if cell.basis == ESTIMATED:
        return cell.mass > proof.squeeze_mass - proof.policy.estimate_detail and _far(cell) > 2 * _near(cell)
    return cell.gap_mass > enough or _in_the_dark(proof, cell)


@kernel
def _nominate(proof: Proof, i: int, side: int) -> None:
    """The nearest goes first, so that a hopeless end cannot starve the search for a distant mode."""
    other = _on(proof, side).nearest
    if other < 0 or (proof.cells[i].left > proof.cells[other].left) == (side % 2 == 0):
        _on(proof, side).nearest = i


@entry
def _work_on(proof: Proof, i: int, opening: bool, estimate: bool) -> bool:
    """Split a cell, or find that this is no use. False if there is no room."""
    cells, cell = proof.cells, proof.cells[i]
    if proof.program.lattice and cell.right - cell.left == 1.0:
        cell.final, cell.basis = 1, PROVED if cell.mass < inf else UNRESOLVED
        return True
    if cell.mass - cell.squeeze_mass < proof.least_gap:
        cell.final = 1
        return True
    if _far(cell) <= 4 * SMALLEST or cell.right - cell.left <= 4 * EPSILON * _far(cell):
        cell.final = 1
        if opening and not cell.mass < cell.weight + 5.0:
            cell.basis = UNRESOLVED
        return True
    estimate &= cell.basis == PROVED
    if estimate or is_noisy(cell):
        if survey_cell(proof.program, cell, estimate):
            cell.final, cell.basis = 1, UNRESOLVED if opening else PROVED
        if cell.final or estimate:
            return True
    elif cell.mass - cell.squeeze_mass <= 4 * cell.noise and abs(cell.over) * (cell.right - cell.left) < 64.0:
        cell.final = 1  # on a steeper cell the mass lies far from the centre, whose noise says nothing of it
        return True
    if proof.count + 2 > cells.length:
        return False
    cut, right, left = cut_point(proof.program, cell), cells[proof.count], cells[proof.count + 1]
    ceiling = cell.high + abs(cell.over) * (cell.right - cell.left) if cell.basis == PROVED else inf
    prove_cell(proof.program, left, cell.left, cut, ceiling)
    prove_cell(proof.program, right, cut, cell.right, ceiling)
    left.following, right.following = proof.count, cell.following
    cells[i] = left
    proof.count += 1
    return True
