"""Scalings: a scale steps together with the effects that it governs, or against those that it multiplies.

They are found by trial: a stretch is worth a move if it leaves some factor as it was, on a few rows at a random place.
"""

import itertools
from collections.abc import Iterator
from math import inf

import numpy as np

from .._graph.folding import values_of
from .._runtime.arguments import Array
from .model import Factor, Model
from .moves import SCALINGS, Moves, Stretch, units
from .predictors import Predictor, sparse

_MOST_PREDICTORS, _TRIED_ROWS, _TRIED_STEP = 16, 16, 0.3
_POWERS = np.array([1.0, -1.0, 0.5, -0.5])  # of a deviation or a rate, and of a variance or a precision


def scalings(model: Model) -> list[Moves]:
    lower, upper = model.parameters.lower, model.parameters.upper
    parts = np.random.default_rng(0).uniform(0.3, 0.6, model.size)
    theta = np.where(upper < inf, upper - np.minimum(upper - lower, 2.0) * parts, np.maximum(lower, 0.0) + parts)
    made: dict[bytes, Moves] = {}
    for factor in model.factors:
        if (
            factor.rows > 1
            and 1 < len(factor.predictors) <= _MOST_PREDICTORS
            and not (factor.is_wall or factor.labelled)
        ):
            for moves in (*_with_a_scale(model, factor, theta), *_of_a_product(model, factor, theta)):
                made.setdefault(moves.directions.indptr.tobytes() + moves.stretches[0].members.indptr.tobytes(), moves)
    return list(made.values())


def _unchanged(factor: Factor, theta: Array, moved: Array) -> np.ndarray:
    """For each row of `moved`."""
    rows, thetas = np.linspace(0, factor.rows - 1, _TRIED_ROWS).astype(int), np.vstack([theta, moved])
    known = {a: values[rows % values.size] for a, values in factor.data.items()}
    for a, each in factor.predictors.items():
        own = rows % each.rows
        known[a] = each.offset[own] + np.sum(each.weights[own] * thetas[:, each.index[own]], axis=-1)
    values = values_of(factor.nodes[-1], 0.0, known, factor.nodes)
    with np.errstate(invalid="ignore"):
        return np.all(abs(values[1:] - values[0]) <= 1e-9 * abs(values[0]), axis=1)


def _with_a_scale(model: Model, factor: Factor, theta: Array) -> Iterator[Moves]:
    predictors = list(dict.fromkeys(factor.predictors.values()))
    for scale in predictors:
        own = np.unique(scale.index)
        if not (scale.picks.size == 1 and not scale.offset.any() and model.is_free[own].all()):
            continue
        others = [each for each in predictors if each is not scale and each.picks.any()]
        for stretch in _candidates(model, scale, others):
            distances = (stretch.distances @ theta + stretch.offset)[None]
            stretched = theta + np.expm1(_TRIED_STEP * _POWERS)[:, None] * distances
            for pivots, stepped in (
                (np.zeros(own.size), theta[own] * np.exp(_TRIED_STEP)),
                (None, theta[own] + _TRIED_STEP),
            ):
                moved = np.vstack([stretched, theta])
                moved[:, own] = stepped
                *holds, is_idle = _unchanged(factor, theta, moved)
                if any(holds) and not is_idle:
                    yield Moves(SCALINGS, units(own, model.size), pivots, (stretch._replace(power=_POWERS[holds][0]),))


def _candidates(model: Model, scale: Predictor, others: list[Predictor]) -> Iterator[Stretch]:
    """Each is a projection that leaves its own centre and the scale alone, so that its stretches form a group."""
    own, moves = np.unique(scale.index, return_inverse=True)

    def stretch(
        rows: np.ndarray, effects: np.ndarray, index: np.ndarray, weights: Array, offset: Array
    ) -> Iterator[Stretch]:
        """In each of some rows, an effect lies at a distance of itself plus the rest."""
        vector, first = np.unique(effects, return_index=True)
        members = sparse(1.0, effects, moves.ravel()[rows % scale.rows], (model.size, own.size)).sign()
        index, weights = index[first], weights[first]
        centre = index[weights != 0.0]
        apart = not (np.isin(np.r_[centre, own], vector).any() or np.isin(centre, own).any())
        if members.nnz == vector.size and model.is_unbounded[vector].all() and apart:
            values, columns = np.c_[np.ones(vector.size), weights].ravel(), np.c_[vector, index].ravel()
            distances = sparse(values, np.repeat(vector, 1 + index.shape[1]), columns, (model.size,) * 2)
            yield Stretch(members, distances, np.bincount(vector, offset[first], model.size).astype(float), 0.0)

    for each in others:  # from what the rest of its row makes of each effect, as in a - mu or z[group]
        for column in np.flatnonzero(each.picks & np.all(each.weights != 0.0, axis=0)).tolist():
            effects, weight = each.index[:, column], each.weights[:, column]
            if each.picks.size == 1 or np.unique(effects).size == each.rows:
                index, weights = (
                    np.delete(part, column, axis=1) for part in (each.index, each.weights / weight[:, None])
                )
                yield from stretch(np.arange(each.rows), effects, index, weights, each.offset / weight)
    picked = [each.index[:, column] for each in others for column in np.flatnonzero(each.picks)]
    if len(picked) > 1:  # from one level, as in a time series
        effects, rows = np.concatenate(picked), np.tile(np.arange(picked[0].size), len(picked))
        levels = [(level, -1.0) for each in others for level in each.coordinates(~each.picks)[:2].tolist()]
        for level, sign in dict.fromkeys([(0, 0.0), *levels]):
            yield from stretch(
                rows, effects, np.full((rows.size, 1), level), np.full((rows.size, 1), sign), np.zeros(rows.size)
            )


def _of_a_product(model: Model, factor: Factor, theta: Array) -> Iterator[Moves]:
    """In `a[item] * ability[person]` one vector may grow while the other shrinks; and with each, its prior's scale."""
    stretchable = model.is_unbounded | (
        model.is_free & (model.parameters.lower == 0.0) & (model.parameters.upper == inf)
    )

    def holds(factor: Factor, powers: Array) -> bool:
        return stretchable[powers != 0.0].all() and _unchanged(factor, theta, theta * np.exp(_TRIED_STEP * powers))[0]

    vectors = [each.coordinates() for each in dict.fromkeys(factor.predictors.values()) if each.picks.any()]
    for growing, shrinking in itertools.combinations(vectors, 2):
        powers = np.zeros(model.size)
        powers[growing], powers[shrinking] = 1.0, -1.0
        if np.isin(growing, shrinking).any() or not holds(factor, powers):
            continue
        for prior in model.factors:
            own = np.concatenate([each.coordinates() for each in prior.predictors.values()] or [growing[:0]])
            wider = powers.copy()
            if len(signs := set(powers[own].tolist()) - {0.0}) == 1 and not prior.labelled:
                wider[own] = signs.pop()
                powers = wider if holds(prior, wider) else powers
        powers[growing[0]], stretches = 0.0, []  # that one takes the step itself
        for power in (1.0, -1.0):
            own = np.flatnonzero(powers == power)
            members, distances = sparse(1.0, own, 0 * own, (model.size, 1)), sparse(1.0, own, own, (model.size,) * 2)
            stretches.append(Stretch(members, distances, np.zeros(model.size), power))
        yield Moves(SCALINGS, units(growing[:1], model.size), np.zeros(1), tuple(stretches))
