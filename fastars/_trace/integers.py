"""Integers narrower than int64. NumPy wraps them around and a graph does not, so the trace ends wherever one might.

A tracer that is read from such an array keeps its type through the user's calls, and each result must fit that type.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._graph.nodes import TraceError
from .._kernels.tape.steps import CONSTANT
from .registry import current

if TYPE_CHECKING:
    from .tracer import Tracer

NEVER_WRAP = {*"< <= == != / less less_equal greater greater_equal equal not_equal divide".split()}
WIDE = np.dtype(np.int64)
_WIDENING = {*"sum nansum prod cumsum count_nonzero mean float float64 int64 searchsorted digitize interp".split()}
_WRAPS = "it computes with integers of a type that may wrap around (make the data int64 first)"


def check_arrays(values: Sequence[object], tracer: type["Tracer"]) -> None:
    """A Python int takes the type of a narrow array that it meets, and its size is unknown."""
    if any(type(each) is tracer and _may_be_python_int(each) for each in values):
        kinds = [_type_of(each) for each in values if type(each) is not tracer]
        if any(_wraps_soon(kind) for kind in kinds if kind is not None):
            raise TraceError(_WRAPS)


def _may_be_python_int(value: "Tracer") -> bool:
    return value.node.whole and value.node.op != CONSTANT and not value.shape and value.dtype.kind == "f"


def with_type(result: "Tracer", kind: np.dtype) -> "Tracer":
    """For a new tracer, whose values lie in an array of that type."""
    if kind.kind in "iu":
        result.dtype = kind
        current().narrow |= _is_narrow(kind)
    return result


def cast(result: "Tracer", kind: np.dtype) -> "Tracer":
    """After `astype`. A cast to int32 of a number whose size is unknown is taken to fit."""
    if result.dtype.kind in "iu" or kind.kind in "iu":
        result = result.alias()
        result.dtype = WIDE
    return _fitted(result, kind) if _wraps_soon(kind) else result


def promote(result: "Tracer", operands: Iterable[object], name: str = "") -> "Tracer":
    """Give the result of the user's call the type that NumPy would; or, where that is unknown, the narrower one."""
    if not result.node.whole or result.node.boolean or (result.node.op == CONSTANT and result.loop):
        return result
    if name == "int":  # which takes the type of whatever it meets
        return type(result)(result.node, result.loop)
    if name in _WIDENING:
        return cast(result, WIDE)
    kinds = []
    for each in _flat(operands):
        if isinstance(each, type(result)):
            if each.dtype.kind in "iu":
                kinds.append(each.dtype)
            elif not each.node.boolean and (each.node.varies or not each.node.whole):
                return cast(result, np.dtype(float))
        elif (kind := _type_of(each)) is not None:
            if kind.kind == "f" or isinstance(each, type | np.dtype) or not hasattr(each, "ndim"):  # or `dtype=`
                return cast(result, kind)
            kinds.append(kind)
    return _fitted(result, np.result_type(*kinds)) if kinds and not _is_narrow(result.dtype) else result


def _fitted(result: "Tracer", kind: np.dtype) -> "Tracer":
    if _is_narrow(kind) and not np.iinfo(kind).min <= result.node.low <= result.node.high <= np.iinfo(kind).max:
        raise TraceError(_WRAPS)
    return with_type(result, kind)


def _wraps_soon(kind: np.dtype) -> bool:
    """At sizes that ordinary data reach, unlike an int32."""
    return kind.kind == "u" or kind in (np.int8, np.int16)


def _is_narrow(kind: np.dtype) -> bool:
    return kind.kind in "iu" and kind != WIDE


def _type_of(value: object) -> np.dtype | None:
    if isinstance(value, np.dtype) or (isinstance(value, type) and issubclass(value, np.number)):
        return np.dtype(value)
    kind = np.dtype(float) if type(value) is float else getattr(value, "dtype", None)
    return kind if isinstance(kind, np.dtype) and kind.kind in "iuf" else None


def _flat(values: Iterable[object]) -> Iterator[object]:
    for each in values:
        yield from _flat(each) if type(each) in (list, tuple) else (each,)  # type: ignore[arg-type]
