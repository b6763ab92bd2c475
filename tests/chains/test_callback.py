"""Chains on a vector, most of them with a jitted function that is called at each evaluation."""

import math
import warnings
from math import inf, nan

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from examples import joint
from fastars import gibbs
from fastars._chains.callback import Chain
from fastars._chains.diagnostics import trouble
from fastars._model.model import Joint
from fastars._model.parameters import from_vector
from fastars._runtime.threads import UNSHOWN, Poll

from ..oracle import ALARM, assert_follows, assert_masses

pytestmark = pytest.mark.filterwarnings("error")
DOMAIN, DISCRETE = ([0, -inf, 0, -inf], inf), [0, 0, 1, 0]


@njit
def ladder(theta):
    """A gamma variable; a normal one on a ridge above it; a Poisson count with it as its mean; and a t beside that."""
    g, y, k, t = theta
    return (
        (0.5 + k) * math.log(g) - 2 * g - (y - 30 * g) ** 2 / 2 - math.lgamma(k + 1) - 2 * math.log1p((t - k) ** 2 / 3)
    )


@njit
def ladder_indexed(theta, i):
    return -((theta[1] - 30 * theta[0]) ** 2) / 2 if i == 1 else ladder(theta)


def assert_mean(chains, exact):
    """By batch means, which allow for the chains' dependence."""
    assert stats.ttest_1samp(chains.reshape(40, -1).mean(axis=1), exact).pvalue > ALARM


@pytest.mark.parametrize(("logpdf", "concave"), [(ladder, False), (ladder_indexed, False), (ladder, [1, 1, 0, 0])])
def test_the_tuned_kernel_leaves_exact_draws_exact(logpdf, concave):
    rng, count = np.random.default_rng(1), 40_000
    g = rng.gamma(1.5, size=count)
    k = rng.poisson(g)
    before = np.column_stack([g, rng.normal(30 * g), k, k + rng.standard_t(3, count)])
    parameters, _ = from_vector(before[0], 1, DOMAIN, DISCRETE, concave)
    chain = Chain(Joint(logpdf, parameters, (), {}), logpdf is ladder_indexed, before[0], 0)
    chain.seed(rng)
    chain.warm_up(1_000, poll := Poll(), UNSHOWN)
    tuned, after = (chain.coordinates.copy(), chain.directions.copy()), np.empty_like(before)
    for i in range(count):
        chain.theta[:] = before[i]
        chain.run(after[i : i + 1], 2, 0.0, poll, UNSHOWN)
    assert np.array_equal(tuned[0], chain.coordinates) and np.array_equal(tuned[1], chain.directions)
    assert (tuned[0]["direction"] >= 0).any() == (logpdf is ladder and not concave)
    g, y, k, t = after.T
    assert np.all((after != before).mean(axis=0) > 0.3)
    assert_follows(g, stats.gamma(1.5).cdf)
    assert_follows(y - 30 * g, special.ndtr)
    assert_masses(k.astype(np.int64), lambda k: stats.poisson.cdf(k, g))
    assert_follows(t - k, stats.t(3).cdf)


def test_a_concave_integer_takes_independent_draws():
    chain = gibbs(
        njit(lambda k: 2 * k[0] - math.lgamma(k[0] + 1)),
        [0],
        5_000,
        domain=(0, inf),
        discrete=True,
        concave=True,
        rng=1,
    )
    assert_masses(chain.ravel().astype(np.int64), stats.poisson(np.exp(2)).cdf)


def line(theta, years, y):
    return -y.size * theta[2] - np.sum((y - theta[0] - theta[1] * years) ** 2) * math.exp(-2 * theta[2]) / 2


@pytest.mark.parametrize(("logpdf", "draws"), [(njit(line), 20_000), (line, 500)])
def test_a_line_through_calendar_years(logpdf, draws):
    years = np.arange(1990.0, 2025)
    y = years / 5 + np.random.default_rng(1).normal(size=years.size)
    chain = gibbs(logpdf, np.zeros(3), draws, args=(years, y), rng=1)
    fit = stats.linregress(years, y)
    assert_mean(chain[..., 0], fit.intercept)
    assert_mean(abs(chain[..., 1] - fit.slope) < fit.stderr, 2 * stats.t.cdf(1, 33) - 1)
    assert np.corrcoef(chain[0, 1:, 1], chain[0, :-1, 1])[0, 1] < 0.5


