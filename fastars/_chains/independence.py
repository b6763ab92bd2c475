"""Fitting the proposal of independence steps, and judging whether they beat a model's sweep.

With few coordinates and many rows, a posterior is often nearly normal. Then one pass over the rows can replace every
coordinate, where a sweep takes several for each. The sweep still runs now and then, since it leaves a tail sooner.
"""

from math import ceil, inf, log
from typing import NamedTuple

import numpy as np

from .._kernels.chains.independence import MOST_COORDINATES
from .._kernels.chains.state import NORMAL
from .._model.model import Model
from .._model.passes import Plan
from .._runtime.arguments import Array

_LEAST_ACCEPTANCE = 0.35  # in any chain
_MOST_STAYING = 0.2  # the chance that all steps between two draws are rejected
_LONGEST_PERIOD, _DRAWS_PER_COORDINATE = 16, 10
_LEAST_SAVING = 2.0
_SLICE_COST, _NORMAL_COST = 3.5, 0.5  # in evaluations
_ROWS_PER_CALL = 100  # what any evaluation costs beside its rows


class Proposal(NamedTuple):
    centre: Array
    root: Array  # the Cholesky factor of its scale matrix
    steps: int = 1  # for each draw
    period: int = 1  # the draws for each sweep


def fit_proposal(model: Model, plans: list[Plan], draws: Array) -> Proposal | None:
    """To draws of all coordinates, as (chains, draws, coordinates). None if it could not repay."""
    lower, upper = model.parameters.lower, model.parameters.upper
    if not (1 < model.size <= MOST_COORDINATES and model.is_free.all() and _saving(model, plans) > _LEAST_SAVING):
        return None
    if len(x := draws.reshape(-1, model.size)) < _DRAWS_PER_COORDINATE * model.size:
        return None
    with np.errstate(all="ignore"):
        above, below = np.where(lower > -inf, np.log(x - lower), 0.0), np.where(upper < inf, np.log(upper - x), 0.0)
        terms = np.where(model.is_unbounded, x, above - below)
        covariance = np.cov(terms.T)
    try:
        return Proposal(terms.mean(axis=0), np.linalg.cholesky(covariance)) if np.isfinite(covariance).all() else None
    except np.linalg.LinAlgError:
        return None


def scheduled(proposal: Proposal, acceptance: float, model: Model, plans: list[Plan]) -> Proposal | None:
    """After a trial. The sweeps then take about as long as a third of the steps."""
    if acceptance < _LEAST_ACCEPTANCE:
        return None
    steps = ceil(log(_MOST_STAYING) / log(1.0 - min(acceptance, 0.99)))
    if (saving := _saving(model, plans) / steps) < _LEAST_SAVING:
        return None
    return proposal._replace(steps=steps, period=min(ceil(3 * saving), _LONGEST_PERIOD))


def _saving(model: Model, plans: list[Plan]) -> float:
    """The time of a sweep over that of one step, roughly."""
    sweep = sum(
        (_NORMAL_COST if plan.method == NORMAL else _SLICE_COST) * (plan.entries + _ROWS_PER_CALL * plan.colours.size)
        for plan in plans
    )
    return sweep / (sum(each.rows for each in model.factors) + model.matrix.nnz / 10 + _ROWS_PER_CALL * model.size / 2)
