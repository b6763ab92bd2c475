"""The rules for functions of whole arrays: sums, products and shapes."""

import functools
import math
import operator
from importlib import import_module
from typing import Any

import numpy as np

from .._graph import algebra, arrays
from .._graph.nodes import TraceError, is_continuous
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import ADD, CONSTANT, LOG_ADD_EXP, MAXIMUM
from .._trace.registry import RULES
from .._trace.tracer import Tracer, decided, lift, node_of, traced
from .elementary import Rule, as_tracer, exp, floor, log, logaddexp, maximum, rule, where


def _is_loose(a: Any) -> bool:
    """Whether it is a flat sequence of separate expressions, which need not become an array to be combined."""
    return isinstance(a, list | tuple) or (isinstance(a, np.ndarray) and a.dtype.kind == "O" and a.ndim == 1)


@rule("shape")
def shape(a: Any) -> tuple[int, ...]:
    if _is_loose(a) and traced(a):
        return (len(a), *shape(a[0]))
    return a.shape if type(a) is Tracer else np.shape(a)


def _check_type(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise TraceError(f"it asks for the type {np.dtype(dtype)}")


def _present(a: Any, filler: float) -> Any:
    """pandas leaves NaN out of a reduction."""
    if type(a) is not Tracer or not a.labels:
        return a
    if len(a.shape) > 1:
        raise TraceError("it reduces a DataFrame")
    return where(a == a, a, filler).unlabelled()


def _count(a: Any, axis: Any) -> Any:
    if type(a) is Tracer and a.labels:
        return total((a == a).unlabelled())
    return math.prod(shape(a)) // np.sum(np.broadcast_to(False, shape(a)), axis).size


def _reduction(op: int, combine: Rule) -> Rule:
    def reduce(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        _check_type(dtype)
        a = _present(a, 0.0 if op == ADD else -math.inf)
        if _is_loose(a) and len(a) and not keepdims and (axis is None or axis in (0, -len(shape(a)))):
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
    return [function(item) for item in a] if _is_loose(a) else function(a)


total = rule("sum", _reduction(ADD, lift(algebra.add)))
largest = rule("max amax", _reduction(MAXIMUM, maximum))
_log_sum_exp = _reduction(LOG_ADD_EXP, logaddexp)
smallest = rule("min amin", lambda a, *args, **options: -largest(_mapped(RULES["negative"], a), *args, **options))
rule("fsum", lambda terms: total(terms if type(terms) is Tracer else list(terms)))
rule("any", lambda a, axis=None: largest(as_tracer(a) != 0, axis) > 0)
rule("all", lambda a, axis=None: largest(as_tracer(a) == 0, axis) <= 0)
rule("count_nonzero", lambda a, axis=None: total(as_tracer(a) != 0, axis))


@rule("nonzero")
def _nonzero(a: Any) -> tuple[np.ndarray, ...]:
    """Places must be plain numbers, so the trace branches on the one element that may decide them."""
    truth = as_tracer(a) != 0
    if truth.node.op != CONSTANT and math.prod(truth.shape) > 1:
        raise TraceError("it lists the places where a condition on x holds, and not the condition itself")
    return np.nonzero(decided(truth))


rule("flatnonzero", lambda a: _nonzero(as_tracer(a).ravel())[0])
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
    if _is_loose(a) and len(shape(a)) == 1:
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
    if b is not None and as_tracer(b).node.op == CONSTANT and as_tracer(b).node.low < 0.0:
        return log(total(exp(a) * b, axis, keepdims=keepdims))
    return _log_sum_exp(a if b is None else as_tracer(a) + log(b), axis, keepdims=keepdims)


rule("log_softmax", lambda a, axis=None: as_tracer(a) - _logsumexp(a, axis, keepdims=bool(shape(a))))
rule("softmax", lambda a, axis=None: exp(RULES["log_softmax"](a, axis)))
for _name, _rule in {"add": total, "maximum": largest, "minimum": smallest, "logaddexp": _log_sum_exp}.items():
    rule(f"{_name}.reduce", lambda a, axis=0, reduce=_rule: reduce(a, axis))


@rule("dot matmul")
def _dot(a: Any, b: Any) -> Any:
    left, right = shape(a), shape(b)
    if not left or not right:
        return as_tracer(a) * b
    if left[-1] != right[max(len(right) - 2, 0)]:
        raise TraceError("it multiplies arrays whose shapes do not fit")
    if len(left) == len(right) == 1:
        if _is_loose(a) or _is_loose(b):
            return total([as_tracer(p) * q for p, q in zip(list(a), list(b), strict=True)])
        return total(as_tracer(a) * b)
    if len(left) > 2 or len(right) > 2:
        raise TraceError("it multiplies arrays of more than two dimensions")
    a, b = as_tracer(a), as_tracer(b)
    if len(right) == 1:
        return total([a[:, k] * b[k] for k in range(right[0])], 0)
    return total([(a[k] if len(left) == 1 else a[:, k, None]) * b[k] for k in range(right[0])], 0)


rule("inner", lambda a, b: _dot(a, RULES["transpose"](b) if shape(a) else b))
rule("vdot", lambda a, b: _dot(as_tracer(a).ravel(), as_tracer(b).ravel()))
rule("vecdot", lambda a, b: total(as_tracer(a) * b, -1))
rule("outer", lambda a, b: as_tracer(a).ravel()[:, None] * as_tracer(b).ravel())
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
def _array(a: Any, dtype: Any = None, *, ndmin: int = 0) -> Any:
    a = as_tracer(a).reshape((1,) * (ndmin - len(shape(a))) + shape(a)) if ndmin else as_tracer(a)
    return a.alias() if dtype is None else a.astype(dtype)


@rule("full_like")
def _filled(a: Any, value: Any, dtype: Any = None) -> Any:
    _check_type(dtype)
    made, like = as_tracer(value) + np.zeros(shape(a)), as_tracer(a).node
    made.truncates = dtype is None and (like.whole or like.boolean if traced(a) else np.asarray(a).dtype.kind != "f")
    if made.truncates and not (
        made.node.whole or (made.node.op == CONSTANT and np.isin(made.node.detail, (0, 1)).all())
    ):
        raise TraceError("it fills an array of integers")
    return made


@rule("nan_to_num")
def _nan_to_num(a: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    a, highest, lowest = as_tracer(a), LARGEST if posinf is None else posinf, -LARGEST if neginf is None else neginf
    a = where(a == a, a, nan)
    return (
        a
        if posinf is neginf is None and is_continuous(a.node)
        else where(a <= -LARGEST, lowest, where(a >= LARGEST, highest, a))
    )


def _rearranging(move: Rule) -> Rule:
    return lambda a, *args, **options: as_tracer(a).rearranged(lambda array: move(array, *args, **options))


for _name in "ravel squeeze transpose expand_dims broadcast_to flip repeat tile take".split():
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
rule("diff", lambda a: as_tracer(a)[..., 1:] - as_tracer(a)[..., :-1])


@rule("trapezoid trapz")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y, widths = as_tracer(y), dx if x is None else RULES["diff"](x)
    return total(widths * (y[..., 1:] + y[..., :-1]) / 2.0, -1)
