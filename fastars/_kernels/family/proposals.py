"""Finding a row's box, and one proposal from it."""

from math import inf, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.python import Relay
from ..._native.structs import Rows, Word, floats_at, local
from ..._native.vectors import lane_of
from ..drawing.aliases import choose_by_alias
from ..drawing.uniforms import next_fraction, seed, seed_lane
from ..hull.evaluation import python_shim
from ..hull.state import UniformStream
from .state import RECTANGLE_BITS, Box, Branch, Drawer, Fractions, Tree

_BLIND_TRIES = 3  # from the whole box, each a quarter of the cost of cutting it to a row's bounds
FRACTIONS, _stream = Fractions.LANES, local(UniformStream)


@kernel
def step_down(branches: Rows[Branch], at: int, row: int) -> int:
    branch = branches[at]
    return branch.child + (floats_at(row + 8 * branch.feature, 1)[0] >= branch.cut)


@kernel
def holds(tree: Tree, ranges: Rows[float], number: int, row: int) -> bool:
    """Whether a row lies in one of `tree.ranges` or `tree.spans`."""
    features, first, inside = floats_at(row, tree.width), 2 * tree.width * max(number, 0), number >= 0
    for j in range(tree.width):
        inside &= (ranges[first + 2 * j] <= features[j]) & (features[j] <= ranges[first + 2 * j + 1])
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
def next_fractions(drawer: Drawer) -> Fractions:
    if not drawer.unused:
        renew_fractions(drawer, FRACTIONS)
    drawer.unused -= 1
    return lane_of(drawer.fractions, drawer.unused)


@kernel
def choose(aliases: Rows[int], box: Box, choice: float) -> int:
    return choose_by_alias(aliases, box.first, box.count, RECTANGLE_BITS, choice)


@kernel
def place_on(left: float, width: float, lattice: int, part: float) -> float:
    return left + 0.5 + np.floor(part * width) if lattice else left + part * width


@kernel
def propose(tree: Tree, drawer: Drawer, box: Box, row: int) -> tuple[float, int, float]:
    """A place, its rectangle, and a part of its height. The place is NaN if the row's bounds miss the box's mass."""
    rectangles, features, lattice = tree.rectangles, floats_at(row, tree.width), tree.proof.program.lattice
    for _ in range(_BLIND_TRIES):
        fractions = next_fractions(drawer)
        j = choose(tree.aliases, box, fractions.choice)
        x = place_on(rectangles[j].left, rectangles[j].width, lattice, fractions.place)
        if not tree.clipped or (features[tree.width - 2] < x) & (x < features[tree.width - 1]):
            return x, j, fractions.height
    return propose_within(tree, drawer, box, row)


@kernel
def propose_within(tree: Tree, drawer: Drawer, box: Box, row: int) -> tuple[float, int, float]:
    """The same, from the part of the box within a row's own bounds."""
    fractions = next_fractions(drawer)
    j, left, width = _choose_within(tree, box, row, fractions.choice)
    return place_on(left, width, tree.proof.program.lattice, fractions.place), j, fractions.height


@entry
def _choose_within(tree: Tree, box: Box, row: int, choice: float) -> tuple[int, float, float]:
    """A rectangle, and the left end and the width of its part within a row's own bounds."""
    rectangles, features = tree.rectangles, floats_at(row, tree.width)
    first, last = box.first, box.first
    count = box.count
    lower, upper = max(features[tree.width - 2], -tree.end), min(features[tree.width - 1], tree.end)
    while count > 1:
        half, count = count >> 1, count - (count >> 1)
        first += half * (rectangles[first + half].left <= lower)
        last += half * (rectangles[last + half].left < upper)
    head, tail, shares = rectangles[first], rectangles[last], tree.shares
    # The next rectangle gives this one's end. Its own left end plus its width may cancel to nothing.
    head_width, tail_width = (
        (rectangles[first + 1].left - lower, upper - tail.left) if first < last else (upper - lower, 0.0)
    )
    before, after = shares[first].own * (head_width / head.width), shares[last].own * (tail_width / tail.width)
    between = shares[last - 1].cumulative - shares[first].cumulative if last > first + 1 else 0.0
    total = before + between + after
    narrow = last <= first + 1 and 0.0 < head.squeeze < 1.0 and 0.0 < tail.squeeze < 1.0 and total > 1e-200
    narrow &= (
        -tree.end <= features[tree.width - 2] and features[tree.width - 1] <= tree.end
    )  # or its mass may lie beyond
    if not (total >= tree.proof.policy.least_clipped or narrow):
        return first, nan, nan
    if choice * total < before:
        return first, lower, head_width
    if choice * total >= before + between:
        return last, tail.left, tail_width
    choice, j, count = shares[first].cumulative + (choice * total - before), first + 1, last - first - 1
    while count > 1:
        half, count = count >> 1, count - (count >> 1)
        j += half * (shares[j + half - 1].cumulative <= choice)
    return j, rectangles[j].left, rectangles[j].width


@entry
def call_back(drawer: Drawer, x: float, row: int) -> float:
    """The value of the user's function in a row. With a row of 0, Python looks into the drawer's `doubt`."""
    value, failed, _ = python_shim(x, drawer.ask, row)
    if failed:
        raise Relay
    return value


@entry
def ask(drawer: Drawer, x: float, anchor: float, row: int) -> float:
    """The difference by the user's own function, where the formula is undefined or sits on a jump."""
    value = call_back(drawer, x, row)
    return value - call_back(drawer, anchor, row) if value > -inf else value
