"""Expected values, with a tail that falls too slowly told apart from one that only falls slowly."""

from collections.abc import Callable
from math import inf, nan

import numpy as np

from .._runtime.arguments import Array, Domain
from .quadrature import Quadrature

_TOLERANCE = 1e-13
_NEGLIGIBLE = 36.0  # in log-mass
_STEEP = 30.0  # a fall in one octave that no power makes
FURTHEST = 5000.0  # the depth to which a tail is followed
Logs = Callable[[Array], tuple[Array, Array]]  # a function's sign, and the log of its size


def expectation(quadrature: Quadrature, log_mass: float, function: Logs, limits: Domain, reach: float) -> float:
    """The integral of function times density between some limits. Tails are followed down to a log-mass of `-reach`."""

    def integrand(xs: Array, logs: Array) -> Array:
        result, live = np.zeros(xs.shape), logs > -inf
        signs, sizes = function(xs[live])
        result[live] = signs * np.exp(sizes + logs[live] - log_mass)
        return result

    with np.errstate(all="ignore"):
        tails = [
            _tail(quadrature, function, side, limit, reach) for side, limit in zip((-1.0, 1.0), limits, strict=True)
        ]
        if endless := [sign * inf for _, sign, ratio in tails if ratio >= 1.0 - 1e-7]:
            return sum(endless)
        edges = np.concatenate([quadrature.edges, tails[0][0], tails[1][0]])
        edges = np.unique(np.clip(edges, *limits))
        if edges.size < 2:
            return 0.0
        pieces = quadrature.integrate(edges, integrand, _TOLERANCE)
    total = float(pieces.masses.sum())
    for rungs, _, ratio in tails:
        if ratio:  # the octaves beyond the last are a geometric series
            first, stop = np.searchsorted(pieces.edges, np.sort(rungs[-2:]))
            total += float(pieces.masses[first:stop].sum()) * ratio / (1.0 - ratio)
    return total if pieces.error <= 1e-6 * abs(pieces.masses).sum() else nan


def _tail(
    quadrature: Quadrature, function: Logs, side: float, limit: float, reach: float
) -> tuple[Array, float, float]:
    """The places that a tail needs, the function's sign at the last, and the ratio of one octave's part to the next."""
    rungs = quadrature.ladder(side)
    rungs = rungs[(side * rungs < side * limit) & (abs(rungs) < 1e140)]
    places = rungs + quadrature.discrete / 2
    lengths = np.log(abs(places - quadrature.middle))
    masses = quadrature.log_envelope(places) - quadrature.log_mass + lengths
    near = masses > -reach  # further out the function is not called: a factorial of billions would never end
    masses[near] = quadrature.log_density(places[near]) + lengths[near]
    live = np.flatnonzero(masses > -reach)
    if live.size < 3:
        return rungs[: live.max(initial=0) + 2], 0.0, 0.0
    signs, sizes = function(places[live])
    weights = np.nan_to_num(sizes + masses[live], nan=-inf, posinf=inf, neginf=-inf)
    if (finite := weights[: np.argmax(weights == inf)]).size and finite[-1] < finite.max() - _NEGLIGIBLE:
        weights = finite  # the function overflows only where it no longer matters
    last = np.flatnonzero(weights >= weights.max() - _NEGLIGIBLE)[-1]
    bounded = abs(limit) < inf or abs(quadrature.domain[side > 0.0]) < inf
    settled = last < live.size - 1 or weights[-1] == -inf
    if not settled and live[-1] + 1 < masses.size and -inf < masses[live[-1] + 1] < masses[live[-1]] - _STEEP:
        if reach < FURTHEST:  # the function outgrows a light tail, so far
            return _tail(quadrature, function, side, limit, FURTHEST)
        if masses[live[-1]] < -FURTHEST / 25:
            return rungs, nan, inf
        settled = True
    if settled or bounded or (live[-1] + 1 < masses.size and masses[live[-1]] > -_NEGLIGIBLE / 2):
        ends = [quadrature.ends[side > 0.0]] if bounded and live[last] + 2 > rungs.size else []
        return np.r_[rungs[: live[last] + 2], ends], 0.0, 0.0
    ratio = float(np.exp(min(weights[-1] - weights[-2], 1.0))) if weights[-1] < inf else inf
    return rungs[: live[-1] + 1], float(signs[-1]), ratio
