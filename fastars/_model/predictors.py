"""The parts of a graph that are linear in the coordinates. A chain keeps their values up to date."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from .._graph.lookups import Source
from .._graph.nodes import REDUCE, Node, TraceError, in_order
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, LOOKUP, MULTIPLY, NEGATE
from .._runtime.arguments import Array
from .._tapes.tape import Column

if TYPE_CHECKING:
    from scipy.sparse import csr_array as Sparse
else:
    Sparse = object

_MOST_ENTRIES = 1 << 27


class Unknowns(Source):
    """A parameter, which lies in a chain's state."""

    varies = True
    home: Column


def sparse(values: np.ndarray | float, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Sparse:
    """SciPy is imported only now, since it takes a tenth of a second."""
    entries = np.broadcast_to(np.asarray(values, float), rows.shape), (rows, columns)
    made = import_module("scipy.sparse").csr_array(entries, shape)
    made.eliminate_zeros()
    return made


class Predictor:
    """In each row, `offset + sum(weights * theta[index])`. It has only one row if all would be alike.

    A column of `index` is one coordinate throughout, as in `X @ beta`; or it picks from a vector, as in `a[group]`.
    """

    place = -1  # of its first row in a chain's state

    def __init__(self, index: np.ndarray, weights: Array, offset: Array) -> None:
        rows = 1 if all(np.all(each == each[0]) for each in (offset, index, weights)) else len(offset)
        self.index, self.weights, self.offset, self.rows = index[:rows], weights[:rows], offset[:rows], rows
        self.is_bare = index.shape[1] == 1 and bool(np.all(weights == 1.0)) and not offset.any()
        self.picks = np.any(self.index != self.index[0], axis=0)  # for each column, whether it picks from a vector

    def matrix(self, size: int, columns: slice | list[int] = slice(None)) -> Sparse:
        index = self.index[:, columns]
        rows = np.repeat(np.arange(self.rows), index.shape[1])
        return sparse(self.weights[:, columns].ravel(), rows, index.ravel(), (self.rows, size))

    def coordinates(self, columns: np.ndarray | slice | list[int] = slice(None)) -> np.ndarray:
        return np.unique(self.index[:, columns][self.weights[:, columns] != 0.0])


def is_linear(a: Node, linear: set[Node]) -> bool:
    """Given which of its inputs are. A constant counts."""
    if a.op == LOOKUP:
        return type(a.detail) is Unknowns and all(each.op == CONSTANT for each in a.inputs)
    if a.op == MULTIPLY or a.op == DIVIDE:
        factor, rest = a.inputs if a.op == MULTIPLY else a.inputs[::-1]
        return factor.op == CONSTANT and factor.finite and rest in linear
    summing = a.op in (ADD, NEGATE) or (a.op == REDUCE and a.detail == ADD)
    return a.op == CONSTANT or (summing and all(each in linear for each in a.inputs))


Entries = tuple[np.ndarray, Array, Array]  # as a `Predictor` takes them


def entries_of(a: Node, shape: tuple[int, ...]) -> Entries:
    """Of a linear node, broadcast to a shape. Weights pass from it down to the lookups."""
    count, weights, offset = math.prod(shape), {a: np.ones(())}, np.zeros(())
    columns = list[tuple[np.ndarray, Array]]()

    def flat(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, shape).reshape(count, 1)

    for each in reversed(in_order(a, leaves=_Sums())):
        if (weight := weights.pop(each, None)) is None:
            continue
        if each.op == CONSTANT:
            offset = offset + weight * each.detail
        elif each.op == LOOKUP:
            row, column = (part.detail for part in each.inputs)
            columns.append((flat(each.detail.home.offset + row * each.detail.matrix.shape[1] + column), flat(weight)))
        elif each.op == REDUCE:
            index, inner, constants = entries_of(each.inputs[0], each.inputs[0].shape)
            _check_size(count * index.size)
            columns.append((np.broadcast_to(index.ravel(), (count, index.size)), flat(weight) * inner.ravel()))
            offset = offset + weight * constants.sum()
        elif each.op == MULTIPLY or each.op == DIVIDE:
            factor, rest = each.inputs if each.op == MULTIPLY else each.inputs[::-1]
            weights[rest] = weights.get(rest, 0.0) + weight * factor.detail ** (1 if each.op == MULTIPLY else -1)
        else:
            for part in each.inputs:
                weights[part] = weights.get(part, 0.0) + (weight if each.op == ADD else -weight)
    _check_size(count * len(columns))
    index, values = (np.hstack(each) for each in zip(*columns, strict=True))
    order = np.argsort(index[0], kind="stable")  # so that the turns of a loop agree on their columns
    return index[:, order].astype(np.int64), values[:, order], flat(offset).ravel()


class _Sums:
    def __contains__(self, a: object) -> bool:
        return isinstance(a, Node) and a.op == REDUCE


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise TraceError(f"a linear predictor in it has more than {_MOST_ENTRIES:,} entries")


def stacked(parts: Sequence[Entries]) -> Entries:
    """The rows of several."""
    index, weights, offsets = map(np.concatenate, zip(*parts, strict=True))
    return index, weights, offsets
