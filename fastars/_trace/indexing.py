"""Reading and writing a tracer's elements, as NumPy and pandas would."""

import math
from typing import Any

import numpy as np

from .._graph import indexing, logic
from .._graph.nodes import TraceError, constant
from .._kernels.tape.steps import CONSTANT
from . import integers
from .registry import INDEXING, RULES, current
from .tracer import Tracer, as_tracer, decided, node_of, placed, raised, traced
from .wrappers import Masked, gathered

_ELEMENTS_PER_OPERATION = 32  # of an array that is assigned to, since each assignment keeps a mask of its size


def is_open(key: object) -> bool:
    """Whether an index is known only once x and the parameters are."""
    return key.node.op != CONSTANT if type(key) is Tracer else type(key) is slice and traced(key)


def element(array: Tracer, keys: tuple[object, ...], typed: np.ndarray | None = None) -> Tracer | Masked:
    """An array, indexed by keys of which some are not constant."""
    first, last, kind = keys[0], keys[-1], array.dtype if typed is None else typed.dtype
    if len(keys) == 2 and type(first) is Tracer and not first.shape and _picks_along_row(last):
        return element(as_tracer(element(array, keys[:1], typed)), (last,))
    if type(first) is slice and traced(first):
        if first.step is not None or traced(keys[1:]):
            raise TraceError("it takes a slice with a step, between ends that are not constant")
        ends = [None if end is None else node_of(end) for end in (first.start, first.stop)]
        first = Tracer(indexing.between(len(array), *ends))
    if type(first) is Tracer and first.node.boolean and len(first.shape) == 1 and not traced(keys[1:]):
        return Masked(integers.with_type(array[(slice(None), *keys[1:])], kind), first)
    if any(traced(key) and (type(key) is not Tracer or key.node.boolean) for key in keys):
        raise TraceError("it picks elements by a value made from x")
    loop = next((key.loop for key in keys if type(key) is Tracer and key.loop), None)
    made, valid = indexing.indexed(array.node, tuple([key.node if type(key) is Tracer else key for key in keys]), typed)
    if current().catches and not Tracer(valid, loop if valid.shape else None):
        raise raised(IndexError("index out of range"))
    if loop and made.shape != loop.index.node.shape:
        raise TraceError("it mixes one row of a loop with an array")
    return integers.with_type(Tracer(made, loop), kind)


def _picks_along_row(key: object) -> bool:
    """As in `y[j, :count[j]]` and `y[j, seen[j]]`."""
    return is_open(key) and (type(key) is not Tracer or key.node.boolean)


def _get(array: Tracer, key: Any) -> Any:
    if not array.labels and (picked := gathered(array, key)) is not None:
        return picked
    if type(key) is Tracer and key.node.boolean and not key.loop:
        if key.node.op != CONSTANT and math.prod(key.shape) > 1:
            return Masked(array, key)
        key = decided(key)
        if not array.shape and key.shape:  # SciPy gives a density's shapes as arrays
            return array.rearranged(lambda each: np.broadcast_to(each, key.shape)[key])
    if any(map(is_open, keys := key if type(key) is tuple else (key,))) and not array.labels:
        return element(array, keys)
    if type(key) is tuple and any(type(each) is Tracer and each.loop for each in key):
        return element(array, key)
    if type(key) is Tracer and key.loop and len(array.shape) == 1:
        rows = key.loop.rows_of(key)
        return Tracer(array.rearranged(lambda each: each[rows]).node, key.loop)
    if array.labels and (len(array.labels) > 1 or not np.array_equal(array.labels[0], np.arange(len(array)))):
        if not (len(array.labels) == 1 and getattr(key, "dtype", None) == np.bool_):
            raise TraceError("it indexes a pandas object by its labels")
    made = array.rearranged(lambda each: each[key])
    made.labels = [array.labels[0][key]] if array.labels and made.shape else None
    return made


def _set(array: Tracer, key: Any, value: Any) -> None:
    if (
        type(key) is Tracer
        and key.node.boolean
        and type(value) is Masked
        and value.mask.node is key.node
        and key.shape == array.shape
    ):
        array.write(logic.select(key.node, node_of(value.whole), node_of(array)))
        return
    if (
        type(key) is Tracer
        and key.node.boolean
        and RULES["shape"](value)
        and (key.node.op == CONSTANT or math.prod(key.shape) == 1)
    ):
        key = decided(key)
    if isinstance(key, np.ndarray) and key.dtype == np.bool_ and not key.any():
        return
    if array.node.op == CONSTANT and not traced(value) and not traced(key):
        changed = np.array(array)
        changed[key] = value
        array.write(constant(changed))
    elif traced(key):
        if type(key) is not Tracer or not key.node.boolean or RULES["shape"](value):
            raise TraceError("it assigns to places that depend on x")
        if key.shape != array.shape[: len(key.shape)]:
            raise TraceError("it assigns through a mask of another shape")
        rows = key.reshape(key.shape + (1,) * (len(array.shape) - len(key.shape)))  # a mask takes the first axes
        array.write(logic.select(rows.node, node_of(value), node_of(array)))
    else:
        current().count(array.size // _ELEMENTS_PER_OPERATION)
        places = np.full(array.shape, -1)
        places[key] = np.arange(math.prod(shape := RULES["shape"](value))).reshape(shape)
        if (places >= 0).any():
            array.write(placed(places, value, array))


INDEXING.update(get=_get, set=_set)
