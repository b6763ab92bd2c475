"""Inputs that could give wrong draws with no error, each with the right value."""

import math
import pickle
from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@njit
def arms_chain(logpdf, args, x, domain, steps, rng):
    out = np.empty(steps)
    for i in range(steps):
        x = out[i] = fastars.arms_step(logpdf, rng, x, args, domain)
    return out


@njit
def horseshoe(x, rate):
    return -rate * x - np.log1p(x)


def horseshoe_cdf(rate):
    return lambda x: 1 - special.exp1(rate * (1 + x)) / special.exp1(rate)


HEAVY = {
    "horseshoe": (horseshoe, (1e-4,), d.POSITIVE, 1.0, horseshoe_cdf(1e-4)),
    "Cauchy": (d.value, d.member(d.STUDENT, 1), d.LINE, 0.0, stats.cauchy.cdf),
    "t(3) from afar": (d.value, d.member(d.STUDENT, 3), d.LINE, 50.0, stats.t(3).cdf),
    "t(30) from very far": (d.value, d.member(d.STUDENT, 30), d.LINE, -1e40, stats.t(30).cdf),
    "Pareto(1/2)": (d.value, d.member(d.PARETO, 0.5), (1.0, inf), 2.0, stats.pareto(0.5).cdf),
    "a steep pole": (d.value, d.member(d.GAMMA, 0.2), d.POSITIVE, 1e-200, stats.gamma(0.2).cdf),
}


@pytest.mark.parametrize("name", HEAVY)
def test_arms_reaches_heavy_tails_and_leaves_them(name):
    logpdf, args, domain, current, cdf = HEAVY[name]
    steps = arms_chain(logpdf, args, current, domain, 100_000, np.random.default_rng(1))
    chain = fastars.ARMS(logpdf, args=args, domain=domain, current=current, rng=1).rvs(100_000)
    for draws in (steps, chain):
        assert_follows(draws[1_000::5], cdf)  # thinned, since the test takes the draws as independent


@pytest.mark.parametrize(
    ("logpdf", "domain"),
    [
        (lambda x: -1.3 * np.log(x) - x, d.POSITIVE),
        (lambda x: -np.log(1 - x), (0, 1)),
        (lambda x: -0.45 * np.log1p(x * x), d.LINE),
    ],
)
def test_arms_refuses_infinite_mass(logpdf, domain):
    with pytest.raises(fastars.ImproperDensityError, match="infinite"):
        fastars.ARMS(logpdf, domain=domain, rng=1).rvs(10_000)
    with pytest.raises(fastars.ImproperDensityError, match="infinite"):
        for seed in range(50):
            fastars.arms_step(logpdf, seed, 0.5, domain=domain)


def two_modes(distance, width=1.0, log_weight=0.0):
    return lambda x: np.logaddexp(-x * x / 2, log_weight - ((x - distance) / width) ** 2 / 2)


BEYOND = {
    "12 away": two_modes(12),
    "on the left": two_modes(-25),
    "very far": two_modes(3e3),
    "narrower": two_modes(20, 0.3),
    "wider": two_modes(-300, 20),
    "far higher": two_modes(60, 1, 200),
    "a thousandth": two_modes(15, 1, -7),
    "a gap": lambda z: -z * z / 2 if abs(z) > 1.96 else -inf,
    "two boxes": lambda x: 0.0 if abs(x) < 1 or 6 < x < 12 else -inf,
}


@pytest.mark.parametrize("sampler", [fastars.ARS, fastars.TDR])
@pytest.mark.parametrize("name", BEYOND)
def test_mass_beyond_the_hull_is_refused(name, sampler):
    with pytest.raises(fastars.ConcavityError, match=r"fastars\.sample"):
        sampler(BEYOND[name], rng=1).rvs(10_000)


def _raises_far_out(x):
    if abs(x) > 9:
        raise KeyError("never asked")
    return -x * x / 2


@pytest.mark.parametrize(
    "logpdf",
    [
        _raises_far_out,
        njit(_raises_far_out),
        lambda x: -x * x / 2 if abs(x) < 9 else np.nan,
        lambda x: np.log(np.exp(-x * x / 2) + 1e-30),
        lambda x: -x * x / 2 if abs(x) < 9 else 40 * np.sin(1e9 * x),
        lambda x: -x * x / 2 if abs(x) < 9 else 30 + abs(x),  # as where large terms have cancelled to nothing
        two_modes(30, 1, -40),
    ],
)
@pytest.mark.filterwarnings("error")
def test_looking_beyond_fails_no_working_program(logpdf):
    sampler = fastars.ARS(logpdf, rng=1)
    sampler.rvs(9_999)
    before = sampler.stats.evaluations
    sampler.rvs(1)
    assert sampler.stats.evaluations - before <= 61
    assert_follows(sampler.rvs(50_000), special.ndtr)


@njit
def overflowing(x):
    return 0.999 * x - np.log(1 + np.exp(x))


