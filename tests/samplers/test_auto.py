"""`sample` and `AutoSampler`: any formula gives exact draws, or an error that names the cause."""

import copy
import math
import pickle
import warnings
from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import integrate, interpolate, special, stats

import fastars

from .. import densities as d
from ..formulas import FORMULAS, POSITIVE, UNIT, mixture, outliers, pole_tail_and_two_modes
from ..oracle import assert_follows, quadrature_cdf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", FORMULAS)
def test_formula(name):
    formula = FORMULAS[name]
    sampler = fastars.AutoSampler(formula.logpdf, args=formula.args, domain=formula.domain, rng=1)
    assert sampler.proved and "proved" in repr(sampler)
    with warnings.catch_warnings(action="ignore"):
        cdf = formula.cdf()
    assert_follows(np.concatenate([sampler.rvs(5) for _ in range(50)]), cdf)  # under the first, loose bounds
    draws = sampler.rvs(300_000)
    assert_follows(draws, cdf)
    assert np.sum((draws < sampler.proved[0]) | (draws > sampler.proved[1])) < 5
    x = np.sort(draws)[::10_000]
    values = np.array([formula.logpdf(each, *formula.args) for each in x.tolist()])
    assert np.all(sampler.log_squeeze(x) <= values + 1e-9) and np.all(values <= sampler.log_envelope(x) + 1e-9)


@pytest.mark.parametrize("name", d.LOG_CONCAVE)
def test_what_ars_draws_sample_draws_too(name):
    target = d.LOG_CONCAVE[name]
    draws = fastars.sample(d.value, 100_000, args=target.args, domain=target.domain, start=target.start, rng=1)
    assert_follows(draws, target.outcome)


def test_first_draws_from_new_bounds():
    rng = np.random.default_rng(1)
    assert_follows([fastars.sample(lambda x: -np.log1p(x * x), rng=rng) for _ in range(4_000)], stats.cauchy.cdf)


def test_the_normalizer_is_bracketed():
    sampler = fastars.AutoSampler(pole_tail_and_two_modes, domain=POSITIVE, rng=1)
    sampler.rvs(1_000_000)
    lower, upper = sampler.log_normalizer
    assert lower < math.log(3) < upper < lower + 0.01


