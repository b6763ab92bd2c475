"""The rules for products of vectors and matrices, and for solving with a matrix that is fixed."""

import functools
import operator
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._graph.nodes import TraceError
from .._trace.library import real
from .._trace.registry import OBJECT_RULES, RULES
from .._trace.tracer import Tracer, Value, as_tracer, traced
from .elementary import rule
from .reductions import is_loose, shape, total

_MOST_PADDED = 1 << 25  # entries of a sparse matrix, once each row is as long as the longest


@rule("dot matmul")
def _dot(a: Any, b: Any) -> Any:
    left, right = shape(a), shape(b)
    if not left or not right:
        return as_tracer(a) * b
    if left[-1] != right[max(len(right) - 2, 0)]:
        raise TraceError("it multiplies arrays whose shapes do not fit")
    if len(left) == len(right) == 1:
        if is_loose(a) or is_loose(b):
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


@rule("einsum")
def _einsum(subscripts: str, *operands: Value) -> Tracer:
    """Each operand gets an axis for every letter, so that their product broadcasts."""
    terms, arrow, kept = subscripts.replace(" ", "").partition("->") if type(subscripts) is str else ("", "", "")
    words = terms.split(",")
    if not (arrow and all(word.isalpha() and len(set(word)) == len(word) for word in words)):
        raise TraceError("it calls einsum with an ellipsis or a diagonal, or without '->'")
    letters = kept + "".join(sorted(set("".join(words)) - set(kept)))

    def spread(word: str, operand: Value) -> Tracer:
        order = np.argsort(list(map(letters.index, word)))
        axes = [slice(None) if each in word else None for each in letters]
        return as_tracer(operand).rearranged(lambda array: array.transpose(order)[tuple(axes)])

    product = functools.reduce(operator.mul, [spread(*pair) for pair in zip(words, operands, strict=True)])
    return total(product, tuple(range(len(kept), len(letters)))) if letters != kept else product


@rule("numpy.linalg.solve")
def _solve(matrix: ArrayLike, b: Value) -> Tracer:
    if traced(matrix := real(matrix)):
        raise TraceError("it solves with a matrix that is not fixed")
    return _dot(np.linalg.inv(matrix), b)  # type: ignore[arg-type]


class _SparseMatrix:
    """Stands in for one of `scipy.sparse`. Its product with a vector is a lookup for each entry of a row."""

    def __init__(self, original: Any) -> None:
        self._fastars_real = original

    def __getattr__(self, name: str) -> object:
        if name in ("shape", "T"):
            return self._fastars_real.shape if name == "shape" else _SparseMatrix(self._fastars_real.T)
        raise AttributeError(name) if name.startswith("_") else TraceError(f"it uses .{name} of a sparse matrix")

    def __matmul__(self, vector: Value) -> Value:
        if not traced(vector):
            return self._fastars_real @ vector
        matrix, vector = self._fastars_real.tocsr(), as_tracer(vector)
        counts = np.diff(matrix.indptr)
        if vector.shape != matrix.shape[1:] or not 0 < counts.size * counts.max() <= _MOST_PADDED:
            raise TraceError("it multiplies a sparse matrix by something other than a vector, or its rows are too long")
        places = [np.minimum(matrix.indptr[:-1] + k, matrix.nnz - 1) for k in range(counts.max())]
        return total([matrix.data[at] * (k < counts) * vector[matrix.indices[at]] for k, at in enumerate(places)], 0)

    dot = __matmul__


@OBJECT_RULES.append
def _sparse_matrix(value: object) -> _SparseMatrix | None:
    is_sparse = type(value).__module__.startswith("scipy.sparse") and sys.modules["scipy.sparse"].issparse(value)
    return _SparseMatrix(value) if is_sparse else None
