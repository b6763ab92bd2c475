"""NumPy's indexing, where an index or the end of a slice is a node."""

import functools
import math
from math import nan

import numpy as np

from .algebra import add, maximum, negate
from .arrays import rearrange, take
from .logic import less, less_equal, select
from .lookups import Segment, note_segment
from .nodes import Node, TraceError, constant, current


def indexed(a: Node, keys: tuple[object, ...], typed: np.ndarray | None = None) -> tuple[Node, Node]:
    """`a[keys]`, and whether the indexes are in range. `typed` is the user's own array, if `a` is a constant."""
    if any(isinstance(key, np.ndarray) and key.dtype.kind == "b" and key.ndim > 1 for key in keys):
        raise TraceError("it indexes by a value made from x or a parameter, and by a mask of several axes")
    used = sum(key is not None and key is not Ellipsis for key in keys)
    if used > len(a.shape):
        raise IndexError("too many indices for array")

    # NumPy itself lays out the result, from an array in which each node's elements stand along its axis.
    lengths, plain, nodes, axis = list(a.shape), list[object](), dict[int, Node](), 0
    for key in keys:
        if isinstance(key, Node):
            nodes[axis], lengths[axis] = key, math.prod(key.shape)
        plain.append(np.arange(lengths[axis]).reshape(key.shape)[()] if isinstance(key, Node) else key)
        axis += len(a.shape) - used if key is Ellipsis else key is not None
    indexes, valid = [], constant(True)
    for axis, length in enumerate(lengths):
        along = np.arange(length).reshape(-1, *[1] * (len(lengths) - 1 - axis))
        places = np.broadcast_to(along, lengths)[tuple(plain)]  # type: ignore[arg-type]
        if axis not in nodes:
            indexes.append(constant(places))
            continue
        index = nodes[axis]
        index = rearrange(index, lambda array, places=places: array.reshape(-1)[places]) if index.shape else index  # type: ignore[misc]
        size = constant(float(a.shape[axis]))
        valid = select(valid, select(less_equal(negate(size), index), less(index, size), constant(False)), valid)
        indexes.append(select(less(index, constant(0.0)), add(index, size), index))
    taken = take(a, indexes, typed)
    if valid.varies or valid.shape:
        return select(valid, taken, constant(nan)), valid
    current().require(valid)
    return taken, valid


def between(size: int, first: Node | None, stop: Node | None) -> Node:
    """The mask of the slice `first:stop` among so many rows."""
    zero, end = constant(0.0), constant(float(size))

    def clipped(a: Node) -> Node:
        if (a.varies and not current().keeps_rows) or a.shape:
            raise TraceError("it takes a slice whose ends depend on x")
        a = maximum(zero, select(less(a, zero), add(a, end), a))
        return negate(maximum(negate(a), negate(end)))

    first, stop = clipped(first or zero), clipped(stop or end)
    rows = current().nodes.get(key := ("rows", size)) or constant(np.arange(float(size)), key)
    mask = select(less_equal(first, rows), less(rows, stop), constant(False))
    if not mask.varies:
        note_segment(mask, functools.partial(Segment, first, stop, None))
    return mask