REFUSALS = {
    "a pole": (lambda x: -np.log(x) - x, POSITIVE, fastars.ImproperDensityError, "infinite"),
    "a pole at one": (lambda x: -1.5 * np.log(1 - x), UNIT, fastars.ImproperDensityError, "infinite"),
    "a pole inside": (lambda x: -np.log(abs(x - 0.3)), UNIT, fastars.ImproperDensityError, "infinite"),
    "an essential pole": (lambda x: 1 / x, UNIT, fastars.ImproperDensityError, "infinite"),
    "a slow tail": (lambda x: -np.log1p(x), POSITIVE, fastars.ImproperDensityError, "infinite"),
    "flat": (lambda x: 0.0, d.LINE, fastars.ImproperDensityError, "infinite"),
    "a distant rise": (lambda x: -x * x / 2 + 1e-4 * x**3, d.LINE, fastars.ImproperDensityError, "infinite"),
    "a density for its logarithm": (lambda x: stats.norm.pdf(x), d.LINE, fastars.ImproperDensityError, "its logarithm"),
    "no support": (lambda x: -inf, d.LINE, fastars.ImproperDensityError, "-inf at every point"),
    "mass beyond the floats": (lambda x: -1.01 * np.log1p(x), POSITIVE, fastars.SamplingError, "largest float"),
    "too narrow": (lambda x: -(((x - 3) / 1e-17) ** 2), d.LINE, fastars.SamplingError, "float64"),
    "too large": (lambda x: 1e18 - x * x, d.LINE, fastars.SamplingError, "constant terms"),
    "a power overflows": (
        lambda x: np.log(np.float64(x) ** 150 * np.exp(-x)),
        POSITIVE,
        fastars.SamplingError,
        "overflow",
    ),
    "a product underflows": (
        lambda m: np.log(np.prod(stats.norm.pdf(9 * outliers, m))),
        d.LINE,
        fastars.SamplingError,
        "underflow",
    ),
    "a tail cancels": (lambda x: np.log(1 - special.ndtr(x)), (9, inf), fastars.SamplingError, "logsf"),
    "a forgotten domain": (lambda x: np.log(x) - x, d.LINE, fastars.DensityValueError, "domain="),
    "NaN between lobes": (lambda x: 2 * np.log(np.sin(x)), (0, 9), fastars.DensityValueError, "nan"),
    "the user's domain error": (lambda x: math.log(x) - x, d.LINE, ValueError, "math domain error|expected a positive"),
    "the user's overflow": (lambda x: math.log(math.exp(x)) - x * x / 2000, d.LINE, OverflowError, "range"),
    "a mass function": (stats.binom(9, 0.3).logpmf, d.LINE, fastars.SamplingError, "discrete=True"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal(name):
    logpdf, domain, kind, words = REFUSALS[name]
    with pytest.raises(kind, match=words):
        fastars.sample(logpdf, 1_000, domain=domain, rng=1)


def test_undefined_far_from_the_mass_is_no_error():
    assert_follows(fastars.sample(lambda x: 399 * math.log(x) - x, 50_000, rng=1), stats.gamma(400).cdf)
    assert_follows(fastars.sample(lambda x: 11 * np.log(x) - x, 200, start=11.0, rng=1), stats.gamma(12).cdf)


def test_the_users_own_exception_arrives_where_there_is_mass():
    def logpdf(x):
        if x > 1:
            raise KeyError("mine")
        return -x * x / 2

    with pytest.raises(KeyError, match="mine"):
        fastars.sample(logpdf, 1_000, rng=1)


SPLINE = interpolate.CubicSpline([0, 1, 2, 3, 4], [0, 2, -1, 3, 0])
KERNELS = stats.gaussian_kde(outliers, 0.05)


def hidden(function):
    """A function that cannot be read, since it needs x as a number."""
    return lambda x: function(np.array(x, object).item().__float__())


def test_what_cannot_be_read_is_sampled_as_by_ars():
    logpdf = lambda x: math.log(integrate.quad(lambda t: math.exp(-t * t / 2), x, x + 1, epsabs=0)[0])  # noqa: E731
    with pytest.warns(fastars.UnprovedWarning, match="quad"):
        sampler = fastars.AutoSampler(logpdf, rng=1)
    assert sampler.proved is None and "assumed" in repr(sampler) and "quad" in repr(sampler)
    np.testing.assert_array_equal(sampler.rvs(5_000), fastars.ARS(logpdf, rng=1).rvs(5_000))
    with pytest.raises(fastars.ConcavityError, match=r"airy.*approximate=True"):
        fastars.sample(lambda x: 3 * special.airy(x)[0], 1_000, domain=(-9, 4), rng=1)


ESTIMATED = {
    "a spline": (hidden(SPLINE), (0, 4), quadrature_cdf(SPLINE, 0, 4)),
    "kernels": (
        hidden(KERNELS.logpdf),
        d.LINE,
        mixture(*[(1, stats.norm(y, KERNELS.covariance[0, 0] ** 0.5)) for y in outliers]),
    ),
    "a pole and a tail": (
        hidden(lambda x: -0.5 * math.log(x) - math.log1p(x)),
        POSITIVE,
        stats.betaprime(0.5, 0.5).cdf,
    ),
    "two poles": (hidden(lambda x: -0.5 * math.log(x * (1 - x))), UNIT, stats.arcsine.cdf),
    "far and narrow": (hidden(lambda x: -(((x - 5e4) / 0.01) ** 2) / 2), d.LINE, stats.norm(5e4, 0.01).cdf),
    "a gap and a jump": (
        hidden(lambda x: 0.0 if 1 < x < 2 else math.log(3) if 5 < x < 5.5 else -inf),
        d.LINE,
        mixture((1, stats.uniform(1, 1)), (1.5, stats.uniform(5, 0.5))),
    ),
    "overflow far away": (hidden(lambda x: -math.cosh(x)), d.LINE, quadrature_cdf(lambda x: -np.cosh(x), -5, 5)),
}


@pytest.mark.parametrize("name", ESTIMATED)
def test_estimated_bounds(name):
    logpdf, domain, cdf = ESTIMATED[name]
    sampler = fastars.AutoSampler(logpdf, domain=domain, approximate=True, rng=1)
    assert sampler.proved is None and "estimated" in repr(sampler)
    assert_follows(sampler.rvs(500_000, workers=2), cdf)
    assert sampler.stats.accepted == 500_000 and sampler.stats.evaluations < 15_000


@pytest.mark.parametrize(
    "name", ["a pole", "a slow tail", "flat", "a distant rise", "no support", "a forgotten domain"]
)
def test_estimated_bounds_refuse_too(name):
    logpdf, domain, kind, words = REFUSALS[name]
    with pytest.raises(kind, match=words):
        fastars.sample(hidden(logpdf), 1_000, domain=domain, approximate=True, rng=1)


def test_a_value_outside_estimated_bounds_mends_them():
    """The bump is switched on after the scan, as if the scan had missed it."""
    height = [0.0]
    logpdf = hidden(lambda x: -x * x / 2 + (height[0] if 0.5 < x < 0.9 else 0.0))
    sampler = fastars.AutoSampler(logpdf, approximate=True, rng=1)
    bounds = sampler._bounds
    bounds.values = {x: value for x, value in bounds.values.items() if not 0.3 < x < 1.1}
    bounds._lay()
    bounds._share, height[0] = 0.0, 2.0
    bounds_refine, bounds.refine = bounds.refine, lambda draws: None
    bounds._share = 1e-5
    draws = sampler.rvs(200_000)
    bounds_refine(1)
    assert_follows(
        draws,
        mixture((1, stats.norm()), (np.expm1(2) * np.diff(special.ndtr([0.5, 0.9]))[0], stats.truncnorm(0.5, 0.9))),
    )


def test_past_a_limit_there_is_an_answer():
    def series(x):
        total, term, k = 1.0, 1.0, 0
        while abs(term) > 1e-17:
            k += 1
            term *= x / k
            total += term
        return math.log(total) - x * x / 2

    with pytest.warns(fastars.UnprovedWarning):
        sampler = fastars.AutoSampler(series, domain=(-5, 7), rng=1)
    assert sampler.proved is None and "more than" in repr(sampler)
    with pytest.raises(fastars.ConcavityError, match="still loose after"):
        fastars.sample(lambda x: 30 * np.sin(1e7 * x), 1_000, domain=UNIT, rng=1)


@pytest.mark.parametrize("way", ["proved", "concave", "assumed", "estimated"])
def test_copies_and_pickles_go_on_alike(way):
    logpdf = {"proved": pole_tail_and_two_modes, "concave": lambda x: -np.abs(outliers - x).sum()}.get(way)
    logpdf = logpdf or hidden(lambda x: math.log(x) - x)
    with warnings.catch_warnings(action="ignore", category=fastars.UnprovedWarning):
        sampler = fastars.AutoSampler(logpdf, domain=POSITIVE, approximate=way == "estimated", rng=1)
    assert way in repr(sampler)
    sampler.rvs(10), sampler.rvs(3_000)
    twins = [copy.copy(sampler), pickle.loads(pickle.dumps(sampler))]
    assert all(twin.stats == sampler.stats and repr(twin) == repr(sampler) for twin in twins)
    for size in (100, 100_000):
        draws = sampler.rvs(size)
        assert all(np.array_equal(twin.rvs(size, workers=2), draws) for twin in twins)


@njit
def _logistic_rows(b, x, y):
    total = -b * b / 200
    for i in range(x.size):
        p = 1 / (1 + math.exp(-b * x[i]))
        if y[i] == 1:
            total += math.log(p)
        else:
            total += math.log(1 - p)
    return total


LIKELIHOODS = {
    "a jitted loop": _logistic_rows,
    "logaddexp": lambda b, x, y: np.sum(y * b * x - np.logaddexp(0, b * x)),
    "expit": lambda b, x, y: y @ np.log(special.expit(b * x)) + (1 - y) @ np.log(1 - special.expit(b * x)),
    "bernoulli": lambda b, x, y: stats.bernoulli.logpmf(y, special.expit(b * x)).sum() + stats.norm.logpdf(b, 0, 10),
    "poisson": lambda b, x, y: stats.poisson.logpmf(y, np.exp(b * x - 1)).sum(),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_concave_likelihood_is_proved_at_the_cost_of_ars(name):
    rng = np.random.default_rng(1)
    x = rng.normal(size=200_000)
    args = x, (rng.random(x.size) < special.expit(x)).astype(float)
    sampler = fastars.AutoSampler(LIKELIHOODS[name], args=args, rng=1)
    assert sampler.proved == d.LINE and "proved log-concave" in repr(sampler)
    assert sampler.rvs() == fastars.ARS(LIKELIHOODS[name], args=args, rng=1).rvs()


def test_a_new_formula_compiles_nothing():
    from numba.core import event

    fastars.sample(lambda x: -x * x, 100_000)
    with event.install_recorder("numba:compile") as compiled:
        for formula in FORMULAS.values():
            if not hasattr(formula.logpdf, "py_func") and "concave" not in repr(
                sampler := fastars.AutoSampler(formula.logpdf, args=formula.args, domain=formula.domain)
            ):
                sampler.rvs(10), sampler.rvs(1_000)
    assert compiled.buffer == []


ROWS = np.random.default_rng(1).normal(0.3, 1, 3_000)


@pytest.mark.parametrize(
    ("prior", "at_once"),
    [
        (lambda m: -np.log1p(m * m), True),
        (lambda m: stats.t.logpdf(m, 3, 1, 2.5), True),
        (lambda m: np.logaddexp(-m * m, 1500 * 2.7**2 - ((m - 3) / 1e-3) ** 2 + 40), False),  # a far mode outweighs all
        (lambda m: np.logaddexp(-m * m, 2 - ((m - 0.33) / 1e-3) ** 2), False),  # a spike on the mode's flank
        (lambda m: 1.0 * (m > 0.3), False),
        (lambda m: 2 * np.sin(100 * m), False),
    ],
)
def test_a_long_likelihood_with_a_prior_of_any_shape(prior, at_once):
    def logpdf(m):  # the last term only keeps the sum from collapsing into its sufficient statistics
        return prior(m) - np.sum((ROWS - m) ** 2 / 2 + 1e-12 * np.logaddexp(0, ROWS - m))

    sampler = fastars.AutoSampler(logpdf, rng=1)
    assert sampler.proved and ("log-concave" in repr(sampler)) == at_once
    grid = np.r_[np.linspace(0.1, 0.5, 400_001), np.linspace(2.98, 3.02, 400_001)]
    masses = np.cumsum(
        special.softmax(prior(grid) - ROWS.size * (grid - ROWS.mean()) ** 2 / 2 - np.log(10) * (grid > 1))
    )
    assert_follows(pickle.loads(pickle.dumps(sampler)).rvs(100_000), lambda x: np.interp(x, grid, masses))


def test_first_cells_from_one_mode_hide_no_other():
    y = np.random.default_rng(1).standard_t(3, 40_000) + 5

    def logpdf(m):
        return -2 * np.sum(np.log1p((y - abs(m)) ** 2 / 3))

    x = fastars.sample(logpdf, 20_000, start=5.0, rng=1)
    grid = np.linspace(4.94, 5.06, 401)
    masses = special.softmax([logpdf(m) for m in grid])
    assert_follows(x, lambda x: 0.5 + np.sign(x) * np.interp(abs(x), grid, np.cumsum(masses) - masses / 2) / 2)
