"""Elements of an array at places that are not constant: by x, by a row's index, or within a row's own group."""

import functools
import math
from collections.abc import Callable, Sequence
from math import inf, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.tape.steps import CONSTANT, LOOKUP, WITHIN
from .algebra import add, multiply
from .folding import fold
from .nodes import Node, constant, current, node
from .tables import table_of, tabulated


class Source:
    """An array that steps read where it lies, as a matrix whose columns are its last axis.

    Unless it is `fixed`, its numbers are not part of the formula: they may change, within what its facts say.
    """

    varies = False  # whether it is among the unknowns

    def __init__(self, array: np.ndarray, facts: "Facts", fixed: bool = False) -> None:
        self.shape, self.facts, self.fixed = array.shape, facts, fixed
        self.typed: np.ndarray = array.reshape(-1, array.shape[-1] if array.ndim else 1)  # in the user's own type
        self.matrix = np.ascontiguousarray(self.typed, np.float64)

    def refill(self, array: np.ndarray) -> None:
        """In place, so that every tape that reads it sees the new numbers."""
        self.typed = array.reshape(self.matrix.shape)
        self.matrix[...] = self.typed
        if "missing" in vars(self):
            self.missing.refill(np.isnan(self.matrix))

    @functools.cached_property
    def missing(self) -> "Source":
        """Whether each number is NaN."""
        return Source(np.isnan(self.matrix), Facts(0.0, 1.0, True), self.fixed)

    def spelling(self) -> list[np.ndarray]:
        return [self.matrix] * self.fixed

    def __call__(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """NaN beyond the matrix."""
        rows, columns = self.matrix.shape
        if row.min() >= 0 and row.max() < rows and column.min() >= 0 and column.max() < columns:
            return self.typed[row.astype(np.intp), column.astype(np.intp)]
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(
            inside, self.matrix.reshape(-1)[np.where(inside, row * columns + column, 0).astype(np.intp)], nan
        )


class Facts(NamedTuple):
    """What holds for each number of an input. `low` is NaN if any may be."""

    low: float
    high: float
    whole: bool = False

    @property
    def only_value(self) -> float | None:
        """If it can have no other."""
        if self.low < self.high or (self.low != self.low and self.high == inf):
            return None
        return int(self.high) if self.whole else self.high

    def apply_to(self, made: Node) -> Node:
        if self.low <= self.high:
            made.low, made.high, made.positive = self.low, self.high, self.low > 0.0
        made.finite, made.defined, made.whole = -inf < self.low and self.high < inf, self.low <= self.high, self.whole
        return made


def lookup(source: Source, row: Node, column: Node) -> Node:
    if source.fixed and row.op == column.op == CONSTANT:
        return fold(LOOKUP, (row, column), source)
    made = source.facts.apply_to(node(LOOKUP, (row, column), source))
    made.varies |= source.varies
    return made


def whole_of(source: Source) -> Node:
    """All its elements, in its own shape."""
    rows, columns = source.matrix.shape
    row = np.arange(float(rows)).reshape(*source.shape[:-1], 1) if len(source.shape) > 1 else 0.0
    return lookup(source, constant(row), constant(np.arange(float(columns)) if source.shape else 0.0))


def element_of(array: Node, indexes: Sequence[Node], typed: np.ndarray | None = None) -> Node:
    """Of a constant, with an index for each axis of a shape that it broadcasts to. `typed` is the user's own array."""
    axes = [(length, index) for length, index in zip(array.shape[::-1], indexes[::-1], strict=False) if length > 1]
    if not axes:
        return constant(array.detail.item() != 0.0 if array.boolean else array.detail.item())
    if len(axes) == 1 and array.low == 0.0 and np.array_equal(array.detail.reshape(-1), np.arange(axes[0][0])):
        return axes[0][1]
    sources = current().constant_sources
    if array not in sources:
        facts = Facts(array.low if array.defined else nan, array.high, array.whole)
        sources[array] = Source(array.detail.squeeze(), facts, fixed=True)
    if typed is not None:
        sources[array].typed = typed.reshape(sources[array].matrix.shape)
    row, stride = constant(0.0), 1
    for length, index in axes[1:]:
        row, stride = add(row, multiply(constant(float(stride)), index)), stride * length
    made = lookup(sources[array], row, axes[0][1])
    made.boolean = array.boolean
    return made


def within(a: Node, first: Node, second: Node) -> Node:
    """`a` is a mean of two others. Intervals could not tell that from its formula."""
    if a.op == CONSTANT:
        return a
    low, high = max(a.low, min(first.low, second.low)), min(a.high, max(first.high, second.high))
    made = node(WITHIN, (a, first, second), None, low, high)
    made.finite, made.defined = a.finite, a.defined
    return made


class Order:
    """The rows of some data, sorted by their groups. With `laid_out`, a term's constants are in that order already."""

    def __init__(self, rows: np.ndarray, laid_out: bool = False) -> None:
        self.rows, self.laid_out = np.ascontiguousarray(rows, np.int64), laid_out

    def spelling(self) -> list[np.ndarray]:
        return [self.rows]


class Segment(NamedTuple):
    """The rows that a mask picks: the entries of `order` from `first` up to `stop`; with no order, those very rows."""

    first: Node
    stop: Node
    order: Order | None


def note_segment(mask: Node, find: Callable[[], Segment]) -> None:
    """A sum under this mask may visit its own rows alone."""
    current().segments.setdefault(mask, find)


def segment_of_group(groups: ArrayLike, label: Node) -> Segment:
    """For the mask `groups == label`."""
    flat = np.asarray(groups).reshape(-1)
    order = np.argsort(flat, kind="stable")
    labels, firsts = np.unique(flat[order], return_index=True)
    ends = np.r_[firsts, math.prod(flat.shape)]
    first, stop = (tabulated(label, table_of(knots, ends)) for knots in (np.nextafter(labels, inf), labels))
    return Segment(first, stop, None if np.all(flat[:-1] <= flat[1:]) else Order(order))
