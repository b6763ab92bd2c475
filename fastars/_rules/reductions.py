"""The rules for functions of whole arrays: sums, extremes and moments."""

import functools
import math
import operator
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._graph import algebra, arrays
from .._graph.nodes import Node, TraceError, in_order, is_continuous
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import ADD, CONSTANT, LOG_ADD_EXP, MAXIMUM, SELECT
from .._trace.registry import RULES, current
from .._trace.tracer import Tracer, Value, decided, lift, traced
from .._trace.wrappers import Masked
from .elementary import Rule, as_tracer, exp, floor, log, logaddexp, maximum, rule, where

_LONGEST_CUMSUM = 2_000  # since its graph grows as the square
_LONGEST_CURVED_CUMSUM = 40  # in a model, where no predictor holds it. A longer one is quicker in NumPy


def is_loose(a: object) -> bool:
    """Whether it is a flat sequence of separate expressions, which need not become an array to be combined."""
    return isinstance(a, list | tuple) or (isinstance(a, np.ndarray) and a.dtype.kind == "O" and a.ndim == 1)


@rule("shape")
def shape(a: Any) -> tuple[int, ...]:
    if is_loose(a) and traced(a):
        return (len(a), *shape(a[0]))
    return a.shape if type(a) is Tracer else np.shape(a)


def check_type(dtype: DTypeLike | None) -> None:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise TraceError(f"it asks for the type {np.dtype(dtype)}")


def _present(a: Any, filler: float) -> Any:
    """pandas leaves NaN out of a reduction."""
    if type(a) is not Tracer or not a.labels:
        return a
    if len(a.shape) > 1:
        raise TraceError("it reduces a DataFrame")
    return _without_nan(a.unlabelled(), filler)


def _without_nan(a: Tracer, filler: float, axis: int | None = None) -> Tracer:
    """Rows with missing data are left out for good, since a tape would have to ask the function about each NaN."""
    missing: dict[Node, np.ndarray | bool] = {}
    for each in in_order(a.node, arrays_only=True):
        parts = [missing[part] for part in each.inputs] if each.shape and not each.boolean else []
        if each.op == CONSTANT:
            missing[each] = np.isnan(each.detail)
        else:
            missing[each] = (
                parts[1] & parts[2] if parts and each.op == SELECT else functools.reduce(operator.or_, parts, False)
            )
    if axis is None and 0 < np.mean(rows := np.broadcast_to(missing[a.node], a.shape)) < 1:
        a = a[~rows]
    return _replacing_nan(a, filler)


def _replacing_nan(a: Tracer, filler: float = 0.0) -> Tracer:
    return where(a == a, a, filler)


def _count(a: Any, axis: Any) -> Any:
    if type(a) is Tracer and a.labels:
        return total((a == a).unlabelled())
    return math.prod(shape(a)) // np.sum(np.broadcast_to(False, shape(a)), axis).size


