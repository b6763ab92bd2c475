"""Shifts: moves of several coordinates that leave a predictor as it is, and so cost no pass over its rows.

An intercept's column lies in the span of the groups' columns, so the intercept can rise while all effects fall. The
same rule, on a prior's `a - mu`, moves a mean together with its effects.
"""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

from .._graph.nodes import Node
from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import ADD, MULTIPLY, NEGATE
from .model import Factor, Model
from .moves import SHIFTS, Divided, Moves, orthogonal_axes, units
from .predictors import Predictor, Sparse, sparse

_WIDEST = 24  # columns of a predictor that are searched
_MOST_ORTHOGONAL = 32
_IN_SPAN = 1e-12  # of a column's squared length, which may lie outside


def shifts(model: Model) -> list[Moves]:
    searched = [each for each in model.predictors if each.picks.size > 1 and 0 < each.picks.sum() <= _WIDEST]
    found = [
        directions
        for predictor in searched
        for column in np.flatnonzero(predictor.picks).tolist()
        for directions in _within(model, predictor, column)
    ]
    if found:
        for predictor in (each for each in searched if each.picks.size == 2):  # a prior, which may stay as well
            directions = _joined(found)
            change = predictor.matrix(model.size) @ directions
            for column in range(2):
                holds, against = _cancelling(model, change, predictor, column)
                holds &= _lengths(against.multiply(directions)) == 0.0
                found.append((directions + against)[:, np.flatnonzero(holds)])
    plain = [Moves(SHIFTS, _distinct(_joined(found)))] if found else []
    return plain + [moves for factor in model.factors for moves in _past_a_scale(model, factor)]


def _joined(parts: list[Sparse]) -> Sparse:
    return import_module("scipy.sparse").hstack(parts, "csr")


def _lengths(columns: Sparse) -> np.ndarray:
    """Squared."""
    return np.bincount(columns.indices, columns.data**2, columns.shape[1])


def _cancelling(model: Model, change: Sparse, predictor: Predictor, column: int) -> tuple[np.ndarray, Sparse]:
    """Which changes of the rows one column's coordinates can undo; and the moves by which they would."""
    own = predictor.matrix(model.size, [column])
    lengths = _lengths(own)
    products = (own.T @ change).tocoo()
    rates = -products.data / lengths[products.row] * model.is_unbounded[products.row]
    whole, explained = _lengths(change), np.bincount(products.col, -rates * products.data, change.shape[1])
    return (whole > 0.0) & (whole - explained <= _IN_SPAN * whole), sparse(
        rates, products.row, products.col, products.shape
    )


def _within(model: Model, predictor: Predictor, column: int) -> Iterator[Sparse]:
    """The shifts in which the vector of one column makes up for the others."""
    available = model.is_unbounded.copy()
    available[predictor.coordinates([column])] = False
    scalars = predictor.coordinates(~predictor.picks)
    seeds = [units(scalars[available[scalars]], model.size)]
    has_intercept = np.any(~predictor.picks & np.all(predictor.weights == predictor.weights[0], axis=0))
    for other in np.flatnonzero(predictor.picks).tolist():
        if available[vector := predictor.coordinates([other])].all():
            seeds.append(units(vector, model.size))
            if not has_intercept:
                seeds.append(sparse(1.0, vector, np.zeros_like(vector), (model.size, 1)))
    directions, first = _joined(seeds), seeds[0].shape[1]
    holds, against = _cancelling(model, predictor.matrix(model.size) @ directions, predictor, column)
    directions, chosen = directions + against, np.flatnonzero(holds)
    if 1 < (together := chosen[chosen < first]).size <= _MOST_ORTHOGONAL:  # their effects on the vector are correlated
        axes = orthogonal_axes((against[:, together].T @ against[:, together]).toarray())
        yield directions[:, together] @ import_module("scipy.sparse").csr_array(axes)
        chosen = chosen[chosen >= first]
    if chosen.size:
        yield directions[:, chosen]


def _distinct(directions: Sparse) -> Sparse:
    """Those that are no multiples of earlier ones, to judge by two projections."""
    first, second = np.random.default_rng(0).normal(size=(2, directions.shape[0])) @ directions
    return directions[:, np.sort(np.unique((first / second).astype(np.float32), return_index=True)[1])]


def _past_a_scale(model: Model, factor: Factor) -> Iterator[Moves]:
    """In `mu + sigma * z[group]`, z makes up for a step of mu by that step over sigma."""
    for total in factor.nodes:
        if total.op != ADD or total in factor.predictors:
            continue
        for level, rest in (total.inputs, total.inputs[::-1]):
            for sign, scale, effects in _scaled_effects(factor, rest, 1.0) if level in factor.predictors else ():
                inner = factor.predictors.get(scale.inputs[0] if scale not in factor.predictors else scale)
                own, other = factor.predictors[level], factor.predictors[effects]
                scalars = own.coordinates(~own.picks)
                seeds = units(scalars[model.is_unbounded[scalars]], model.size)
                if not (inner and inner.is_bare and inner.rows == 1 and other.rows > 1) or inner.place in scalars:
                    continue
                change = own.matrix(model.size)[np.arange(other.rows) % own.rows] @ seeds
                holds, against = _cancelling(model, change, other, 0)
                if holds.any() and inner.place not in other.index:
                    divided = Divided(sign * against, inner.place, None if scale in factor.predictors else scale)
                    yield Moves(SHIFTS, seeds, divided=divided).part(np.flatnonzero(holds))


def _scaled_effects(factor: Factor, a: Node, sign: float) -> Iterator[tuple[float, Node, Node]]:
    """The summands that are a scale times a predictor."""
    if a in factor.predictors or len(factor.predictors) > _WIDEST:
        return
    if a.op in (ADD, NEGATE):
        for part in a.inputs:
            yield from _scaled_effects(factor, part, sign if a.op == ADD else -sign)
    elif a.op == MULTIPLY:
        for scale, effects in (a.inputs, a.inputs[::-1]):
            if effects in factor.predictors and (scale in factor.predictors or isinstance(scale.op, Primitive)):
                yield sign, scale, effects
