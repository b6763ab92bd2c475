"""The boxes of many rows at once. A grid over the first keys skips the top of the tree, and nothing rests on it."""

from ..._native.jit import entry, kernel
from ..._native.machine import nearest_integer
from ..._native.structs import Rows, floats_at, rows_at
from ..._native.vectors import split_exponent
from .proposals import step_down
from .state import Axis, Branch, Tree

GRID_BITS, AXES = 10, 2
_GROUP = 16  # rows that go down together
_branches = rows_at(Branch)


@kernel
def _octaves(key: float) -> float:
    """About its logarithm to base 2, and rising like it."""
    exponent, rest = split_exponent(max(key, 1e-300))
    return exponent + rest * 1.414


@entry
def lay_index(tree: Tree) -> None:
    """For each cell, the deepest branch that holds all of it."""
    tree.axis_count = min(tree.width - 2 * tree.clipped, AXES)
    bits = GRID_BITS // max(tree.axis_count, 1)
    for j in range(tree.axis_count):
        axis, low, high = tree.axes[j], tree.ranges[2 * j], tree.ranges[2 * j + 1]
        axis.logarithmic = 0.0 < 4 * low < high
        low, high = (_octaves(low), _octaves(high)) if axis.logarithmic else (low, high)
        axis.last, axis.origin, axis.scale = (1 << bits) - 1.0, low, ((1 << bits) - 1.0) / (high - low)
    for cell in range(1 << bits * tree.axis_count):
        at = 0
        while tree.branches[at].child != at and tree.branches[at].key < tree.axis_count:
            branch = tree.branches[at]
            number, axis = cell >> bits * (tree.axis_count - 1 - branch.key) & (1 << bits) - 1, tree.axes[branch.key]
            cut = _place(axis, branch.cut)
            above = number > 0 and number - 0.5 >= cut
            if not (above or (number < axis.last and number + 0.5 < cut)):
                break
            at = branch.child + above
        tree.index[cell] = at


@kernel
def _place(axis: Axis, key: float) -> float:
    return ((_octaves(key) if axis.logarithmic else key) - axis.origin) * axis.scale


@kernel
def _digit(place: float, last: float) -> int:
    return nearest_integer(min(place, last) if place > 0.0 else 0.0)


@kernel
def leaf_of(tree: Tree, row: int) -> int:
    cell = 0
    for j in range(tree.axis_count):
        axis = tree.axes[j]
        cell = (cell << GRID_BITS // AXES) + _digit(_place(axis, floats_at(row + 8 * j, 1)[0]), axis.last)
    at = step_down(tree.branches, tree.index[cell], row)
    while tree.branches[at].child != at:
        at = step_down(tree.branches, at, row)
    return at


@entry
def find_leaves(tree: Tree, first: int, count: int, keys: Rows[float], leaves: Rows[int]) -> None:
    """For the rows from an address on. `keys` is room."""
    branches, stride = _branches(tree.branches.address, tree.branches.length), 8 * tree.width
    for i in range(count):
        leaves[i] = 0
    for j in range(tree.axis_count):
        origin, scale, last = tree.axes[j].origin, tree.axes[j].scale, tree.axes[j].last
        for i in range(count):
            keys[i] = floats_at(first + stride * i + 8 * j, 1)[0]
        for i in range(count if tree.axes[j].logarithmic else 0):
            keys[i] = _octaves(keys[i])
        for i in range(count):
            leaves[i] = (leaves[i] << GRID_BITS // AXES) + _digit((keys[i] - origin) * scale, last)
    for group in range(0, count, _GROUP):
        stop, moving = min(group + _GROUP, count), 0
        for i in range(group, stop):
            leaves[i] = at = step_down(branches, tree.index[leaves[i]], first + stride * i)
            moving |= branches[at].child ^ at
        while moving:  # each step goes deeper
            moving = 0
            for i in range(group, stop):
                leaves[i] = at = step_down(branches, leaves[i], first + stride * i)
                moving |= branches[at].child ^ at
