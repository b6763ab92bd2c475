from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows, assert_rate


@njit
def islands(x):
    """Mass 1/3 on (0, 1) and 2/3 on (2, 4)."""
    return 0.0 if 0 < x < 1 or 2 < x < 4 else -inf


def islands_cdf(x):
    return np.interp(x, [0, 1, 2, 4], [0, 1 / 3, 1 / 3, 1])


@njit
def step_each(logpdf, values, args, domain, start, rng, work):
    return np.array([fastars.arms_step(logpdf, rng, x, args, domain=domain, start=start, work=work) for x in values])


def exact_mixture(rng, size):
    return rng.normal(size=size) + 3 * (rng.random(size) < 1 / 3)


def exact_islands(rng, size):
    x = rng.uniform(0, 3, size)
    return x + (x > 1)


STEPS = {
    "three starts": (d.mixture, (), d.LINE, (-2.0, 1.5, 5.0), exact_mixture, d.mixture_cdf),
    "three starts in a box": (d.mixture, (), (-9.0, 12.0), (-3.0, 0.0, 7.0), exact_mixture, d.mixture_cdf),
    "starts on one side": (d.mixture, (), d.LINE, (-7.0, -6.0, -5.0), exact_mixture, d.mixture_cdf),
    "no starts": (d.mixture, (), d.LINE, None, exact_mixture, d.mixture_cdf),
    "no starts in a box": (d.mixture, (), (-9.0, 12.0), None, exact_mixture, d.mixture_cdf),
    "gaps": (islands, (), (-1.0, 5.0), None, exact_islands, islands_cdf),
    "gaps on the line": (islands, (), d.LINE, None, exact_islands, islands_cdf),
    "heavy tails": (d.value, d.member(d.STUDENT, 1), d.LINE, None, stats.cauchy, stats.cauchy.cdf),
    "a pole": (d.value, d.member(d.GAMMA, 0.5), d.POSITIVE, None, stats.gamma(0.5), stats.gamma(0.5).cdf),
}


@pytest.mark.parametrize("name", STEPS)
def test_one_step_leaves_exact_draws_exact(name):
    logpdf, args, domain, start, exact, cdf = STEPS[name]
    rng, size = np.random.default_rng(1), 300_000
    before = exact(rng, size) if not hasattr(exact, "rvs") else exact.rvs(size=size, random_state=rng)
    after = step_each(logpdf, before, args, domain, start, rng, fastars.workspace())
    assert_follows(after, cdf)
    assert np.mean(after != before) > 0.3


def test_a_log_concave_density_always_moves():
    rng = np.random.default_rng(1)
    after = step_each(d.value, np.full(50_000, 3.0), d.member(d.POWER, 2), d.LINE, None, rng, fastars.workspace())
    assert_follows(after, special.ndtr)


def test_work_is_no_warm_start():
    used = fastars.workspace()
    fastars.draw(d.shifted, 1, (40.0, 0.1), work=used)
    steps = [fastars.arms_step(d.mixture, 2, 0.5, work=work) for work in (used, fastars.workspace(), None)]
    assert steps[0] == steps[1] == steps[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 0.5}, "start must hold two or more"),
        ({"start": (0.5, 0.5)}, "must not depend on the current"),
        ({"domain": (1, 2)}, "current must"),
        ({"current": np.nan}, "current must"),
    ],
)
def test_wrong_arguments(options, message):
    options = {"current": 0.5} | options
    with pytest.raises(ValueError, match=message):
        fastars.arms_step(d.mixture, 1, **options)
    if "start" not in options:  # a chain's starts shape only its beginning
        with pytest.raises(ValueError, match=message):
            fastars.ARMS(d.mixture, **options)


@pytest.mark.parametrize("name", STEPS)
def test_chain(name):
    logpdf, args, domain, start, _, cdf = STEPS[name]
    chain = fastars.ARMS(logpdf, args=args, domain=domain, start=start, rng=1)
    chain.rvs(100_000)
    assert_follows(chain.rvs(500_000)[::25], cdf)  # thinned, since the test takes the draws as independent
    assert chain.stats.metropolis_rate > 0.98


@pytest.mark.parametrize("start", [None, (-2, 1.5, 5)])
def test_chain_learns_where_it_is_too_low(start):
    chain = fastars.ARMS(d.mixture, start=start, rng=1)
    chain.rvs(1_000)
    x = chain.rvs(100_000)
    assert abs(np.corrcoef(x[:-1], x[1:])[0, 1]) < 0.02


def test_stats_count_the_moves():
    chain = fastars.ARMS(d.mixture, start=(-2, 1.5, 5), current=3.0, rng=1)
    x = np.concatenate([[3.0], chain.rvs(500), chain.rvs(500, workers=2)])
    assert chain.stats.metropolis_rate == np.mean(x[1:] != x[:-1]) < 1
    assert "Metropolis rate" in repr(chain)
    assert not hasattr(chain, "to_dask")


def test_chain_leaves_a_start_outside_the_support():
    x = fastars.ARMS(islands, domain=(-1, 5), current=1.5, rng=1).rvs(30_000)
    assert all(islands(value) == 0 for value in x[:100])
    assert_rate(int((x[10_000::10] < 1).sum()), 2_000, 1 / 3)


@pytest.mark.parametrize("name", ["rising", "no support", "domain forgotten", "too narrow"])
def test_unusable_densities(name):
    target = d.UNUSABLE[name]
    with pytest.raises(target.outcome):
        fastars.ARMS(d.value, args=target.args, domain=target.domain, rng=1).rvs(10_000)


# The starts of ARMS are no mere hint: it needs one at which the log-density has a usable size.
@pytest.mark.parametrize("name", [name for name in d.LOG_CONCAVE if name != "absurd starts"])
def test_hard_densities(name):
    target = d.LOG_CONCAVE[name]
    chain = fastars.ARMS(d.value, args=target.args, domain=target.domain, start=target.start, rng=1)
    assert_follows(chain.rvs(100_000)[20_000::4], target.outcome)
