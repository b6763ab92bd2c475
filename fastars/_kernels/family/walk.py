"""Flat bounds for all rows of a box, by a walk outward from its anchor.

A row's constant varies far more over a box than its shape does. So the walk bounds h(x) - h(anchor), by integrating
the enclosures of the slope. The enclosure of the value serves wherever it is better, as at jumps and in tails.
"""

from math import exp, inf, log, nan, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, floats_at, local, stack_storage, struct
from ..hull.state import EPSILON
from ..proof.cell import NOTHING, PROVED, SMALLEST, UNRESOLVED, Cell, cut_point
from ..tape.interpreter import enclose
from ..tape.intervals import EVERYTHING, Interval, add, meet, multiply, scale, square
from ..tape.steps import PARTIAL, SMOOTH, UNDEFINED, Jet
from .state import MOST_RECTANGLES, Tree

LEAST_GAP, MOST_GAP = 2e-3, 0.04  # for one cell of a narrow box, and of a wide one
_LOOSEST = 2000.0  # an envelope with so many times the middle row's mass is given up
_MOST_PARTS, _MOST_POLES, _DEEPEST = 16, 32, 256


@struct
class Walk(Struct):
    anchor: float
    offset: Interval  # minus the formula there
    gap: float  # the share of the mass that one cell's width may cost
    log_mass: float  # of the middle row, less its own value there
    total: float  # the envelope's mass so far, over that
    first: int  # the cells so far, which grow from the middle of their room
    stop: int
    poles: int
    at: float  # a place where the difference is known to lie in `level`
    level: Interval
    centre: float  # of the latest enclosure, and the difference there
    central: Interval
    jet: Jet


_cell, _pending = local(Cell), stack_storage(8 * _DEEPEST)


@kernel
def _change(jet: Jet, run: Interval) -> Interval:
    """From the centre, by Taylor's theorem."""
    return add(multiply(jet.central_slope, run), multiply(jet.curvature, scale(square(run), 0.5)))


@entry
def _difference(walk: Walk, left: float, right: float) -> Interval:
    """On a part of the latest enclosure."""
    jet = walk.jet
    known = add(jet.value, walk.offset)
    if jet.state != SMOOTH:
        return known if jet.state < PARTIAL else (-inf, known[1] if jet.state < UNDEFINED else -inf)
    known = meet(known, add(walk.level, multiply(jet.slope, add((left, right), (-walk.at, -walk.at)))))
    return meet(known, add(walk.central, _change(jet, add((left, right), (-walk.centre, -walk.centre)))))


@entry
def _enclose_to(tree: Tree, walk: Walk, x: float) -> None:
    enclose(tree.proof.program, min(walk.at, x), max(walk.at, x), walk.jet)
    tree.price += 1.0
    walk.centre = walk.at / 2 + x / 2
    low, high = _change(walk.jet, add((walk.at, walk.at), (-walk.centre, -walk.centre)))
    integrated = add(walk.level, (-high, -low)) if walk.jet.state == SMOOTH else EVERYTHING
    walk.central = meet(add(walk.jet.central_value, walk.offset), integrated)


@kernel
def _rise(jet: Jet, run: float) -> float:
    """About how far the value moves. Under fast ripples the slope says little."""
    return min(max(-jet.slope[0], jet.slope[1]) * run, jet.value[1] - jet.value[0])


@kernel
def _blur(jet: Jet, radius: float) -> float:
    """About how much of a cell's mass its halves would spare."""
    above, below = jet.value[1] - jet.central_value[1], jet.central_value[0] - jet.value[0]
    if jet.state != SMOOTH:  # it may be the box that blurs a jump, and then narrow cells are no use
        blur = max(above, below if jet.central_value[0] > NOTHING else 0.0, 0.03)
    else:
        bend = (jet.curvature[1] - jet.curvature[0]) * radius * radius / 2
        blur = max(min(above + below, bend), _rise(jet, radius) / 8)
    return blur if blur < 1.0 else 1.0


@kernel
def _has_room(walk: Walk) -> bool:
    return min(walk.first, MOST_RECTANGLES - walk.stop) > _MOST_PARTS


@kernel
def walk_out(tree: Tree, walk: Walk, start: int) -> bool:
    """Along the middle row's cells, from the one that holds the anchor. False if the box is too wide."""
    while True:  # twice at most
        walk.total, walk.poles, walk.first, walk.stop = 0.0, 0, MOST_RECTANGLES // 2, MOST_RECTANGLES // 2
        if _walk_side(tree, walk, start, 1) and _walk_side(tree, walk, start, -1):
            return True
        if _has_room(walk) or walk.gap >= MOST_GAP:
            return False
        walk.gap = MOST_GAP  # a loose box still beats a proof for each row


