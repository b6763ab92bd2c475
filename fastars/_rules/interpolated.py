"""Special functions that have no primitive. Each is a piecewise polynomial through its own values, to 11 digits."""

import functools
from collections.abc import Callable
from importlib import import_module
from math import inf, nan, pi, sqrt

import numpy as np

from .._graph.nodes import TraceError
from .._runtime.arguments import Array
from .._trace.tracer import Tracer, Value, as_tracer
from .elementary import exp, fixed, log, log1p, rule, where
from .tables import looked_up

NODES = np.sin(np.linspace(0, np.pi / 2, 13)) ** 2  # Chebyshev's, in parts of a piece
_TOLERANCE, _MOST_HALVINGS = 1e-11, 12


def through_values(function: Callable[[Array], Array], knots: Array) -> Array:
    """The coefficients of each piece, in powers of the distance from its left knot."""
    widths = np.diff(knots)[:, None]
    places = knots[:-1, None] + widths * NODES
    powers = ((places - knots[:-1, None]) / widths)[..., None] ** np.arange(NODES.size)
    return np.linalg.solve(powers, function(places)[..., None])[..., 0] / widths ** np.arange(NODES.size)


def _table(function: Callable[[Array], Array], knots: Array, last_slope: float) -> tuple[Array, Array]:
    """Pieces are halved until they agree with the function between their nodes too. Beyond them it goes on straight."""
    for _ in range(_MOST_HALVINGS):
        pieces, offsets = through_values(function, knots), np.diff(knots) * (NODES[1:] + NODES[:-1])[:, None] / 2
        errors = abs(np.polynomial.polynomial.polyval(offsets, pieces.T, False) - function(knots[:-1] + offsets))
        if (wrong := ~np.all(errors < _TOLERANCE, axis=0)).sum() == 0:
            ends = np.zeros((2, NODES.size))
            ends[:, 0], ends[1, 1] = function(knots[[0, -1]]), last_slope
            return knots, np.vstack([ends[0], pieces, ends[1]])
        knots = np.union1d(knots, (knots[:-1] / 2 + knots[1:] / 2)[wrong])
    raise TraceError("one of its special functions cannot be followed to 11 digits")


@functools.lru_cache(maxsize=64)
def _voigt_table(ratio: float) -> tuple[Array, Array]:
    """The logarithm, against log(1 + x^2), for a deviation of 1 and a half-width of this ratio."""
    profile, last = import_module("scipy.special").voigt_profile, 40.0 + 2 * np.log1p(ratio)
    return _table(lambda t: np.log(profile(np.sqrt(np.expm1(t)), 1.0, ratio)), np.linspace(0.0, last, 41), -1.0)


@rule("voigt_profile")
def _voigt_profile(x: Value, sigma: Value, gamma: Value) -> Tracer:
    x, deviation, half_width = as_tracer(x), *(fixed(each, "a width of voigt_profile") for each in (sigma, gamma))
    if not (0.0 <= deviation < inf and 0.0 <= half_width < inf and deviation + half_width):
        raise TraceError("it calls voigt_profile with widths that are negative, or both 0")
    if not deviation:
        return half_width / pi / (x**2 + half_width**2)
    if not half_width:
        return exp(-((x / deviation) ** 2) / 2) / (deviation * sqrt(2 * pi))
    return exp(looked_up(log1p((x / deviation) ** 2), *_voigt_table(half_width / deviation))) / deviation


@functools.cache
def _exp1_table() -> tuple[Array, Array]:
    """log(exp1(x)) + x, against log(x). It ends where exp1 underflows."""
    exp1, knots = import_module("scipy.special").exp1, np.r_[-745.0, -np.geomspace(512, 1, 10), 0.0, 2.0, 4.0, 6.55]
    return _table(
        lambda t: np.where(t < -40, np.log(abs(t + np.euler_gamma)), np.log(exp1(np.exp(t))) + np.exp(t)), knots, -1.0
    )


@rule("exp1")
def _exp1(x: Value) -> Tracer:
    x = as_tracer(x)
    return where(x > 0, exp(looked_up(log(x), *_exp1_table()) - x), where(x == 0, inf, nan))
