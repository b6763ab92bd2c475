"""The proof of one box. A single row is a box of no width."""

from ctypes import sizeof
from math import exp, inf, log, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at, ints_at, local, stack_storage
from ..drawing.aliases import lay_aliases
from ..hull.lattice import NARROWEST_STEPS
from ..proof.cell import PROVED, Cell
from ..proof.ends import settle_ends
from ..proof.ordering import sort_cells
from ..proof.splitting import DONE, open_proof, split_cells
from ..search.settling import LARGEST_VALUE, NARROWEST
from ..tape.interpreter import enclose
from ..tape.intervals import LARGEST, Interval, negate
from ..tape.steps import PARTIAL, SMOOTH, Jet
from .state import RECTANGLE_BITS, Tree, middle_of
from .walk import LEAST_GAP, MOST_GAP, Walk, walk_out

_ROUGH_SHARE = 0.5  # the middle row only has to show where the mass is
_OFF_CENTRE = 0.4814  # the middle of a cell is a round number, where a formula may well jump
_TAIL = 0.04  # of the mass, beyond the two places at which the features are compared
_SLIGHT = 1e-4  # neighbours whose joint rectangle holds less of the mass are merged
_walk, _jet, _edges, _CELL_BYTES = local(Walk), local(Jet), stack_storage(40), sizeof(Cell)


@entry
def prove_box(tree: Tree, kept: bool) -> bool:
    """For the span after the last box's. Its rectangles follow the others, and the caller may keep them."""
    proof, walk, width = tree.proof, _walk(), tree.width
    span = floats_at(tree.spans.address + 16 * width * tree.box_count, 2 * width)
    lower, upper = (span[2 * width - 4], span[2 * width - 1]) if tree.clipped else (tree.lower, tree.upper)
    if proof.program.lattice:
        lower, upper = np.floor(lower + 0.5) - 0.5, np.ceil(upper - 0.5) + 0.5
    tree.proofs, tree.next_feature, tree.later_feature = tree.proofs + 1, -1, -1
    _set_box(tree, span, 0, 0)
    start = _prove_middle(tree, max(lower, -tree.end), min(upper, tree.end))
    tree.price = 2.0 * proof.count
    if start < 0:
        return False
    walk.anchor = _place(tree, proof.cells[start], _OFF_CENTRE)
    low, high = _value(tree, walk.anchor)
    narrowest = (NARROWEST_STEPS if proof.program.lattice else NARROWEST) * abs(walk.anchor)
    if not (high - low < proof.policy.noisiest and high + log(narrowest) < proof.squeeze_mass):
        return False
    walk.log_mass, looseness = proof.squeeze_mass - high, _find_loosest_feature(tree, span, walk.anchor)
    walk.gap = min(LEAST_GAP + looseness * looseness / 64, MOST_GAP) if kept else MOST_GAP
    _set_box(tree, span, 0, width)
    walk.offset = negate(_value(tree, walk.anchor))
    if not (walk.offset[1] < LARGEST_VALUE and walk_out(tree, walk, start)):
        return False
    proof.cells.address, proof.count = tree.box_cells.address + _CELL_BYTES * walk.first, walk.stop - walk.first
    proof.cells.length, squeezed = proof.count, 0.0
    for i in range(proof.count):
        squeezed += exp(proof.cells[i].squeeze_mass - walk.log_mass)
    if tree.clipped and (span[2 * width - 4] < span[2 * width - 3] or span[2 * width - 2] < span[2 * width - 1]):
        squeezed *= proof.policy.least_clipped
    proof.squeeze_mass = walk.log_mass + log(squeezed)  # no row has less
    if settle_ends(
        proof, lower if lower > -LARGEST else -inf, upper if upper < LARGEST else inf, tree.end, -walk.offset[1]
    ):
        return False
    _note_reach(tree, walk)
    _lay_rectangles(tree, walk.anchor, walk.log_mass + log(walk.total))
    return True


@kernel
def _note_reach(tree: Tree, walk: Walk) -> None:
    """The proof ends at the first cell, on either side of the mass, that the policy has settled."""
    cells, (lower, upper), before = tree.proof.cells, tree.covered, 0.0
    for i in range(cells.length):
        cell = cells[i]
        if cell.basis == PROVED:
            before += exp(cell.mass - walk.log_mass) / walk.total
        elif before < tree.proof.policy.outside:
            lower = max(lower, cell.right)
        elif before > 1.0 - tree.proof.policy.outside:
            upper = min(upper, cell.left)
    tree.covered, tree.narrowest = (lower, upper), min(tree.narrowest, exp(walk.log_mass))


@kernel
def _set_box(tree: Tree, span: Rows[float], first: int, stop: int) -> None:
    """These features take their whole range, and the others its middle."""
    box, tree.proof.program.begin = tree.proof.program.box, 0
    for j in range(tree.width):
        middle = middle_of(span[2 * j], span[2 * j + 1])
        box[2 * j], box[2 * j + 1] = (span[2 * j], span[2 * j + 1]) if first <= j < stop else (middle, middle)


@kernel
def _value(tree: Tree, x: float) -> Interval:
    jet = _jet()
    enclose(tree.proof.program, x, x, jet)
    return jet.value if jet.state < PARTIAL else (-inf, inf)