def _reduction(op: int, combine: Rule) -> Rule:
    def reduce(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        check_type(dtype)
        a = _present(a, 0.0 if op == ADD else -math.inf)
        if is_loose(a) and len(a) and not keepdims and (axis is None or axis in (0, -len(shape(a)))):
            a = functools.reduce(combine, a)
            return a if axis is not None else reduce(a)
        a = as_tracer(a)
        if not a.shape:
            return a
        result = Tracer(arrays.reduce(op, a.node, axis))
        kept = np.sum(np.broadcast_to(False, a.shape), axis, keepdims=True).shape if keepdims else None
        return result.reshape(kept) if kept else result

    return reduce


def _mapped(function: Rule, a: Any) -> Any:
    return [function(item) for item in a] if is_loose(a) else function(a)


total = rule("sum", _reduction(ADD, lift(algebra.add)))
largest = rule("max amax", _reduction(MAXIMUM, maximum))
_log_sum_exp = _reduction(LOG_ADD_EXP, logaddexp)
smallest = rule("min amin", lambda a, *args, **options: -largest(_mapped(RULES["negative"], a), *args, **options))
rule("fsum", lambda terms: total(terms if type(terms) is Tracer else list(terms)))
rule("any", lambda a, axis=None: largest(as_tracer(a) != 0, axis) > 0)
rule("all", lambda a, axis=None: largest(as_tracer(a) == 0, axis) <= 0)
rule("nansum", lambda a, axis=None: total(_without_nan(as_tracer(a), 0.0, axis), axis))
rule("count_nonzero", lambda a, axis=None: total(as_tracer(a) != 0, axis))


@rule("nonzero")
def _nonzero(a: object) -> tuple[np.ndarray | Masked, ...]:
    """Places that depend on x must be plain numbers, so the trace branches on the one element that may decide them."""
    truth = a if type(a) is Tracer and a.node.boolean else as_tracer(a) != 0
    if truth.node.op != CONSTANT and not truth.node.varies and len(truth.shape) == 1 and truth.size > 1:
        return (Masked(as_tracer(np.arange(truth.size)), truth),)
    if truth.node.op != CONSTANT and math.prod(truth.shape) > 1:
        raise TraceError("it lists the places where a condition on x holds, and not the condition itself")
    return np.nonzero(decided(truth))


rule("flatnonzero", lambda a: _nonzero(a if len(shape(a)) == 1 else as_tracer(a).ravel())[0])
rule("where", lambda condition, *choices: where(condition, *choices) if choices else _nonzero(condition))


@rule("mean")
def mean(a: Any, axis: Any = None, **options: Any) -> Any:
    result = total(a, axis, **options)
    return result / _count(a, axis)


@rule("average")
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is not None and shape(weights) != shape(a):
        raise TraceError("its weights have another shape than its values")
    return mean(a, axis) if weights is None else total(as_tracer(a) * weights, axis) / total(weights, axis)


@rule("var")
def _variance(a: Any, axis: Any = None, *, ddof: int = 0) -> Any:
    return total((as_tracer(a) - mean(a, axis, keepdims=axis is not None)) ** 2, axis) / (_count(a, axis) - ddof)


rule("std", lambda a, axis=None, *, ddof=0: _variance(a, axis, ddof=ddof) ** 0.5)
rule("numpy.linalg.norm", lambda a: total(as_tracer(a) ** 2) ** 0.5)


@rule("prod")
def _product(a: Any, axis: Any = None) -> Any:
    if is_loose(a) and len(shape(a)) == 1:
        return functools.reduce(RULES["multiply"], a)
    a = as_tracer(_present(a, 1.0))
    size, half = exp(total(log(abs(a)), axis)), total(a < 0, axis) / 2
    return where(half - floor(half + 0.25) > 0.25, -size, size)


rule(
    "math.prod",
    lambda factors: _product(factors, 0) if type(factors) is Tracer else functools.reduce(operator.mul, factors),
)


@rule("logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    if keepdims and not shape(a):  # SciPy's versions differ in the shape that they give
        a = as_tracer(a).reshape(np.shape(import_module("scipy.special").logsumexp(0.0, keepdims=True)))
    if b is None:
        return _log_sum_exp(a, axis, keepdims=keepdims)
    b, signed = as_tracer(b), log(total(exp(a) * b, axis, keepdims=keepdims)) if as_tracer(b).node.low < 0.0 else None
    if signed is not None and b.node.op == CONSTANT:
        return signed
    stable = _log_sum_exp(as_tracer(a) + log(b), axis, keepdims=keepdims)
    return stable if signed is None else where(smallest(b) >= 0.0, stable, signed)


rule("log_softmax", lambda a, axis=None: as_tracer(a) - _logsumexp(a, axis, keepdims=bool(shape(a))))
rule("softmax", lambda a, axis=None: exp(RULES["log_softmax"](a, axis)))
for _name, _rule in {"add": total, "maximum": largest, "minimum": smallest, "logaddexp": _log_sum_exp}.items():
    rule(f"{_name}.reduce", lambda a, axis=0, reduce=_rule: reduce(a, axis))


@rule("cumsum")
def _cumsum(a: Value, axis: int | None = None) -> Tracer:
    a = as_tracer(a) * 1.0
    rows = a.ravel() if axis is None else a.rearranged(lambda array: np.moveaxis(array, axis, 0))
    curved = current().keeps_rows and any(each.shape and isinstance(each.op, Primitive) for each in in_order(a.node))
    if len(rows) > (longest := _LONGEST_CURVED_CUMSUM if curved else _LONGEST_CUMSUM):
        raise TraceError(f"it takes a cumulative sum of over {longest:,} elements")
    places = np.arange(len(rows)).reshape(-1, *[1] * (len(rows.shape) - 1))
    sums = total([where(places >= k, rows[k], 0.0) for k in range(len(rows))] or [rows], 0)
    return sums.rearranged(lambda array: np.moveaxis(array, 0, axis or 0))


@rule("nan_to_num")
def _nan_to_num(a: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    a, highest, lowest = as_tracer(a), LARGEST if posinf is None else posinf, -LARGEST if neginf is None else neginf
    a = _replacing_nan(a, nan)
    return (
        a
        if posinf is neginf is None and is_continuous(a.node)
        else where(a <= -LARGEST, lowest, where(a >= LARGEST, highest, a))
    )


@rule("trapezoid trapz")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y, widths = as_tracer(y), dx if x is None else RULES["diff"](x)
    return total(widths * (y[..., 1:] + y[..., :-1]) / 2.0, -1)
