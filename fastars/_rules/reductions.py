"""The rules for functions of whole arrays: sums, products and shapes."""

import functools
import math
from typing import Any

import numpy as np

from .._graph import arrays
from .._graph.nodes import TraceError
from .._kernels.tape.steps import ADD, CONSTANT, LOG_ADD_EXP, MAXIMUM
from .._trace.tracer import RULES, Tracer, node_of, traced
from .elementary import Rule, as_tracer, exp, log, logaddexp, maximum, rule, where


def _is_loose(a: Any) -> bool:
    """Whether it is a flat sequence of separate expressions, which need not become an array to be combined."""
    return isinstance(a, list | tuple) or (isinstance(a, np.ndarray) and a.dtype.kind == "O" and a.ndim == 1)


@rule("shape")
def shape(a: Any) -> tuple[int, ...]:
    if _is_loose(a) and traced(a):
        return (len(a), *shape(a[0]))
    return a.shape if type(a) is Tracer else np.shape(a)


def _reduction(op: int, combine: Rule) -> Rule:
    def reduce(a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
        if _is_loose(a) and not keepdims and (axis is None or axis % len(shape(a)) == 0):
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


total = rule("sum", _reduction(ADD, RULES["add"]))
largest = rule("max amax", _reduction(MAXIMUM, maximum))
_log_sum_exp = _reduction(LOG_ADD_EXP, logaddexp)
smallest = rule("min amin", lambda a, *args, **options: -largest(_mapped(RULES["negative"], a), *args, **options))
rule("fsum", lambda terms: total(terms if type(terms) is Tracer else list(terms)))
rule("any", lambda a, axis=None: largest(as_tracer(a) != 0, axis) > 0)
rule("all", lambda a, axis=None: largest(as_tracer(a) == 0, axis) <= 0)
rule("count_nonzero", lambda a, axis=None: total(as_tracer(a) != 0, axis))


@rule("mean")
def mean(a: Any, axis: Any = None, **options: Any) -> Any:
    result = total(a, axis, **options)
    return result / (math.prod(shape(a)) // math.prod(shape(result)))


@rule("average")
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    return mean(a, axis) if weights is None else total(as_tracer(a) * weights, axis) / total(weights)


@rule("var")
def _variance(a: Any, ddof: int = 0) -> Any:
    return total((as_tracer(a) - mean(a)) ** 2) / (math.prod(shape(a)) - ddof)


rule("std", lambda a, ddof=0: _variance(a, ddof) ** 0.5)
rule("numpy.linalg.norm", lambda a: total(as_tracer(a) ** 2) ** 0.5)


@rule("prod")
def _product(a: Any, axis: Any = None) -> Any:
    """Factors that may be negative count as undefined, which the user's function then contradicts."""
    if _is_loose(a) and len(shape(a)) == 1:
        return functools.reduce(RULES["multiply"], a)
    return exp(total(log(a), axis))


rule("math.prod", lambda factors: _product(factors if type(factors) is Tracer else list(factors)))


@rule("logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    return _log_sum_exp(a if b is None else as_tracer(a) + log(b), axis, keepdims=keepdims)


rule("log_softmax", lambda a, axis=None: as_tracer(a) - _logsumexp(a, axis, keepdims=True))
rule("softmax", lambda a, axis=None: exp(RULES["log_softmax"](a, axis)))
for _name, _rule in {"add": total, "maximum": largest, "minimum": smallest, "logaddexp": _log_sum_exp}.items():
    rule(f"{_name}.reduce", lambda a, axis=0, reduce=_rule: reduce(a, axis))


@rule("dot matmul")
def _dot(a: Any, b: Any) -> Any:
    left, right = shape(a), shape(b)
    if not left or not right:
        return as_tracer(a) * b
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


rule("inner vdot vecdot", lambda a, b: total(as_tracer(a) * b, -1))
rule("outer", lambda a, b: as_tracer(a).ravel()[:, None] * as_tracer(b).ravel())
rule("ndim", lambda a: len(shape(a)))
rule("size", lambda a: math.prod(shape(a)))
rule("isscalar", lambda a: type(a) is Tracer and not a.shape)
rule("zeros_like empty_like", lambda a, dtype=None: as_tracer(np.zeros(shape(a))))
rule("ones_like", lambda a, dtype=None: as_tracer(np.ones(shape(a))))
rule("full", lambda size, value, dtype=None: as_tracer(value) + np.zeros(size))
rule("full_like", lambda a, value, dtype=None: as_tracer(value) + np.zeros(shape(a)))
rule("float64 double", lambda a: as_tracer(a).alias())
rule("array asarray asanyarray copy", lambda a, dtype=float, copy=None: as_tracer(a).astype(dtype or float))
rule("reshape", lambda a, *size: as_tracer(a).rearranged(lambda array: array.reshape(*size)))
rule("nan_to_num", lambda a, nan=0.0, **limits: where(as_tracer(a) != a, nan, a))


def _rearranging(move: Rule) -> Rule:
    return lambda a, *args, **options: as_tracer(a).rearranged(lambda array: move(array, *args, **options))


for _name in "ravel squeeze transpose atleast_1d atleast_2d expand_dims broadcast_to flip repeat tile take".split():
    rule(_name, _rearranging(getattr(np, _name)))


@rule("stack")
def _stack(items: Any, axis: int = 0) -> Any:
    return as_tracer(list(items)).rearranged(lambda array: np.moveaxis(array, 0, axis))


rule("vstack", lambda rows: _stack([RULES["atleast_1d"](row) for row in rows]))
rule("column_stack", lambda columns: _stack(columns, -1))


@rule("concatenate hstack")
def _concatenate(parts: Any) -> Any:
    parts = [RULES["atleast_1d"](part) for part in parts]
    result = as_tracer(np.zeros((sum(map(len, parts)), *parts[0].shape[1:])))
    for end, part in zip(np.cumsum(list(map(len, parts))), parts, strict=True):
        result[end - len(part) : end] = np.array(part) if node_of(part).op == CONSTANT else part
    return result


rule("append", lambda a, b: _concatenate([a, b]))
rule("diff", lambda a: as_tracer(a)[..., 1:] - as_tracer(a)[..., :-1])