OVERFLOWS = {
    "Bessel": lambda k: 29.99 * k - 30 * np.log(special.i0(k)),
    "gamma": lambda a: 100 * (5.7 * a - np.log(special.gamma(a))),
    "exp": overflowing.py_func,
    "jitted": overflowing,
}
WAYS = {
    "ARS": lambda f: fastars.ARS(f, domain=d.POSITIVE, rng=1).rvs(1_000),
    "TDR": lambda f: fastars.TDR(f, domain=d.POSITIVE, rng=1).rvs(1_000),
    "parts": lambda f: fastars.ConcaveConvexARS(f, lambda x: 0.0, domain=d.POSITIVE, tail_slopes=(None, 0)).rvs(1_000),
    "ARMS": lambda f: fastars.ARMS(f, domain=d.POSITIVE, rng=1).rvs(1_000),
    "draw": lambda f: [fastars.draw(f, seed, domain=d.POSITIVE) for seed in range(30)],
    "draw_each": lambda f: fastars.draw_each(f, (), size=100, domain=d.POSITIVE, rng=1),
    "sample": lambda f: fastars.sample(f, 1_000, domain=d.POSITIVE, rng=1),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", OVERFLOWS)
def test_overflow_is_no_edge(name, way):
    with pytest.raises(fastars.SamplingError, match="overflow"):
        WAYS[way](OVERFLOWS[name])


def test_underflow_is_no_edge():
    with pytest.raises(fastars.SamplingError, match="underflow"):
        fastars.ARS(lambda x: np.log(np.exp(-738 - x * x / 2)), rng=1).rvs(10_000)


@pytest.mark.parametrize("jit", [njit, lambda function: function])
def test_a_true_edge_stands_though_the_formula_overflows_further_out(jit):
    logpdf = jit(lambda x: -x if x > 0 else np.log(0.0 * np.minimum(np.exp(-1e3 * x), 1.0)))
    assert_follows(fastars.ARS(logpdf, rng=1).rvs(20_000), stats.expon.cdf)


def test_a_restart_keeps_the_evidence():
    narrow, rng = lambda x: two_modes(200)(100 * x), np.random.default_rng(0)
    with pytest.raises(fastars.ConcavityError):
        for _ in range(50):
            fastars.draw(narrow, rng, scale=2.0)


def test_the_allowance_for_depth_hides_no_convexity():
    with pytest.raises(fastars.ConcavityError):
        fastars.draw_each(horseshoe, 50.0, size=10_000, domain=d.POSITIVE, rng=1, concave=True)
    refused = 0
    for seed in range(5_000):
        try:
            fastars.draw(horseshoe, seed, 50.0, d.POSITIVE)
        except fastars.ConcavityError:
            refused += 1
    assert refused > 500


@pytest.mark.parametrize("shape", [0.08, 0.15, 0.2])
def test_a_pole_inside_the_last_float(shape):
    with pytest.raises(fastars.SamplingError, match="float64"):
        fastars.ConcaveConvexARS(None, lambda x: (shape - 1) * math.log(x * (1 - x) + 1e-320), domain=(0, 1)).rvs(10**5)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_a_stored_scipy_normal_is_the_same():
    target, proposal = stats.Normal(mu=7.0, sigma=2.0), stats.Normal(mu=3.0, sigma=10.0)
    sampler = fastars.RejectionSampler(lambda x: -((x - 7) ** 2) / 8, proposal, 4.1, rng=1)
    assert_follows(pickle.loads(pickle.dumps(sampler)).rvs(5_000), target.cdf)
    assert_follows(sampler.to_dask(5_000, chunks=2_500).compute(scheduler="sync"), target.cdf)
    sampler = fastars.ARS(lambda x, law: law.logpdf(x), args=(target,), rng=1)
    assert_follows(pickle.loads(pickle.dumps(sampler)).rvs(5_000), target.cdf)


def test_a_stored_proposal_is_verified(monkeypatch):
    stored = pickle.dumps(d.SAMPLERS["RejectionSampler"][0](1))
    monkeypatch.setattr(d, "log_cauchy", lambda x: -np.log(np.pi * (1 + x * x)))
    with pytest.raises(ValueError, match="proposal has changed"):
        pickle.loads(stored)


MEAN = 0.0


def test_a_recompiled_density(monkeypatch):
    logpdf, proposal = (
        njit(lambda x: -((x - MEAN) ** 2) / 2),
        (njit(lambda rng: rng.normal(MEAN)), njit(lambda x: -((x - MEAN) ** 2) / 2)),
    )
    calls = [
        lambda: fastars.ARS(logpdf).rvs(),
        lambda: fastars.sample(logpdf),
        lambda: fastars.draw(logpdf, 1),
        lambda: fastars.draw_each(logpdf, ()),
        lambda: fastars.RejectionSampler(logpdf, proposal).rvs(),
    ]
    assert all(abs(call()) < 7 for call in calls)
    monkeypatch.setitem(globals(), "MEAN", 100.0)
    for function in (logpdf, *proposal):
        function.recompile()
    assert all(abs(call() - 100) < 7 for call in calls)


@pytest.mark.parametrize("slope", [False, True])
def test_fastmath_stays_with_the_caller(slope):
    inside = njit(lambda x: 0.0 if x > 0 else -np.inf)
    half, dlogpdf = njit(lambda x: inside(x) - x * x / 2), njit(lambda x: -x) if slope else None

    @njit(fastmath=True)
    def sweep(rng):
        return np.array([fastars.draw(half, rng, start=0.5, dlogpdf=dlogpdf) for _ in range(5_000)])

    assert_follows(sweep(np.random.default_rng(1)), stats.halfnorm.cdf)


@pytest.mark.parametrize("size", [1, 2_000])
@pytest.mark.parametrize(
    "wave", [lambda t: t % 1.5, np.sin, lambda t: np.log(1.1 + np.cos(t)), lambda t: 5 * np.sin(t)]
)
def test_a_bounded_function_of_an_infinite_parameter_is_nan(wave, size):
    def logpdf(x, a):
        return wave(x - a) - x * x

    with np.errstate(invalid="ignore"):
        with pytest.raises(ValueError, match="is nan"):
            fastars.sample(logpdf, size, args=(np.inf,), domain=(-3, 4), rng=1)
        with pytest.raises(ValueError, match=r"element 70.*is nan"):
            fastars.draw_each(logpdf, np.where(np.arange(size + 99) == 70, np.inf, 1.0), domain=(-3, 4), rng=1)
