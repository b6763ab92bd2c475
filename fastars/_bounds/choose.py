"""Which source bounds a density: the first of enumeration, concavity and cells that proves it, or else a guess."""

import functools
from math import inf
from typing import Any

import numpy as np

from .._errors import ImproperDensityError, SamplingError
from .._graph.curvature import concave_nodes
from .._graph.nodes import TraceError
from .._rules.stats.distributions import MassFunction
from .._runtime.arguments import Array
from .._runtime.messages import MASS_FUNCTION
from .._tapes.tape import work_of
from .._trace.tracing import Formula
from .base import Bounds, Obstacle, Target
from .comparison import check_unchanged
from .likelihoods import Prior
from .sources.adaptive import AdaptiveBounds
from .sources.concave import PLAN_FOR_WIDTH, ConcaveBounds
from .sources.enumerated import MOST_ENUMERATED, EnumeratedBounds
from .sources.estimated import EstimatedBounds
from .sources.proved import ProvedBounds

_FEW_INTEGERS = 64  # so few are enumerated sooner than their formula is traced
_CHEAP = 100  # operations; intervals cost a longer formula more than ARS would, so its concavity is looked at first
_COSTLY = 1_000_000  # beyond this, intervals are not worth trying for a better message
_CUTS = np.r_[1.0, 2.0, 3.0, 4.5, 8.0 * 3.0 ** np.arange(8)]  # widths from a mode


def choose(target: Target, obstacle: Obstacle | None = None) -> Bounds:
    """With an `obstacle`, no proof from the formula is tried."""
    tried: list[Bounds] = []
    if not (obstacle or _can_enumerate(target, _FEW_INTEGERS)):
        obstacle = _prove(target, tried)
    if obstacle or not tried:
        tried.append(_without_formula(target, obstacle or Obstacle("")))
    for abandoned in tried[:-1]:
        tried[-1].counts.evaluations += abandoned.counts.evaluations
    return tried[-1]


def _can_enumerate(target: Target, most: int) -> bool:
    return target.discrete and target.extent[1] - target.extent[0] <= most


def _prove(target: Target, tried: list[Bounds], floored: Formula | None = None) -> Obstacle | None:
    """The last of the bounds that it adds to `tried` are proved, unless there is an obstacle."""
    try:
        formula = target.trace(keep_floors=floored is None)
        try:
            return _prove_formula(target, formula, floored, tried)
        except ImproperDensityError as error:
            if not formula.floors or target.extent[1] - target.extent[0] < inf:
                raise
            if floored:
                raise ImproperDensityError(f"{error} Here the floor may be {max(formula.floors)!r}.") from None
    except MassFunction as error:
        raise SamplingError(f"{error}. {MASS_FUNCTION}") from None
    except TraceError as error:
        return Obstacle(str(error))
    return _prove(target, tried, formula)  # log(pdf + 1e-300) is meant to be log(pdf)


def _prove_formula(target: Target, formula: Formula, floored: Formula | None, tried: list[Bounds]) -> Obstacle | None:
    work = work_of(formula.nodes)
    terms = concave_nodes(formula.root) if work > _CHEAP and not floored else set()
    concave = formula.root in terms
    prior = None if concave or floored or target.discrete else Prior(formula, terms, work, target.extent)
    if concave or prior:
        tried.append(chords := ConcaveBounds(target))
        try:
            if (obstacle := chords.prove(formula, work, prior)) or chords.proved:
                return obstacle
        except (ValueError, ArithmeticError) as error:
            if concave and (work > _COSTLY or not isinstance(error, SamplingError)):
                raise
    tried.append(cells := ProvedBounds(target, formula, floored))
    cuts = _cuts_around_mode(target) if work > _COSTLY / 10 and not cells.coarse else None
    return cells.prove(target.start if cuts is None else cuts, functools.partial(_starts_clear, target))


def _without_formula(target: Target, obstacle: Obstacle) -> Bounds:
    enumerable = _can_enumerate(target, MOST_ENUMERATED)
    bounds: Any = (EnumeratedBounds if enumerable else EstimatedBounds if target.approximate else ConcaveBounds)(target)
    bounds.obstacle = obstacle.reason
    if enumerable or target.approximate:
        bounds.open()
    else:
        bounds.assume(obstacle.evidence)
    return bounds


def _try_ars(target: Target, draws: int = 0) -> Bounds | None:
    bounds = AdaptiveBounds(target.start)
    bounds.allocate_concave(target.probe, None, (), target.domain, discrete=target.discrete)
    try:
        bounds.open()
        if draws:
            bounds.refine(draws)
    except SamplingError:
        return None
    return bounds


def _starts_clear(target: Target) -> bool:
    """Whether `start` keeps ARS away from where the function is undefined, so that `ARS` would work too."""
    return _try_ars(target) is not None


def _cuts_around_mode(target: Target) -> Array | None:
    """Values cost far less than enclosures, so they find the first cells. The proof does not depend on that."""
    if not (ars := _try_ars(target, PLAN_FOR_WIDTH)):
        return None
    mode, width = ars.quantiles(0.5)[0], ars.deviation
    offsets = width * _CUTS[width * _CUTS < max(abs(mode), 1.0) / 2]
    return np.r_[mode - offsets, mode, mode + offsets]


def restore(target: Target, learned: dict[str, Any], verify: bool) -> Bounds:
    """The bounds whose `learned` this is."""
    if learned["bounds"] == ProvedBounds.stored_as:
        xs = np.array(learned["checks"]["x"])
        check_unchanged(xs, learned["checks"]["value"], target.probe.values(xs, target.extent))
        bounds = choose(target)
        for draws in learned["state"]["plans"]:
            bounds.refine(draws)
        return bounds
    kinds: Any = {None: ConcaveBounds} | {kind.stored_as: kind for kind in (EnumeratedBounds, EstimatedBounds)}
    bounds = kinds[learned["bounds"]](target)
    bounds.obstacle, bounds.proved = learned["obstacle"], learned["proved"]
    bounds.resume(learned, verify)
    return bounds