@kernel
def _place(tree: Tree, cell: Cell, part: float) -> float:
    """Below which about that part of the cell's mass lies. A straight tail is one cell, however long."""
    x = cell.left * (1.0 - part) + cell.right * part
    if abs(cell.under) * (cell.right - cell.left) > 8.0:
        end, beyond = (cell.right, part) if cell.under > 0.0 else (cell.left, 1.0 - part)
        x = end + log(max(beyond, 0.01)) / cell.under
    return min(np.floor(x + 0.5), cell.right - 0.5) if tree.proof.program.lattice else x


@kernel
def _prove_middle(tree: Tree, lower: float, upper: float) -> int:
    """Gives the heaviest cell, or -1 for anything that Python should look at."""
    proof, edges, count = tree.proof, floats_at(_edges(), 5), 1
    proof.cells, proof.count, edges[0] = tree.middle_cells, 1, lower
    for whole in range(-1, 2):
        edges[count] = cut = whole + proof.program.lattice / 2
        count += lower < cut < upper
    edges[count], edges.length = upper, count + 1
    if not lower < upper:
        return -1
    open_proof(proof, edges)
    if split_cells(proof, _ROUGH_SHARE, True) != DONE:
        return -1
    sort_cells(proof, tree.box_cells)
    usable = abs(proof.squeeze_mass) < LARGEST_VALUE and (tree.allows_undefined or not proof.undefined)
    if not usable or proof.unproved_mass > proof.squeeze_mass + proof.policy.most_dropped:
        return -1
    heaviest = 0
    for i in range(proof.count):
        heaviest = i if proof.cells[i].squeeze_mass > proof.cells[heaviest].squeeze_mass else heaviest
    return heaviest


@kernel
def _quantile(tree: Tree, level: float) -> float:
    proof = tree.proof
    for i in range(proof.count):
        share = exp(proof.cells[i].squeeze_mass - proof.squeeze_mass)
        if level < share:
            return _place(tree, proof.cells[i], level / share)
        level -= share
    return proof.middle


@entry
def _find_loosest_feature(tree: Tree, span: Rows[float], anchor: float) -> float:
    """The one whose range alone loosens the bounds most becomes `next_feature`. Gives by how much."""
    proof, jet, most, shapes = tree.proof, _jet(), 0.0, tree.width - 2 * tree.clipped
    places, second = (_quantile(tree, _TAIL), _quantile(tree, 1.0 - _TAIL)), 0.0
    for j in range(tree.width):
        if span[2 * j] == span[2 * j + 1]:
            continue
        if j >= shapes:  # a bound: by how far into a tail it may push a row
            x = min(max(span[2 * j + (j == shapes)], proof.cells[0].left), proof.cells[proof.count - 1].right)
            _set_box(tree, span, 0, 0)
            reach = (x - anchor) * (1.0 if j == shapes else -1.0)
            looseness = (proof.squeeze_mass - _value(tree, x)[0] - log(reach)) / 8 if reach > proof.spread else 0.0
        else:
            _set_box(tree, span, j, j + 1)
            (low, high), looseness = _value(tree, anchor), 0.0
            for x in places:
                enclose(proof.program, min(x, anchor), max(x, anchor), jet)
                smooth = jet.state == SMOOTH
                enclose(proof.program, x, x, jet)
                by_slope = (
                    (jet.slope[1] - jet.slope[0]) * max(abs(x - anchor), proof.program.lattice) if smooth else inf
                )
                looseness += min(jet.value[1] - jet.value[0] + (high - low), by_slope) if jet.state == SMOOTH else 50.0
        if not looseness <= most:
            tree.later_feature, second = tree.next_feature, most
            tree.next_feature, most = j, looseness if looseness < inf else LARGEST
        elif looseness > second:
            tree.later_feature, second = j, looseness
    tree.later_feature = tree.next_feature if most > 2 * second else tree.later_feature
    return most


@kernel
def _lay_rectangles(tree: Tree, anchor: float, log_unit: float) -> None:
    cells, rectangles, shares, total = tree.proof.cells, tree.rectangles, tree.shares, 0.0
    first = stop = tree.rectangle_count
    low = high = left = nan
    for i in range(cells.length):
        cell = cells[i]
        low, high, settled = min(low, cell.low), max(high, cell.high), cell.basis != PROVED
        if not settled and low < high and exp(high + log(cell.right - left) - log_unit) < _SLIGHT:
            stop -= 1
        else:
            low, high, left = cell.low, cell.high, cell.left
        rectangle, stop = rectangles[stop], stop + 1
        rectangle.left, rectangle.width, rectangle.high = left, cell.right - left, high
        shares[stop - 1].own = exp(high + log(rectangle.width) - log_unit)
        rectangle.squeeze = 1.0 if settled else (exp(low - high) * (1.0 - 1e-15) if low > -inf else 0.0)
        left = nan if settled else left
    for j in range(first, stop):
        total += shares[j].own
    stays, below = floats_at(cells.address, stop - first), 0.0  # the cells are done with
    for j in range(first, stop):
        share, below = shares[j], below + shares[j].own
        share.own, share.cumulative = share.own / total, below / total
        stays[j - first] = share.own * stays.length
    lay_aliases(stays, ints_at(tree.aliases.address + 8 * first, stays.length), RECTANGLE_BITS)
    box = tree.boxes[tree.box_count]
    box.anchor, box.first, box.count = anchor, first, stop - first
