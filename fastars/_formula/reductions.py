"""The rules for functions of whole arrays: sums, products and shapes."""

import functools
import math
from typing import Any

import numpy as np

from .._kernels.formula.steps import ADD, CONSTANT, LOG_ADD_EXP, MAXIMUM
from . import arrays
from .graph import Unreadable
from .operations import Rule, exp, log, logaddexp, maximum, reads, stand_in, where
from .standin import RULES, StandIn, node_of, traced


def _is_loose(a: Any) -> bool:
    """Whether it is a flat sequence of separate expressions, which need not become an array to be combined."""
    return isinstance(a, list | tuple) or (isinstance(a, np.ndarray) and a.dtype.kind == "O" and a.ndim == 1)


@reads("shape")
def shape(a: Any) -> tuple[int, ...]:
    if _is_loose(a) and traced(a):
        return (len(a), *shape(a[0]))
    return a.shape if type(a) is StandIn else np.shape(a)


def _reduction(op: int, combine: Rule) -> Rule:
    def reduce(a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
        if _is_loose(a) and not keepdims and (axis is None or axis % len(shape(a)) == 0):
            a = functools.reduce(combine, a)
            return a if axis is not None else reduce(a)
        a = stand_in(a)
        if not a.shape:
            return a
        result = StandIn(arrays.reduce(op, a.node, axis))
        kept = np.sum(np.broadcast_to(False, a.shape), axis, keepdims=True).shape if keepdims else None
        return result.reshape(kept) if kept else result

    return reduce


def _mapped(function: Rule, a: Any) -> Any:
    return [function(item) for item in a] if _is_loose(a) else function(a)


total = reads("sum", _reduction(ADD, RULES["add"]))
largest = reads("max amax", _reduction(MAXIMUM, maximum))
_log_sum_exp = _reduction(LOG_ADD_EXP, logaddexp)
smallest = reads("min amin", lambda a, *args, **options: -largest(_mapped(RULES["negative"], a), *args, **options))
reads("fsum", lambda terms: total(terms if type(terms) is StandIn else list(terms)))
reads("any", lambda a, axis=None: largest(stand_in(a) != 0, axis) > 0)
reads("all", lambda a, axis=None: largest(stand_in(a) == 0, axis) <= 0)
reads("count_nonzero", lambda a, axis=None: total(stand_in(a) != 0, axis))


@reads("mean")
def mean(a: Any, axis: Any = None, **options: Any) -> Any:
    result = total(a, axis, **options)
    return result / (math.prod(shape(a)) // math.prod(shape(result)))


@reads("average")
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    return mean(a, axis) if weights is None else total(stand_in(a) * weights, axis) / total(weights)


@reads("var")
def _variance(a: Any, ddof: int = 0) -> Any:
    return total((stand_in(a) - mean(a)) ** 2) / (math.prod(shape(a)) - ddof)


reads("std", lambda a, ddof=0: _variance(a, ddof) ** 0.5)
reads("numpy.linalg.norm", lambda a: total(stand_in(a) ** 2) ** 0.5)


@reads("prod")
def _product(a: Any, axis: Any = None) -> Any:
    """Factors that may be negative count as undefined, which the user's function then contradicts."""
    if _is_loose(a) and len(shape(a)) == 1:
        return functools.reduce(RULES["multiply"], a)
    return exp(total(log(a), axis))


reads("math.prod", lambda factors: _product(factors if type(factors) is StandIn else list(factors)))


@reads("logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    return _log_sum_exp(a if b is None else stand_in(a) + log(b), axis, keepdims=keepdims)


reads("log_softmax", lambda a, axis=None: stand_in(a) - _logsumexp(a, axis, keepdims=True))
reads("softmax", lambda a, axis=None: exp(RULES["log_softmax"](a, axis)))
for _name, _rule in {"add": total, "maximum": largest, "minimum": smallest, "logaddexp": _log_sum_exp}.items():
    reads(f"{_name}.reduce", lambda a, axis=0, rule=_rule: rule(a, axis))


@reads("dot matmul")
def _dot(a: Any, b: Any) -> Any:
    left, right = shape(a), shape(b)
    if not left or not right:
        return stand_in(a) * b
    if len(left) == len(right) == 1:
        if _is_loose(a) or _is_loose(b):
            return total([stand_in(p) * q for p, q in zip(list(a), list(b), strict=True)])
        return total(stand_in(a) * b)
    if len(left) > 2 or len(right) > 2:
        raise Unreadable("it multiplies arrays of more than two dimensions")
    a, b = stand_in(a), stand_in(b)
    if len(right) == 1:
        return total([a[:, k] * b[k] for k in range(right[0])], 0)
    return total([(a[k] if len(left) == 1 else a[:, k, None]) * b[k] for k in range(right[0])], 0)


reads("inner vdot vecdot", lambda a, b: total(stand_in(a) * b, -1))
reads("outer", lambda a, b: stand_in(a).ravel()[:, None] * stand_in(b).ravel())
reads("ndim", lambda a: len(shape(a)))
reads("size", lambda a: math.prod(shape(a)))
reads("isscalar", lambda a: type(a) is StandIn and not a.shape)
reads("zeros_like empty_like", lambda a, dtype=None: stand_in(np.zeros(shape(a))))
reads("ones_like", lambda a, dtype=None: stand_in(np.ones(shape(a))))
reads("full", lambda size, value, dtype=None: stand_in(value) + np.zeros(size))
reads("full_like", lambda a, value, dtype=None: stand_in(value) + np.zeros(shape(a)))
reads("float64 double", lambda a: stand_in(a).twin())
reads("array asarray asanyarray copy", lambda a, dtype=float, copy=None: stand_in(a).astype(dtype or float))
reads("reshape", lambda a, *size: stand_in(a).rearranged(lambda array: array.reshape(*size)))
reads("nan_to_num", lambda a, nan=0.0, **limits: where(stand_in(a) != a, nan, a))


def _rearranging(move: Rule) -> Rule:
    return lambda a, *args, **options: stand_in(a).rearranged(lambda array: move(array, *args, **options))


for _name in "ravel squeeze transpose atleast_1d atleast_2d expand_dims broadcast_to flip repeat tile take".split():
    reads(_name, _rearranging(getattr(np, _name)))


@reads("stack")
def _stack(items: Any, axis: int = 0) -> Any:
    return stand_in(list(items)).rearranged(lambda array: np.moveaxis(array, 0, axis))


reads("vstack", lambda rows: _stack([RULES["atleast_1d"](row) for row in rows]))
reads("column_stack", lambda columns: _stack(columns, -1))


@reads("concatenate hstack")
def _concatenate(parts: Any) -> Any:
    parts = [RULES["atleast_1d"](part) for part in parts]
    result = stand_in(np.zeros((sum(map(len, parts)), *parts[0].shape[1:])))
    for end, part in zip(np.cumsum(list(map(len, parts))), parts, strict=True):
        result[end - len(part) : end] = np.array(part) if node_of(part).op == CONSTANT else part
    return result


reads("append", lambda a, b: _concatenate([a, b]))
reads("diff", lambda a: stand_in(a)[..., 1:] - stand_in(a)[..., :-1])
