"""The rules that make arrays, rearrange them and join them."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._graph.nodes import TraceError
from .._kernels.tape.steps import CONSTANT
from .._trace.loops import Data, mask_of_range, new_array
from .._trace.registry import OBJECT_RULES, RULES
from .._trace.tracer import Tracer, Value, as_tracer, node_of, traced
from .._trace.wrappers import Masked
from .elementary import Rule, rule
from .reductions import check_type, shape

rule("ndim", lambda a: len(shape(a)))
rule("size", lambda a: math.prod(shape(a)))
rule("isscalar", lambda a: type(a) is Tracer and not a.shape)
rule("zeros_like empty_like", lambda a, dtype=None: _filled(a, 0.0, dtype))
rule("ones_like", lambda a, dtype=None: _filled(a, 1.0, dtype))
rule("full", lambda size, value, dtype=None: _filled(np.zeros(size), value, dtype))
rule("float64 double", lambda a: as_tracer(a) * 1.0)
rule(
    "asarray asanyarray",
    lambda a, dtype=None: as_tracer(a) if dtype is None or np.dtype(dtype) == float else as_tracer(a).astype(dtype),
)
rule("reshape", lambda a, *size: as_tracer(a).rearranged(lambda array: array.reshape(*size)))


@rule("array copy")
def _array(a: Value, dtype: DTypeLike | None = None, *, ndmin: int = 0) -> Tracer:
    a = as_tracer(a).reshape((1,) * (ndmin - len(shape(a))) + shape(a)) if ndmin else as_tracer(a)
    return a.alias() if dtype is None else a.astype(dtype)


@rule("full_like")
def _filled(a: Any, value: Any, dtype: Any = None) -> Any:
    check_type(dtype)
    made, like = as_tracer(value) + np.zeros(shape(a)), as_tracer(a).node
    made.truncates = dtype is None and (like.whole or like.boolean if traced(a) else np.asarray(a).dtype.kind != "f")
    if made.truncates and not (
        made.node.whole or (made.node.op == CONSTANT and np.isin(made.node.detail, (0, 1)).all())
    ):
        raise TraceError("it fills an array of integers")
    return made


def _rearranging(move: Rule) -> Rule:
    return lambda a, *args, **options: as_tracer(a).rearranged(lambda array: move(array, *args, **options))


for (
    _name
) in "ravel squeeze transpose expand_dims broadcast_to flip repeat tile take roll delete swapaxes moveaxis".split():
    rule(_name, _rearranging(getattr(np, _name)))


rule("atleast_1d", lambda a: as_tracer(a).rearranged(np.atleast_1d))
rule("atleast_2d", lambda a: as_tracer(a).rearranged(np.atleast_2d))


@rule("stack")
def _stack(items: Any, axis: int = 0) -> Any:
    return as_tracer(list(items)).rearranged(lambda array: np.moveaxis(array, 0, axis))


@rule("concatenate")
def _concatenate(parts: Any, axis: int = 0) -> Any:
    parts = [as_tracer(part).rearranged(lambda array: np.moveaxis(array, axis, 0)) for part in parts]
    if any(part.shape[1:] != parts[0].shape[1:] for part in parts):
        raise TraceError("it joins arrays whose shapes do not fit")
    result = as_tracer(np.zeros((sum(map(len, parts)), *parts[0].shape[1:])))
    for end, part in zip(np.cumsum(list(map(len, parts))), parts, strict=True):
        result[end - len(part) : end] = np.array(part) if node_of(part).op == CONSTANT else part
    return result.rearranged(lambda array: np.moveaxis(array, 0, axis))


rule("vstack", lambda rows: _concatenate([RULES["atleast_2d"](row) for row in rows]))
rule("hstack", lambda parts: _concatenate([RULES["atleast_1d"](part) for part in parts], int(len(shape(parts[0])) > 1)))
rule(
    "column_stack",
    lambda columns: _concatenate(
        [as_tracer(c) if len(shape(c)) > 1 else as_tracer(c).reshape(-1, 1) for c in columns], 1
    ),
)
rule("append", lambda a, b: _concatenate([as_tracer(a).ravel(), as_tracer(b).ravel()]))


@rule("insert")
def _insert(a: Value, places: ArrayLike, values: Value) -> Tracer:
    """NumPy itself says where each element goes."""
    a, values = as_tracer(a).ravel(), as_tracer(values)
    order = np.insert(np.arange(a.size), places, a.size + np.arange(values.size).reshape(values.shape))  # type: ignore[arg-type]
    return _concatenate([a, values.ravel()])[order]


@rule("diff")
def _differences(a: Value, n: int = 1, axis: int = -1) -> Tracer:
    rows = as_tracer(a).rearranged(lambda array: np.moveaxis(array, axis, 0))
    for _ in range(min(operator.index(n), len(rows))):
        rows = rows[1:] - rows[:-1]
    return rows.rearranged(lambda array: np.moveaxis(array, 0, axis))


class _Joiner:
    """Stands in for `np.r_` or `np.c_`."""

    def __init__(self, original: object) -> None:
        self._fastars_real = original

    def __getitem__(self, key: object) -> object:
        parts = key if type(key) is tuple else (key,)
        if not traced(parts):
            made = self._fastars_real[key]  # type: ignore[index]
            return new_array(made) if type(made) in (np.ndarray, Data) else made
        if self._fastars_real is np.c_ and all(len(shape(each)) <= 2 for each in parts):
            return RULES["column_stack"](parts)
        if self._fastars_real is np.c_ or any(type(each) in (str, slice) for each in parts):
            raise TraceError("it gives np.r_ or np.c_ a directive, a range or many axes")
        return _concatenate([RULES["atleast_1d"](each) for each in parts])


OBJECT_RULES.append(lambda value: _Joiner(value) if value is np.r_ or value is np.c_ else None)


@rule("arange")
def _arange(*ends: Value) -> Masked:
    """For the rows of one group."""
    if not (all(node_of(each).whole for each in ends) and (mask := mask_of_range(ends))):
        raise TraceError("it calls arange on a value made from x or a parameter")
    return Masked(as_tracer(np.arange(mask.shape[0])), Tracer(mask))
