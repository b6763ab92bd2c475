"""`slice_step` leaves any density invariant, and mixes."""

import math
from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars

from .. import densities as d
from ..bounds.test_false_refusals import binomial
from ..bounds.test_wrong_draws import HEAVY
from ..oracle import assert_follows
from ..samplers.test_arms import STEPS


@njit
def step_each(logpdf, values, args, domain, scale, rng):
    return np.array([fastars.slice_step(logpdf, rng, x, args, domain, scale) for x in values])


@njit
def chain(logpdf, x, args, domain, steps, rng, work):
    out = np.empty(steps)
    for i in range(steps):
        x = out[i] = fastars.slice_step(logpdf, rng, x, args, domain, work=work)
    return out


@pytest.mark.parametrize("scale", [0.02, 0.3, 50.0])
@pytest.mark.parametrize("name", [name for name in STEPS if STEPS[name][3] is None])
def test_one_step_leaves_exact_draws_exact(name, scale):
    logpdf, args, domain, _, exact, cdf = STEPS[name]
    rng, size = np.random.default_rng(1), 300_000
    before = exact(rng, size) if not hasattr(exact, "rvs") else exact.rvs(size=size, random_state=rng)
    after = step_each(logpdf, before, args, domain, scale, rng)
    assert_follows(after, cdf)
    assert np.all(after != before)


@njit
def wide_and_narrow(x):
    return 0.0 if 0 < x < 10 else math.log(20.0) if 11 < x < 11.5 else -inf


def test_the_check_of_the_doubling_matters_here():
    """Doubling from the wide part often takes in the narrow one, but seldom the other way round."""
    rng = np.random.default_rng(1)
    x = np.where(rng.random(200_000) < 0.5, rng.uniform(0, 10, 200_000), rng.uniform(11, 11.5, 200_000))
    for _ in range(10):
        x = step_each(wide_and_narrow, x, (), d.LINE, 0.1, rng)
    assert_follows(x, lambda x: np.interp(x, [0, 10, 11, 11.5], [0, 0.5, 0.5, 1]))


@pytest.mark.parametrize("name", HEAVY)
def test_heavy_tails_poles_and_distant_starts_mix(name):
    logpdf, args, domain, current, cdf = HEAVY[name]
    draws = chain(logpdf, current, args, domain, 400_000, np.random.default_rng(1), fastars.workspace())
    assert_follows(draws[20_000::200], cdf)  # thinned, since the test takes the draws as independent


@pytest.mark.parametrize("name", ["normal", "tiny", "vast", "far and narrow"])
def test_any_scale_costs_only_its_logarithm(name):
    target, work = d.LOG_CONCAVE[name], fastars.workspace()
    draws = chain(d.value, target.args[2], target.args, d.LINE, 20_000, np.random.default_rng(1), work)
    assert_follows(draws[::10], target.outcome)
    assert 4 < fastars.evaluations(work) / 20_000 < 9 + 2.5 * abs(math.log2(target.args[3]))


@pytest.mark.filterwarnings("error")
def test_a_formula_may_fail_where_there_is_no_mass():
    rng, x, draws = np.random.default_rng(1), 0.0, []
    for _ in range(10_000):
        draws.append(x := fastars.slice_step(lambda x: 3 * x - math.exp(x), rng, x, scale=100.0))
    assert_follows(np.exp(draws[::5]), stats.gamma(3).cdf)
    draws = chain(binomial, 0.0, (2.0, 3.0), d.LINE, 100_000, rng, fastars.workspace())
    assert_follows(special.expit(draws[::10]), stats.beta(2, 3).cdf)


def test_compiled_and_python_calls_agree():
    args = (d.shifted, 0.0, (1.0, 2.0), (0.0, 9.0), 50)
    compiled, plain = (run(*args, np.random.default_rng(1), None) for run in (chain, chain.py_func))
    np.testing.assert_array_equal(compiled, plain)


@pytest.mark.parametrize(
    ("logpdf", "options", "kind", "words"),
    [
        (d.normal, {"domain": (1, 2)}, ValueError, "current must be finite"),
        (d.normal, {"domain": (2, 1)}, ValueError, "domain must"),
        (d.normal, {"scale": 0}, ValueError, "scale must"),
        (d.normal, {"work": fastars.workspace()[:200]}, ValueError, "work must"),
        (lambda x: -inf, {}, ValueError, "positive density"),
        (lambda x: np.nan, {}, fastars.DensityValueError, "is nan"),
        (njit(lambda x: np.log(x) - x), {}, fastars.DensityValueError, "domain="),
        (lambda x: math.log(x) - x, {}, ValueError, "domain error|expected a positive"),
        (lambda x: 0.0, {}, fastars.ImproperDensityError, "infinite"),
    ],
)
def test_errors(logpdf, options, kind, words):
    with pytest.raises(kind, match=words):
        for seed in range(20):
            fastars.slice_step(logpdf, seed, 0.5, **options)
