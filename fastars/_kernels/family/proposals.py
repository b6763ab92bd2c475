"""Finding a row's box, and one proposal from it."""

from math import inf, isnan, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at
from ..._native.vectors import open_fraction
from ..drawing.uniforms import next_word
from ..hull.evaluation import python_shim
from ..hull.state import UniformStream
from .proving import LEAST_CLIPPED
from .state import Box, Branch, Drawer, Stair, Tree

_BLIND_TRIES = 3  # from the whole box, each a quarter of the cost of cutting it to a row's bounds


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


@kernel
def guess(guides: Rows[int], box: Box, choice: float) -> int:
    return guides[box.first + int(choice * box.count)]


@kernel
def choose(stairs: Rows[Stair], j: int, choice: float) -> int:
    """From a `guess`, which is seldom more than two short."""
    short = stairs[j].cumulative <= choice  # the two loads need not wait for each other
    j += short + (short & (stairs[j + 1].cumulative <= choice))
    while stairs[j].cumulative <= choice:  # the last one is 1
        j += 1
    return j


@kernel
def place_on(left: float, width: float, lattice: int, part: float) -> float:
    return left + 0.5 + np.floor(part * width) if lattice else left + part * width


@kernel
def propose(tree: Tree, box: Box, row: int, stream: UniformStream, ahead: int) -> tuple[float, int]:
    """A place and its stair. The place is NaN if the box is no use within the row's own bounds.

    With `ahead` it takes the stair that the box's last proposal chose, and so need not wait for the look-up.
    """
    stairs, keys, lattice = tree.stairs, floats_at(row, tree.width), tree.proof.program.lattice
    for _ in range(_BLIND_TRIES):
        choice = open_fraction(next_word(stream))
        j = choose(stairs, guess(tree.guides, box, choice), choice)
        if ahead:
            j, box.ready = box.ready, j
            if j < 0:
                continue
        x = place_on(stairs[j].left, stairs[j].width, lattice, open_fraction(next_word(stream)))
        if not tree.clipped or (keys[tree.width - 2] < x) & (x < keys[tree.width - 1]):
            return x, j
    j, left, width = _choose_within(tree, box, row, open_fraction(next_word(stream)))
    return place_on(left, width, lattice, open_fraction(next_word(stream))), j


@entry
def _choose_within(tree: Tree, box: Box, row: int, choice: float) -> tuple[int, float, float]:
    """A stair, and the left end and the width of its part within a row's own bounds."""
    stairs, keys, first, last, count = tree.stairs, floats_at(row, tree.width), box.first, box.first, box.count
    lower, upper = max(keys[tree.width - 2], -tree.end), min(keys[tree.width - 1], tree.end)
    while count > 1:
        half, count = count >> 1, count - (count >> 1)
        first += half * (stairs[first + half].left <= lower)
        last += half * (stairs[last + half].left < upper)
    head, tail = stairs[first], stairs[last]
    head_width, tail_width = min(head.left + head.width, upper) - lower, upper - tail.left if first < last else 0.0
    before, after = head.share * (head_width / head.width), tail.share * (tail_width / tail.width)
    between = stairs[last - 1].cumulative - head.cumulative if last > first + 1 else 0.0
    total = before + between + after
    narrow = last <= first + 1 and 0.0 < head.squeeze < 1.0 and 0.0 < tail.squeeze < 1.0 and total > 1e-200
    if not (total >= LEAST_CLIPPED or narrow):
        return first, nan, nan
    if choice * total < before:
        return first, lower, head_width
    if choice * total >= before + between:
        return last, tail.left, tail_width
    choice = head.cumulative + (choice * total - before)
    j = max(tree.guides[box.first + min(int(choice * box.count), box.count - 1)], first + 1)
    while j < last - 1 and stairs[j].cumulative <= choice:
        j += 1
    return j, stairs[j].left, stairs[j].width


@entry
def ask(tree: Tree, drawer: Drawer, x: float, anchor: float, row: int) -> float:
    """The difference by the user's own function, where the formula is undefined or sits on a jump."""
    difference = python_shim(x, drawer.ask, row)[0] - python_shim(anchor, drawer.ask, row)[0]
    return -inf if isnan(difference) and tree.lenient else difference
