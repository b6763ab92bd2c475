from math import inf, log, log1p

import numpy as np
import pytest
from scipy import special, stats

import fastars
from fastars import ConcaveConvexARS

from .. import densities as d
from ..oracle import assert_follows, quadrature_cdf


def without_slope(part):
    return part and (lambda x: part(x)[0])


def modes(gap, weight):
    """N(0, 1) + weight * N(gap, 1)."""

    def convex(x):
        t = gap * x - gap * gap / 2 + log(weight)
        return np.logaddexp(0, t), gap * special.expit(t)

    def cdf(x):
        return (special.ndtr(x) + weight * special.ndtr(x - gap)) / (1 + weight)

    return d.normal, convex, {"tail_slopes": sorted([0, gap])}, cdf


def log_power(power):
    return lambda x: (power * log(x), power / x)


CASES = {
    "worked mixture": (d.normal, d.mixture_convex, {"tail_slopes": (0, 3)}, d.mixture_cdf),
    "modes 40 apart": modes(40, 1),
    "a small mode 1,000 away": modes(-1000, 1e-3),
    "a large mode 300 away": modes(300, 50),
    "generalised inverse Gaussian": (
        lambda x: (-(x + 1 / x) / 4, (1 / x / x - 1) / 4),
        log_power(-2.0),
        {"domain": d.POSITIVE, "tail_slopes": (None, 0)},
        quadrature_cdf(lambda t: -t - np.cosh(t) / 2, -7, 7),  # of log(x)
    ),
    "a pole": (
        lambda x: (-x, -1),
        log_power(-0.5),
        {"domain": d.POSITIVE, "tail_slopes": (None, 0)},
        stats.gamma(0.5).cdf,
    ),
    "two poles": (
        None,
        lambda x: (-0.3 * log(x) - 0.3 * log1p(-x), -0.3 / x + 0.3 / (1 - x)),
        {"domain": (0, 1)},
        stats.beta(0.7, 0.7).cdf,
    ),
    "log-convex": (None, lambda x: (x * x, 2 * x), {"domain": (-2, 3)}, quadrature_cdf(lambda x: x * x, -2, 3)),
    "log-convex tail": (
        None,
        lambda x: (np.logaddexp(-x, -5 * x), -1 - 4 * special.expit(-4 * x)),
        {"domain": d.POSITIVE, "tail_slopes": (None, -1)},
        lambda x: 1 - (np.exp(-x) + np.exp(-5 * x) / 5) / 1.2,
    ),
    "no convex part": (d.normal, None, {}, special.ndtr),
    "many modes": (
        lambda x: (3 * np.sin(x) - 1.5 * x * x, 3 * np.cos(x) - 3 * x),
        lambda x: (1.5 * x * x, 3 * x),
        {"domain": (-20, 20)},
        quadrature_cdf(lambda x: 3 * np.sin(x), -20, 20),
    ),
    "hidden support": (
        lambda x: (0.0, 0.0) if 1 < x < 2 else (-inf, 0.0),
        lambda x: (x * x, 2 * x),
        {"domain": (0, 5)},
        quadrature_cdf(lambda x: x * x, 1, 2),
    ),
}


@pytest.mark.parametrize("slopes", ["both", "concave", "convex", "neither"])
@pytest.mark.parametrize("name", CASES)
def test_draws(name, slopes):
    concave, convex, options, cdf = CASES[name]
    concave = concave if slopes in ("both", "concave") else without_slope(concave)
    convex = convex if slopes in ("both", "convex") else without_slope(convex)
    sampler = ConcaveConvexARS(concave, convex, rng=1, **options)
    draws = np.concatenate([sampler.rvs(200), sampler.rvs(200_000)])
    assert_follows(np.log(draws) if "inverse" in name else draws, cdf)
    assert sampler.stats.acceptance_rate > 0.98


@pytest.mark.parametrize("options", [{}, {"max_points": 6}, {"start": (-1, 1.5, 4), "adapt": False}])
@pytest.mark.parametrize("size", [0, 100_000])
def test_bounds_hold(options, size):
    sampler = ConcaveConvexARS(d.normal, d.mixture_convex, tail_slopes=(0, 3), rng=1, **options)
    if size:
        assert_follows(sampler.rvs(size), d.mixture_cdf)
    x = np.linspace(-30, 30, 6001)
    density = d.mixture.py_func(x)
    assert np.all(sampler.log_squeeze(x) <= density + 1e-12) and np.all(density <= sampler.log_envelope(x) + 1e-12)
    lower, upper = sampler.log_normalizer
    assert lower < log(1.5 * (2 * np.pi) ** 0.5) < upper


def test_first_draws():
    rng = np.random.default_rng(1)
    draws = [ConcaveConvexARS(d.normal, d.mixture_convex, tail_slopes=(0, 3), rng=rng).rvs() for _ in range(10_000)]
    assert_follows(draws, d.mixture_cdf)


@pytest.mark.parametrize("slopes", [True, False])
@pytest.mark.parametrize(
    ("concave", "convex", "options", "message"),
    [
        (d.normal, d.mixture_convex, {"tail_slopes": (0, 2)}, "right limit 2.0 in tail_slopes"),
        (d.normal, d.mixture_convex, {"tail_slopes": (1, 3)}, "left limit 1.0 in tail_slopes"),
        (d.mixture_convex, d.mixture_convex, {"domain": (-3, 3)}, "concave part is not concave"),
        (d.normal, d.normal, {"domain": (-3, 3)}, "convex part is not convex"),
    ],
)
def test_wrong_shape_says_which(slopes, concave, convex, options, message):
    parts = (concave, convex) if slopes else map(without_slope, (concave, convex))
    with pytest.raises(fastars.ConcavityError, match=message):
        ConcaveConvexARS(*parts, rng=1, **options).rvs(10_000)


@pytest.mark.parametrize(
    ("tail_slopes", "message"),
    [
        (None, "unbounded on the left"),
        ((0, None), "unbounded on the right"),
        ((3, 0), "left <= right"),
        ((0, inf), "finite"),
    ],
)
def test_tail_slopes_are_checked(tail_slopes, message):
    with pytest.raises(ValueError, match=message):
        ConcaveConvexARS(d.normal, d.mixture_convex, tail_slopes=tail_slopes)


def test_other_errors():
    with pytest.raises(TypeError, match="both None"):
        ConcaveConvexARS(None, None)
    with pytest.raises(fastars.ImproperDensityError):
        ConcaveConvexARS(None, d.mixture_convex, tail_slopes=(0, 3))
    with pytest.raises(fastars.DensityValueError, match=r"convex\(.*\) is nan"):
        ConcaveConvexARS(d.normal, lambda x: np.nan, domain=(0, 1))


def test_a_pole_that_floats_cannot_resolve():
    with pytest.raises(fastars.SamplingError, match="too narrow"):
        ConcaveConvexARS(None, lambda x: -0.1 * log(x) - 0.95 * log1p(-x), domain=(0, 1), rng=1).rvs(10_000)