@entry
def _walk_side(tree: Tree, walk: Walk, start: int, side: int) -> bool:
    proof, jet, pending, cell = tree.proof, walk.jet, floats_at(_pending(), _DEEPEST), _cell()
    inset = proof.program.lattice / 2
    near, walk.at, walk.level, cell.mass, cell.squeeze_mass = walk.anchor - inset, walk.anchor, (0.0, 0.0), inf, 0.0
    for i in range(start, proof.count if side > 0 else -1, side):
        guide = proof.cells[i]
        pending[0], depth = guide.right if side > 0 else guide.left, 1
        while depth and near != pending[0]:  # each turn adds a cell or goes deeper, and both are limited
            far = pending[depth - 1]
            if walk.at != near + side * inset:  # from one integer to the next
                _enclose_to(tree, walk, near + side * inset)
                walk.level = _difference(walk, near + side * inset, near + side * inset)
                walk.at = near + side * inset
            end, cell.left, cell.right = far - side * inset, min(near, far), max(near, far)
            _enclose_to(tree, walk, end)
            high, size = _difference(walk, min(walk.at, end), max(walk.at, end))[1], max(abs(near), abs(far))
            share = exp(high + log(cell.right - cell.left) - walk.log_mass) / max(walk.total, 1.0)
            remote = size > proof.policy.far or guide.basis != PROVED
            last = cell.right - cell.left <= max(4 * EPSILON * size, 4 * SMALLEST, 2 * inset)
            if share < 1e-20 or (
                not remote and (share * _blur(jet, abs(end - walk.at) / 2) < walk.gap or (last and inset))
            ):
                parts = sqrt(share * min(_rise(jet, abs(end - walk.at)), 8.0) / walk.gap)
                _lay(tree, walk, near, far, 1 + int(parts) if parts < _MOST_PARTS else _MOST_PARTS)
            elif last or guide.basis != PROVED or _is_lost(tree, jet, guide, min(abs(near), abs(far))):
                _add(tree, walk, near, far, EVERYTHING).basis = UNRESOLVED
                walk.poles += last
            elif remote and share < walk.gap and guide.mass > proof.squeeze_mass - proof.policy.negligible:
                _lay(tree, walk, near, far, 1)
            elif depth < _DEEPEST:
                pending[depth], depth = cut_point(proof.program, cell), depth + 1
                continue
            else:
                return False
            walk.level = _difference(walk, end, end)
            walk.at, near, depth = end, far, depth - 1
            if not (walk.total < _LOOSEST and walk.poles < _MOST_POLES and _has_room(walk)):
                return False
    return True


@kernel
def _is_lost(tree: Tree, jet: Jet, guide: Cell, distance: float) -> bool:
    """Whether some rows overflow, where the middle one has died out."""
    proof = tree.proof
    overflows = not jet.central_value[1] - jet.central_value[0] < inf
    return overflows and distance > proof.policy.far and guide.mass < proof.squeeze_mass - proof.policy.body


@entry
def _lay(tree: Tree, walk: Walk, near: float, far: float, parts: int) -> None:
    """Cut the latest enclosure into flat cells."""
    lattice, start = tree.proof.program.lattice, near
    for part in range(1, parts + 1):
        stop = far if part == parts else near + (far - near) * (part / parts)
        stop = np.floor(stop) + 0.5 if lattice else stop
        if stop != start:
            bounds = _difference(walk, min(start, stop) + lattice / 2, max(start, stop) - lattice / 2)
            walk.total += exp(_add(tree, walk, start, stop, bounds).mass - walk.log_mass)
            start = stop


@kernel
def _add(tree: Tree, walk: Walk, near: float, far: float, bounds: Interval) -> Cell:
    walk.first, walk.stop = walk.first - (far < near), walk.stop + (far > near)
    cell = tree.box_cells[walk.first if far < near else walk.stop - 1]
    cell.left, cell.right, cell.basis, cell.seen = min(near, far), max(near, far), PROVED, nan
    cell.low, cell.high = bounds if bounds[1] > NOTHING else (-inf, -inf)
    log_width = log(cell.right - cell.left)
    cell.mass, cell.squeeze_mass = cell.high + log_width, cell.low + log_width
    return cell
