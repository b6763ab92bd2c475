"""Inputs that work and must not be refused, and refusals that must give the right advice."""

import copy
import pickle
import threading
from math import inf

import numba
import numpy as np
import pytest
from numba import njit, typed, types
from scipy import special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows, quadrature_cdf
from ..test_package import PACKAGE, SAME_CACHE, output, start


@njit
def long_sum(b, y):
    return np.sum(y * b - np.exp(b))


@njit
def rounded(x, noise):
    """A normal with deterministic noise of a given size."""
    return -x * x / 2 + noise * np.sin(1e12 * x)


def test_a_sum_over_a_million_rows():
    y = np.random.default_rng(0).poisson(20.0, 10**6).astype(float)
    assert_follows(np.exp(fastars.ARS(long_sum, args=(y,), rng=0).rvs(20_000)) * y.size, stats.gamma(y.sum()).cdf)


@pytest.mark.parametrize("noise", [1e-5, 5e-4])
@pytest.mark.parametrize("dlogpdf", [None, njit(lambda x, noise: -x)])
def test_measured_noise_is_allowed_for(noise, dlogpdf):
    assert_follows(fastars.draw_each(rounded, (noise,), dlogpdf=dlogpdf, size=300_000, rng=1), special.ndtr)
    for sampler in (fastars.ARS, fastars.TDR):
        assert_follows(sampler(rounded, dlogpdf, args=(noise,), rng=1).rvs(1_000_000), special.ndtr)


def test_great_noise_is_named():
    with pytest.raises(fastars.ConcavityError, match="noisy, by about"):
        fastars.ARS(rounded, args=(0.2,), rng=1).rvs(100_000)


def test_a_start_in_a_noisy_tail():
    draws = fastars.draw_each(d.value, (), shared=d.member(d.SURVIVAL), start=np.linspace(15, 30, 5_000), rng=1)
    assert_follows(draws, special.expit)


@njit
def binomial(b, successes, failures):
    p = 1 / (1 + np.exp(-b))
    return successes * np.log(p) + failures * np.log(1 - p) + 0.0 * np.log(1 - p)  # NaN from 37 on


@pytest.mark.parametrize("counts", [(2.0, 3.0), (1.0, 1.0)])
@pytest.mark.parametrize(
    "hint", [{"start": -40.0}, {"start": 50.0}, {"scale": 40.0}, {"scale": 1e6}, {"start": (-45, 45)}]
)
def test_a_hint_into_nan_without_mass(counts, hint):
    rng = np.random.default_rng(1)
    draws = [fastars.draw(binomial, rng, counts, **hint) for _ in range(3_000)]
    assert_follows(special.expit(draws), stats.beta(*counts).cdf)
    if "start" in hint:
        assert_follows(
            special.expit(fastars.ARS(binomial, args=counts, rng=1, **hint).rvs(50_000)), stats.beta(*counts).cdf
        )


ADVICE = {
    "a power tail": (
        lambda: fastars.ConcaveConvexARS(
            lambda x: -1 / x, lambda x: -4 * np.log(x), domain=d.POSITIVE, tail_slopes=(None, 0)
        ),
        r"as a power does\. fastars\.sample",
    ),
    "a steep pole": (
        lambda: fastars.ConcaveConvexARS(
            lambda x: -x, lambda x: -0.95 * np.log(x), domain=d.POSITIVE, tail_slopes=(None, 0)
        ),
        r"pole.*fastars\.sample",
    ),
    "underflow": (lambda: fastars.ARS(lambda x: np.log(np.exp(-730 - x * x / 2)), rng=1), "underflow"),
    "a mass function": (lambda: fastars.ARS(stats.poisson(3).logpmf, domain=d.POSITIVE), "discrete=True"),
    "a mass function by hand": (
        lambda: fastars.AutoSampler(lambda k: -k if k == int(k) else -inf, domain=d.POSITIVE),
        "discrete=True",
    ),
    "heavier tails than c": (lambda: fastars.TDR(lambda x: -0.6 * np.log1p(x * x), rng=1), r"fastars\.sample"),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ADVICE)
def test_the_advice_fits(name):
    make, words = ADVICE[name]
    with pytest.raises(fastars.SamplingError, match=words) as caught:
        make().rvs(100_000)
    assert "integral is infinite" not in str(caught.value) and "ARMS" not in str(caught.value)


