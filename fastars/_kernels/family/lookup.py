"""The boxes of many rows at once. A grid over the first features skips the top of the tree, and nothing rests on it."""

from math import sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import nearest_integer, select
from ..._native.structs import Rows, floats_at, ints_at, rows_at
from ..._native.vectors import split_exponent
from .proposals import step_down
from .state import Axis, Branch, Tree, middle_of

GRID_BITS, AXES = 12, 2
_BITS_ALONE = 10  # for a single feature, whose range so far takes only the middle half of the grid
_ROOT_2, _ON_LINE = sqrt(2.0), 1e-6  # a cut so near to a line of the grid counts as on it
_branches = rows_at(Branch)


@kernel
def _octaves(feature: float) -> float:
    """About its logarithm to base 2, and rising like it."""
    exponent, rest = split_exponent(max(feature, 1e-300))
    return exponent + rest * _ROOT_2


@entry
def lay_axes(tree: Tree) -> None:
    """Over the root's range, and with the whole index anew."""
    tree.axis_count = min(tree.width - 2 * tree.clipped, AXES)
    for j in range(tree.axis_count):
        axis, low, high = tree.axes[j], tree.ranges[2 * j], tree.ranges[2 * j + 1]
        axis.logarithmic = 0.0 < 4 * low < high
        low, high = (_octaves(low), _octaves(high)) if axis.logarithmic else (low, high)
        margin, bits = ((high - low) / 2, _BITS_ALONE) if tree.axis_count == 1 else (0.0, GRID_BITS // AXES)
        axis.last, axis.scale = (1 << bits) - 1.0, (1 << bits) / (high - low + 2 * margin)
        axis.origin = low - margin + 0.5 / axis.scale
    for cell in range(tree.index.length):
        tree.index[cell] = 0
    update_index(tree, 0)


@kernel
def follow_drift(tree: Tree, at: int) -> bool:
    """Widen the root's range if a leaf has grown far beyond the grid. Drifting rows make a deep chain of such."""
    beyond = False
    for j in range(2 * tree.axis_count):
        axis, end = tree.axes[j >> 1], tree.ranges[2 * tree.width * at + j]
        if abs(_place(axis, end) - axis.last / 2) > axis.last and (end > tree.ranges[j]) == j & 1:
            tree.ranges[j], beyond = end, True
    return beyond


@kernel
def place_cut(tree: Tree, feature: int, low: float, high: float) -> float:
    """On a line of the grid if one is near the middle, so that each cell lies in one leaf."""
    middle = middle_of(low, high)
    if feature >= tree.axis_count:
        return middle
    axis = tree.axes[feature]
    line = np.floor(_place(axis, middle)) + 0.5
    cut = line / axis.scale + axis.origin
    if axis.logarithmic:
        exponent = np.floor(cut - 1.0)
        cut = 2.0**exponent * (cut - exponent) / _ROOT_2
    return cut if middle_of(low, middle) < cut < middle_of(middle, high) else middle


@entry
def update_index(tree: Tree, split: int) -> None:
    """Each cell of a branch that has been split gets the deepest one that holds all of it."""
    for cell in range(1 << (0, _BITS_ALONE, GRID_BITS)[tree.axis_count]):
        at = tree.index[cell]
        if at != split:
            continue
        while tree.branches[at].child != at and tree.branches[at].feature < tree.axis_count:
            branch = tree.branches[at]
            axis = tree.axes[branch.feature]
            number = cell >> GRID_BITS // AXES * (tree.axis_count - 1 - branch.feature) & int(axis.last)
            cut = _place(axis, branch.cut)
            above = number > 0 and number - 0.5 + _ON_LINE >= cut
            if not (above or (number < axis.last and number + 0.5 - _ON_LINE < cut)):
                break
            at = branch.child + above
        tree.index[cell] = at


@kernel
def _place(axis: Axis, feature: float) -> float:
    return ((_octaves(feature) if axis.logarithmic else feature) - axis.origin) * axis.scale


@kernel
def _digit(place: float, last: float) -> int:
    return nearest_integer(min(select(place > 0.0, place, 0.0), last))


@kernel
def leaf_of(tree: Tree, row: int) -> int:
    cell = 0
    for j in range(tree.axis_count):
        axis = tree.axes[j]
        cell = (cell << GRID_BITS // AXES) + _digit(_place(axis, floats_at(row + 8 * j, 1)[0]), axis.last)
    at = tree.index[cell]
    while tree.branches[at].child != at:
        at = step_down(tree.branches, at, row)
    return at


@entry
def find_leaves(tree: Tree, first: int, count: int, room: Rows[float], found: Rows[int]) -> None:
    """For the rows from an address on."""
    branches, stride = _branches(tree.branches.address, tree.branches.length), 8 * tree.width
    features, leaves = floats_at(room.address, room.length), ints_at(found.address, found.length)  # in registers
    for i in range(count):
        leaves[i] = 0
    for j in range(tree.axis_count):
        origin, scale, last = tree.axes[j].origin, tree.axes[j].scale, tree.axes[j].last
        for i in range(count):
            features[i] = floats_at(first + stride * i + 8 * j, 1)[0]
        for i in range(count if tree.axes[j].logarithmic else 0):
            features[i] = _octaves(features[i])
        for i in range(count):
            leaves[i] = (leaves[i] << GRID_BITS // AXES) + _digit((features[i] - origin) * scale, last)
    index, moving, left = ints_at(tree.index.address, tree.index.length), ints_at(features.address, features.length), 0
    for i in range(count):
        leaves[i] = at = index[leaves[i]]
        moving[left] = i
        left += branches[at].child != at
    while left:  # each step goes deeper
        count, left = left, 0
        for k in range(count):
            i = moving[k]
            leaves[i] = at = step_down(branches, leaves[i], first + stride * i)
            moving[left] = i
            left += branches[at].child != at
