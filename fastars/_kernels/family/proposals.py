"""Finding a row's box, and one proposal from it."""

from math import inf, isnan, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Word, floats_at, local
from ..._native.vectors import lane_of
from ..drawing.uniforms import next_fraction, seed, seed_lane
from ..hull.evaluation import python_shim
from ..hull.state import UniformStream
from .proving import LEAST_CLIPPED
from .state import MOST_STAIRS, STAIR_BITS, STAY_BITS, Box, Branch, Drawer, Fractions, Tree

_BLIND_TRIES = 3  # from the whole box, each a quarter of the cost of cutting it to a row's bounds
FRACTIONS, _stream = Fractions.LANES, local(UniformStream)


@kernel
def step_down(branches: Rows[Branch], at: int, row: int) -> int:
    branch = branches[at]
    return branch.child + (floats_at(row + 8 * branch.key, 1)[0] >= branch.cut)


@kernel
def holds(tree: Tree, ranges: Rows[float], number: int, row: int) -> bool:
    """Whether a row lies in one of `tree.ranges` or `tree.spans`."""
    keys, first, inside = floats_at(row, tree.width), 2 * tree.width * max(number, 0), number >= 0
    for j in range(tree.width):
        inside &= (ranges[first + 2 * j] <= keys[j]) & (keys[j] <= ranges[first + 2 * j + 1])
    return inside


@entry
def seed_drawer(drawer: Drawer, key: Rows[Word], block: int, lane: int) -> None:
    source, drawer.unused = _stream(), 0
    seed(source, key, block, lane)
    for i in range(FRACTIONS):
        seed_lane(lane_of(drawer.streams, i), source)


@entry
def renew_fractions(drawer: Drawer, count: int) -> None:
    for i in range((count + 7) & -8):  # whole vectors
        made, stream = lane_of(drawer.fractions, i), lane_of(drawer.streams, i)
        made.choice, made.place, made.height = next_fraction(stream), next_fraction(stream), next_fraction(stream)
    drawer.unused = count


@kernel
def _next_fractions(drawer: Drawer) -> Fractions:
    if not drawer.unused:
        renew_fractions(drawer, FRACTIONS)
    drawer.unused -= 1
    return lane_of(drawer.fractions, drawer.unused)


@kernel
def choose(aliases: Rows[int], box: Box, choice: float) -> int:
    place = int(choice * (1 << STAY_BITS) * box.count)
    j, depth = place >> STAY_BITS, place & (1 << STAY_BITS) - 1
    alias = aliases[box.first + j]
    return box.first + select(depth < alias >> STAIR_BITS, j, alias & MOST_STAIRS - 1)


@kernel
def place_on(left: float, width: float, lattice: int, part: float) -> float:
    return left + 0.5 + np.floor(part * width) if lattice else left + part * width


@kernel
def propose(tree: Tree, drawer: Drawer, box: Box, row: int) -> tuple[float, int, float]:
    """A place, its stair, and a part of its height. The place is NaN if the box is no use within the row's bounds."""
    stairs, keys, lattice = tree.stairs, floats_at(row, tree.width), tree.proof.program.lattice
    for _ in range(_BLIND_TRIES):
        fractions = _next_fractions(drawer)
        j = choose(tree.aliases, box, fractions.choice)
        x = place_on(stairs[j].left, stairs[j].width, lattice, fractions.place)
        if not tree.clipped or (keys[tree.width - 2] < x) & (x < keys[tree.width - 1]):
            return x, j, fractions.height
    return propose_within(tree, drawer, box, row)


@kernel
def propose_within(tree: Tree, drawer: Drawer, box: Box, row: int) -> tuple[float, int, float]:
    """The same, from the part of the box within a row's own bounds."""
    fractions = _next_fractions(drawer)
    j, left, width = _choose_within(tree, box, row, fractions.choice)
    return place_on(left, width, tree.proof.program.lattice, fractions.place), j, fractions.height


@entry
def _choose_within(tree: Tree, box: Box, row: int, choice: float) -> tuple[int, float, float]:
    """A stair, and the left end and the width of its part within a row's own bounds."""
    stairs, keys, first, last, count = tree.stairs, floats_at(row, tree.width), box.first, box.first, box.count
    lower, upper = max(keys[tree.width - 2], -tree.end), min(keys[tree.width - 1], tree.end)
    while count > 1:
        half, count = count >> 1, count - (count >> 1)
        first += half * (stairs[first + half].left <= lower)
        last += half * (stairs[last + half].left < upper)
    head, tail, shares = stairs[first], stairs[last], tree.shares
    head_width, tail_width = min(head.left + head.width, upper) - lower, upper - tail.left if first < last else 0.0
    before, after = shares[first].own * (head_width / head.width), shares[last].own * (tail_width / tail.width)
    between = shares[last - 1].cumulative - shares[first].cumulative if last > first + 1 else 0.0
    total = before + between + after
    narrow = last <= first + 1 and 0.0 < head.squeeze < 1.0 and 0.0 < tail.squeeze < 1.0 and total > 1e-200
    narrow &= -tree.end <= keys[tree.width - 2] and keys[tree.width - 1] <= tree.end  # or its mass may lie beyond
    if not (total >= LEAST_CLIPPED or narrow):
        return first, nan, nan
    if choice * total < before:
        return first, lower, head_width
    if choice * total >= before + between:
        return last, tail.left, tail_width
    choice, j, count = shares[first].cumulative + (choice * total - before), first + 1, last - first - 1
    while count > 1:
        half, count = count >> 1, count - (count >> 1)
        j += half * (shares[j + half - 1].cumulative <= choice)
    return j, stairs[j].left, stairs[j].width


@entry
def ask(tree: Tree, drawer: Drawer, x: float, anchor: float, row: int) -> float:
    """The difference by the user's own function, where the formula is undefined or sits on a jump."""
    difference = python_shim(x, drawer.ask, row)[0] - python_shim(anchor, drawer.ask, row)[0]
    return -inf if isnan(difference) and tree.lenient else difference