# Data and posteriors of the BUGS examples (OpenBUGS 3.2.3, volume I): the mean, the standard deviation and the Monte
# Carlo error. Pump is from Gaver and O'Muircheartaigh (1987), and Seeds from Crowder (1978).
PUBLISHED = {
    "pump": (
        {"x": [5, 1, 5, 14, 3, 19, 1, 1, 4, 22], "t": [94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5]},
        {"alpha": (0.6951, 0.2764, 0.005396), "beta": (0.9189, 0.542, 0.01017)},
    ),
    "surgical": (
        {
            "r": [0, 18, 8, 46, 8, 13, 9, 31, 14, 8, 29, 24],
            "n": [47, 148, 119, 810, 211, 196, 148, 215, 207, 97, 256, 360],
        },
        {"mu": (-2.558, 0.1535, 0.002212), "sigma": (0.4077, 0.1611, 0.004062)},
    ),
    "seeds": (
        {
            "r": [10, 23, 23, 26, 17, 5, 53, 55, 32, 46, 10, 8, 10, 8, 23, 0, 3, 22, 15, 32, 3],
            "n": [39, 62, 81, 51, 39, 6, 74, 72, 51, 79, 13, 16, 30, 28, 45, 4, 12, 41, 30, 51, 7],
            "x1": [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
            "x2": [0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1],
        },
        {
            "alpha0": (-0.5499, 0.1965, 0.004298),
            "alpha1": (0.08902, 0.3124, 0.005997),
            "alpha2": (1.356, 0.2772, 0.006133),
            "alpha12": (-0.841, 0.4372, 0.008725),
            "sigma": (0.2922, 0.1467, 0.007297),
        },
    ),
}


@pytest.mark.parametrize("model", PUBLISHED)
def test_published_posteriors(model):
    """Five standard errors, of which the published ones are the larger."""
    data, published = PUBLISHED[model]
    for name, chain in joint.posterior(model, data, 10_000, rng=1, workers=2).items():
        mean, sd, error = published[name]
        assert abs(chain.mean() - mean) < 5 * np.hypot(error, chain.reshape(40, -1).mean(axis=1).std() / 40**0.5)
        assert chain.std() == pytest.approx(sd, rel=0.1)


def test_workers_change_no_draw_and_thinning_skips_sweeps(capsys):
    options = {"domain": DOMAIN, "discrete": DISCRETE, "rng": 1, "chains": 3}
    chain = gibbs(ladder, np.ones((3, 4)), 6_000, **options)
    np.testing.assert_array_equal(
        gibbs(ladder, np.ones(4), 2_000, thin=3, workers=2, progress=True, **options), chain[:, 2::3]
    )
    assert chain.shape == (3, 6_000, 4) and np.all(chain[..., 2] % 1 == 0) and "21.0k/21.0k" in capsys.readouterr().err


def test_it_warns_of_chains_that_disagree_or_crawl():
    apart = njit(lambda theta: -(theta[0] ** 2) - (abs(theta[1]) - 1e4) ** 2)
    with pytest.warns(RuntimeWarning, match="disagree on coordinate 1"):
        gibbs(apart, [[0, -1e4], [0, 1e4]], 1_000, chains=2, rng=1)
    noise = np.random.default_rng(1).standard_cauchy((4, 1_000, 500))
    assert trouble(noise) == ""
    noise[..., 7] = np.repeat(noise[:, :10, 7], 100, axis=1)
    assert "coordinate 7" in trouble(noise)
    assert "effective draws of coordinate" in trouble(noise[:, :12, :3])


@pytest.mark.parametrize("jit", [njit, lambda f: f])
@pytest.mark.parametrize(
    ("logpdf", "start", "error", "message"),
    [
        (
            lambda t: -(t[0] ** 2) - t[1] if t[1] > 0 else -inf,
            [[0, 1], [0, -1]],
            fastars.DensityValueError,
            "chain 1, coordinate 1",
        ),
        (
            lambda t: -(t[0] ** 2) - t[1] ** 2 if t[1] > -1 else nan,
            [0, 0],
            fastars.DensityValueError,
            "chain 0, .*coordinates? .*1",
        ),
        (lambda t: -(t[0] ** 2), [0, 0], fastars.ImproperDensityError, "chain 0, coordinate 1"),
        (
            lambda t: -((t[0] + t[2]) ** 2) - t[1] ** 2,
            [0, 0, 0],
            fastars.ImproperDensityError,
            r"chain ., along coordinates \[0, 2\]",
        ),
        (lambda t: -(t[0] ** 2) - t[2] ** 2, [0, 0], (ValueError, IndexError), "chain 0"),
    ],
)
def test_a_fault_names_the_chain_and_the_coordinate(logpdf, start, error, message, jit):
    with pytest.raises(error, match=message):
        gibbs(jit(logpdf), start, 100, chains=2, rng=1)


@pytest.mark.parametrize(
    "wrong",
    [
        {"start": np.ones((3, 4))},
        {"domain": ([0, 0], inf)},
        {"domain": (2, inf)},
        {"discrete": [1, 2, 0, 0]},
        {"thin": 0},
        {"start": [1, 1, 0.5, 1]},
    ],
)
def test_a_wrong_argument_costs_no_random_number(wrong):
    rng = np.random.default_rng(1)
    with pytest.raises((ValueError, TypeError)), warnings.catch_warnings(action="ignore"):
        gibbs(ladder, **{"start": np.ones(4), "draws": 9, "domain": DOMAIN, "discrete": DISCRETE, "rng": rng} | wrong)
    assert rng.random() == np.random.default_rng(1).random()


def test_labels_are_enumerated():
    weights = np.full(20, 1e-6)
    weights[[0, 10, 19]] = 0.5, 0.3, 0.2
    chain = gibbs(njit(lambda t: np.log(weights[int(t[0])])), [0], 2_000, discrete=True, domain=(0, 19), rng=1)
    assert_masses(chain.ravel().astype(np.int64), stats.rv_discrete(values=(range(20), weights / weights.sum())).cdf)


def test_effects_that_start_at_zero_do_not_collapse_their_scale():
    @njit
    def logpdf(theta, i, y):
        if i == 0:
            return -y.size * np.log(theta[0]) - np.sum(theta[1:] ** 2) / (2 * theta[0] ** 2)
        return -((y[i - 1] - theta[i]) ** 2) / 2 - theta[i] ** 2 / (2 * theta[0] ** 2)

    y, grid = np.random.default_rng(0).normal(0, 2, 200), np.linspace(0.01, 4, 999)
    chain = gibbs(
        logpdf, np.r_[1, np.zeros(200)], 1_000, args=y, domain=[(0, inf)] + [(None, None)] * 200, indexed=True, rng=1
    )
    assert_mean(chain[..., 0], grid @ special.softmax(stats.norm.logpdf(y[:, None], 0, np.hypot(1, grid)).sum(axis=0)))


@pytest.mark.parametrize("jit", [njit, lambda f: f])
def test_the_habits_of_emcee(jit):
    logpdf = jit(lambda t: (-(t @ t) / 200, 0.0, t[0]))
    chain = gibbs(logpdf, [0.5, 3, 7], 500, domain=[(0, 1), (2, 5), (6, 8)], rng=1)
    np.testing.assert_allclose(chain.max(axis=(0, 1)), [1, 5, 8], atol=0.05)
    with pytest.warns(UserWarning, match=r"read as \(lower bounds, upper bounds\)"):
        assert gibbs(logpdf, [0.5, 3], 500, domain=[(0, 1), (2, 5)], rng=1)[..., 0].max() > 1.9


def test_a_recompiled_function_is_followed():
    global CENTRE
    logpdf = njit(lambda t: -((t[0] - CENTRE) ** 2) / 2)
    for CENTRE in (0.0, 5.0):
        logpdf.recompile()
        assert_mean(gibbs(logpdf, [0.0], 1_000, rng=1), CENTRE)


def scaling_in_place(theta):
    theta /= 2
    return -theta @ theta


@pytest.mark.parametrize(
    ("logpdf", "start", "words"),
    [
        (lambda t: -(t[0] ** 2) - 1e16, [0.0], "rounding hides its shape"),
        (lambda t: 0.0 if t.sum() == 1 else -inf, [0.25, 0.25, 0.5], "too (narrow|thin) for float64"),
        (scaling_in_place, [0.0, 0.0], "must not change theta"),
    ],
)
def test_what_a_compiled_chain_cannot_do_is_refused(logpdf, start, words):
    with pytest.raises(ValueError, match=words):
        gibbs(njit(logpdf), start, 100, domain=(-9, 9), rng=1)


@pytest.mark.parametrize("concave", [False, True])
def test_an_integer_coordinate_is_never_a_negative_zero(concave):
    @njit(error_model="numpy")
    def logpdf(theta):
        return -((theta[0] - 1) ** 2) / 6 + (np.tanh(1 / theta[0]) if theta[0] == 0 else 1.0)

    k = gibbs(logpdf, np.array([2.0]), 20_000, domain=(0, inf), discrete=True, concave=concave, thin=5, rng=1).ravel()
    masses = np.exp(-((np.arange(60) - 1.0) ** 2) / 6).cumsum()
    assert not np.signbit(k).any()
    assert_masses(k.astype(int), lambda k: np.interp(k, np.arange(-1, 60), np.r_[0, masses] / masses[-1]))