def _list_of(kind, *items):
    made = typed.List.empty_list(kind)
    for item in items:
        made.append(item)
    return made


def _dict_of_singles():
    made = typed.Dict.empty(types.int32, types.float32)
    made[1] = 2.0
    return made


def test_numbers_reach_a_jitted_density_unchanged():
    """After the first call with such types, Python packs them itself."""
    logpdf = njit(lambda x, m, k, s: -(((x - m - float(k) / 2.0**60) / s) ** 2) / 2)
    cases = (1.5, 2**63 + 2**61), (2.0, 2**61), (-7.25, -(2**62)), (3, 2**62), (0.5, 3 * 2.0**60), (-4, -(2**63))
    for _ in range(2):
        for m, k in cases:
            draw = fastars.ARS(logpdf, args=(m, k, 1e-3), rng=1).rvs()
            assert draw == pytest.approx(m + k / 2**60, abs=0.01)


TYPED = {
    "Fortran order": lambda: np.asfortranarray(np.ones((2, 3))),
    "float32": lambda: np.ones(2, np.float32),
    "a list of float32": lambda: _list_of(types.float32, 1.0, 2.0),
    "a list of any layout": lambda: _list_of(types.float64[:], np.ones(2), np.ones(4)[::2]),
    "an empty list": lambda: _list_of(types.int32),
    "a dict": _dict_of_singles,
}


@pytest.mark.filterwarnings("ignore::numba.NumbaTypeSafetyWarning")
@pytest.mark.parametrize("name", TYPED)
def test_args_keep_their_types(name):
    value = TYPED[name]()
    logpdf = njit(types.float64(types.float64, numba.typeof(value)))(lambda x, value: -((x - len(value)) ** 2) / 2)
    sampler = fastars.ARS(logpdf, args=(value,), rng=1)
    for each in (
        sampler,
        copy.copy(sampler),
        pickle.loads(pickle.dumps(sampler)),
        fastars.AutoSampler(logpdf, args=(value,), rng=1),
    ):
        assert_follows(each.rvs(2_000) - len(value), special.ndtr)
    assert abs(fastars.draw(logpdf, 1, (value,)) - len(value)) < 7


def test_many_starts_are_inserted_in_order():
    seen, starts = [], np.random.default_rng(1).normal(size=20_000)
    sampler = fastars.ARS(lambda x: seen.append(x) or -x * x / 2, start=starts, max_points=20_000)
    assert seen == sorted(starts) == sampler.points.tolist()


def test_a_density_may_use_the_generator_of_its_draw():
    """On another thread, since only some NumPy versions let one thread take the lock twice."""
    rng, free = np.random.default_rng(1), []

    def logpdf(x):
        thread = threading.Thread(target=rng.random, daemon=True)
        thread.start()
        thread.join(5)
        free.append(not thread.is_alive())
        return -x * x / 2

    fastars.draw(logpdf, rng)
    assert free and all(free)


@pytest.mark.long
def test_a_parallel_density_on_the_workqueue_layer():
    code = """
import fastars, numba, numpy as np
@numba.njit(parallel=True)
def total(x, y):
    return -np.sum((x - y) ** 2) / 2
y = np.zeros(2000)
for logpdf in (lambda x, y: total(x, y), total, numba.njit(lambda x, y: total(x, y))):
    fastars.draw_each(logpdf, (), shared=(y,), size=2000, dlogpdf="numeric", workers=2)
    fastars.ARS(logpdf, args=(y,), adapt=False).rvs(200_000, workers=2)
print("alive")
"""
    variables = {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}
    assert output(start(code, PACKAGE.parent, **SAME_CACHE, **variables)) == "alive"


@pytest.mark.parametrize("wrap", [numba.cfunc("float64(float64, float64)"), numba.vectorize])
def test_c_functions_run_compiled(wrap):
    sampler = fastars.ARS(wrap(lambda x, a: -(x**4) * a), args=2.0, rng=1)
    assert not sampler._bounds.engine.is_plain()
    assert_follows(sampler.rvs(20_000), quadrature_cdf(lambda x: -2 * x**4, -3, 3))


@pytest.mark.parametrize(
    "proposal", [stats.poisson(3), *([stats.Binomial(n=5, p=0.5)] if hasattr(stats, "Binomial") else [])]
)
def test_a_discrete_proposal_is_refused(proposal):
    with pytest.raises(TypeError, match="must be continuous"):
        fastars.RejectionSampler(d.normal, proposal)
