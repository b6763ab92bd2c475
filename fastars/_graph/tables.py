"""A piecewise polynomial as a graph holds it: with the ranges that `_kernels/tape/tables.py` reads."""

import functools
from math import comb, inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import CONSTANT, PIECEWISE, PIECEWISE_CONSTANT
from .folding import fold
from .nodes import Node, TraceError, current, node

_CONTINUOUS = 1e-12  # a smaller step, relative to the terms of a piece, is the rounding of its coefficients


def _derivative(coefficients: np.ndarray) -> np.ndarray:
    order = coefficients.shape[1]
    return coefficients[:, 1:] * np.arange(1, order) if order > 1 else np.where(np.isnan(coefficients), np.nan, 0.0)


@functools.lru_cache(maxsize=8)
def _to_bernstein(order: int) -> np.ndarray:
    """On (0, 1) a polynomial lies between its least and its greatest coefficient in that basis."""
    return np.array([[comb(i, k) / comb(order - 1, k) for i in range(order)] for k in range(order)])


class PiecewisePolynomial:
    """`coefficients` has a row for each piece, in rising powers. NaN stands for a piece where it is undefined."""

    jumps_cancel = False  # whether it gives an index that changes only where its element has no weight

    def __init__(self, knots: np.ndarray, coefficients: np.ndarray) -> None:
        self.knots, self.coefficients = knots, coefficients
        self.undefined = np.isnan(coefficients).any(axis=1)
        coefficients[self.undefined] = np.nan
        slopes = _derivative(coefficients)
        self.ranges, self.steps = zip(*map(self._ranges, (coefficients, slopes, _derivative(slopes))), strict=True)
        self.low, self.high = float(self.ranges[0][0].min()), float(self.ranges[0][1].max())

    def _ranges(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's two bounds, and whether there is a step at each knot."""
        order, widths = coefficients.shape[1], np.r_[0.0, np.diff(self.knots), 0.0]
        terms = np.where(coefficients == 0.0, 0.0, coefficients * widths[:, None] ** np.arange(order))
        corners, size, starts = terms @ _to_bernstein(order), abs(terms).sum(axis=1), coefficients[1:, 0]
        ends = corners[:-1, -1]
        steps = ~((ends == starts) | (abs(ends - starts) < _CONTINUOUS * (size[:-1] + size[1:]) * (order > 1)))
        np.copyto(ends, starts, where=~steps)  # so that a line down to zero stays above it
        margin = 1e-15 * order * size if order > 2 else 0.0
        bounds = np.array([corners.min(axis=1) - margin, corners.max(axis=1) + margin])
        for i in (0, -1):
            bounds[:, i] = (-inf, inf) if coefficients[i, 1:].any() else coefficients[i, 0]
        bounds = np.array([np.minimum(bounds[0], LARGEST), np.maximum(bounds[1], -LARGEST)])
        bounds[:, self.undefined] = [[inf], [-inf]]
        return bounds, steps

    def __call__(self, t: Any) -> Any:
        piece = np.searchsorted(self.knots, t, "right")
        run, value = t - self.knots[np.maximum(piece - 1, 0)], self.coefficients[piece, -1]
        for k in range(self.coefficients.shape[1] - 2, -1, -1):
            value = np.where(value == 0.0, 0.0, value * run) + self.coefficients[piece, k]
        return np.where(np.isnan(t), np.nan, value)

    def spelling(self) -> list[np.ndarray]:
        """All that tells it from another."""
        return [self.knots, self.coefficients]

    @property
    def leaves(self) -> int:
        return 1 << self.knots.size.bit_length()

    def data(self) -> np.ndarray:
        tree, size = np.tile([inf, -inf], (2 * self.leaves, 3)), self.leaves
        tree[size : size + self.knots.size + 1] = np.concatenate(self.ranges).T
        while size := size // 2:
            below, level = tree[2 * size : 4 * size], tree[size : 2 * size]
            level[:, ::2] = np.minimum(below[::2, ::2], below[1::2, ::2])
            level[:, 1::2] = np.maximum(below[::2, 1::2], below[1::2, 1::2])
        counts = np.cumsum([np.r_[False, self.steps[0]], np.r_[False, self.steps[1]], self.undefined], axis=1)
        return np.concatenate([self.knots, self.coefficients, counts, tree], axis=None)


def table_of(knots: ArrayLike, coefficients: ArrayLike) -> PiecewisePolynomial:
    """Equal tables are one, so that equal lookups are."""
    if np.iscomplexobj(coefficients):
        raise TraceError("its table holds complex numbers")
    knots = np.array(knots, np.float64)
    coefficients = np.array(coefficients, np.float64).reshape(len(knots) + 1, -1)
    tables, key = current().tables, (knots.tobytes(), coefficients.tobytes())
    if key not in tables:
        tables[key] = PiecewisePolynomial(knots, coefficients)
    return tables[key]


def tabulated(a: Node, table: PiecewisePolynomial) -> Node:
    op = PIECEWISE if table.coefficients.shape[1] > 1 else PIECEWISE_CONSTANT
    if a.op == CONSTANT:
        return fold(op, (a,), table)
    made = node(op, (a,), table, table.low, table.high)
    made.defined, made.finite = a.defined and not table.undefined.any(), bool(np.isfinite(table.coefficients).all())
    made.finite &= a.finite or table.high - table.low < inf
    return made
