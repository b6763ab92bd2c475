"""Draws on the integers, against exact masses: in bulk, and as first draws."""

import copy
import math
import pickle
from math import inf, lgamma, log

import numpy as np
import pytest
from numba import TypingError, njit
from scipy import special, stats

import fastars

from ..oracle import ALARM, assert_masses
from .test_stream import take

POISSON, BINOMIAL, GEOMETRIC, NORMAL, FLAT, COM = range(6)
LINE, NATURAL = (-inf, inf), (0, inf)


@njit(error_model="numpy")
def family(k, kind, a, b):
    if kind == POISSON:
        return k * log(a) - a - lgamma(k + 1) if k >= 0 else -inf
    if kind == BINOMIAL:
        return k * log(b / (1 - b)) - lgamma(k + 1) - lgamma(a - k + 1) if 0 <= k <= a else -inf
    if kind == GEOMETRIC:
        return -a * abs(k - b)
    if kind == NORMAL:
        return -(((k - a) / b) ** 2) / 2
    return 0.0 if kind == FLAT else k * log(a) - b * lgamma(k + 1)


def listed(logpmf, first, last, *args):
    """The exact distribution, from the masses on a range that holds all of them."""
    values = np.array([logpmf(k, *args) for k in range(first, last + 1)])
    total = np.r_[0.0, np.cumsum(special.softmax(values))]
    return lambda k: total[np.clip(k - first + 1, 0, total.size - 1).astype(int)] / total[-1]


def case(kind, a, b, domain, truth):
    args = kind, float(a), float(b)
    return args, tuple(map(float, domain)), truth if callable(truth) else listed(family, *truth, *args)


CONCAVE = {
    "Poisson(50)": case(POISSON, 50, 0, NATURAL, stats.poisson(50).cdf),
    "Poisson(0.01)": case(POISSON, 0.01, 0, NATURAL, stats.poisson(0.01).cdf),
    "Poisson with no domain": case(POISSON, 3, 0, LINE, stats.poisson(3).cdf),
    "Poisson(10^9)": case(POISSON, 1e9, 0, NATURAL, stats.norm(1e9 - 0.5, 1e9**0.5).cdf),
    "truncated Poisson": case(POISSON, 2, 0, (7.5, 12), (8, 12)),
    "binomial": case(BINOMIAL, 20, 0.93, (0, 20), stats.binom(20, 0.93).cdf),
    "a hidden pair": case(BINOMIAL, 1, 0.3, LINE, stats.bernoulli(0.3).cdf),
    "a hidden single value": case(BINOMIAL, 0, 0.3, LINE, (0, 0)),
    "two values": case(GEOMETRIC, 1, 0, (-5, -4), (-5, -4)),
    "one value": case(GEOMETRIC, 1, 0, (7, 7), (7, 7)),
    "a mode at the upper end": case(GEOMETRIC, 0.2, 100, (-inf, -3), (-300, -3)),
    "a steep kink": case(GEOMETRIC, 4, -77, LINE, (-99, -55)),
    "a slow geometric": case(GEOMETRIC, 1e-7, 0, NATURAL, stats.geom(-math.expm1(-1e-7), loc=-1).cdf),
    "narrow at 10^9": case(NORMAL, 1e9 + 0.3, 0.8, LINE, (10**9 - 9, 10**9 + 9)),
    "a tie": case(NORMAL, 40.5, 0.01, LINE, (40, 41)),
    "flat": case(FLAT, 0, 0, (-3, 1000), stats.randint(-3, 1001).cdf),
    "COM-Poisson": case(COM, 9, 0.6, NATURAL, (0, 200)),
}


@pytest.mark.parametrize("make", [fastars.ARS, fastars.AutoSampler])
@pytest.mark.parametrize("name", CONCAVE)
def test_in_bulk(name, make):
    args, domain, cdf = CONCAVE[name]
    sampler = make(family, args=args, domain=domain, discrete=True, rng=1)
    assert_masses(np.concatenate([sampler.rvs(5) for _ in range(50)]), cdf)
    assert_masses(sampler.rvs(1_000_000, workers=2), cdf)
    assert type(sampler.rvs()) is int and "integers" in repr(sampler)


@njit
def repeat(args, domain, rng, work, size):
    return np.array([fastars.draw(family, rng, args, domain, work=work, discrete=True) for _ in range(size)])


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("name", CONCAVE)
def test_first_draws(name, warm):
    args, domain, cdf = CONCAVE[name]
    work = fastars.workspace(3) if warm else None
    assert_masses(repeat(args, domain, np.random.default_rng(1), work, 100_000 if warm else 10_000), cdf)
    compiled, plain = (run(args, domain, np.random.default_rng(1), None, 20) for run in (repeat, repeat.py_func))
    np.testing.assert_array_equal(compiled, plain)


@pytest.mark.parametrize(
    "logpmf",
    [
        njit(lambda k, m: k * log(m) - lgamma(k + 1)),
        stats.poisson.logpmf,
        lambda k, m: k * log(m) - lgamma(int(str(k)) + 1),
    ],
)
def test_one_draw_for_each_parameter(logpmf):
    rng = np.random.default_rng(1)
    means, lower = np.exp(rng.normal(2, 2, 20_000)), rng.integers(0, 2, 20_000)
    draws = fastars.draw_each(logpmf, means, domain=(lower, inf), discrete=True, rng=1, workers=2)
    cut = stats.poisson.cdf(lower - 1, means)
    assert_masses(draws, lambda k: np.maximum(stats.poisson.cdf(k, means) - cut, 0.0) / (1 - cut))


COUNTS = np.r_[np.random.default_rng(1).poisson(3, 90), np.random.default_rng(2).poisson(2, 110)]


def change_point(k):
    return stats.poisson.logpmf(COUNTS[:k], 3).sum() + stats.poisson.logpmf(COUNTS[k:], 2).sum()


def _two_poissons(k):
    return np.log(stats.poisson.pmf(k, 2) + stats.poisson.pmf(k, 5_000))


SHAPES = {
    "Zipf": (lambda k: -1.5 * np.log(k), (1, inf), lambda k: 1 - special.zeta(1.5, k + 1.0) / special.zeta(1.5)),
    "two modes": (_two_poissons, LINE, lambda k: (stats.poisson.cdf(k, 2) + stats.poisson.cdf(k, 5_000)) / 2),
    "zero-inflated": (lambda k: log(0.4 * (k == 0) + math.exp(-6) * 6**k / math.factorial(k)), NATURAL, (0, 60)),
    "even numbers": (lambda k: -k / 9 if k % 2 == 0 else -inf, NATURAL, (0, 500)),
    "alternating": (lambda k: (-1) ** k - k / 20, NATURAL, (0, 900)),
    "an unknown N": (lambda n: stats.binom.logpmf([16, 18, 22], n, 0.1).sum() - log(n), (1, inf), (1, 900)),
    "binomial by gammaln": (lambda k: -special.gammaln(k + 1) - special.gammaln(300 - k + 1), LINE, (0, 300)),
    "a negative binomial": (stats.nbinom(0.3, 0.01).logpmf, NATURAL, stats.nbinom(0.3, 0.01).cdf),
    "a change point": (change_point, (1, 199), (1, 199)),
    "a table": (lambda k: log({1: 0.2, 2: 0.5, 4: 0.3}.get(k, 1e-300)), (1, 100), (1, 100)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SHAPES)
def test_any_shape(name):
    logpmf, domain, truth = SHAPES[name]
    cdf = truth if callable(truth) else listed(logpmf, *truth)
    sampler = fastars.AutoSampler(logpmf, domain=domain, discrete=True, rng=1)
    assert sampler.proved
    assert_masses(np.concatenate([sampler.rvs(5) for _ in range(50)]), cdf)
    twins = copy.copy(sampler), pickle.loads(pickle.dumps(sampler))
    assert_masses(draws := sampler.rvs(500_000), cdf)
    assert all(np.array_equal(twin.rvs(500_000), draws) for twin in twins)


def test_estimated_bounds():
    logpmf = lambda k: float(np.logaddexp(*stats.poisson.logpmf(int(str(k)), [2, 900])))  # noqa: E731
    draws = fastars.sample(logpmf, 300_000, domain=NATURAL, discrete=True, approximate=True, rng=1)
    assert_masses(draws, lambda k: (stats.poisson.cdf(k, 2) + stats.poisson.cdf(k, 900)) / 2)


def test_a_million_values_are_listed():
    weights = np.random.default_rng(1).random(1 << 20)
    sampler = fastars.AutoSampler(lambda k: log(weights.item(k)), domain=(0, weights.size - 1), discrete=True, rng=1)
    total = np.r_[0.0, np.cumsum(weights)] / weights.sum()
    assert_masses(sampler.rvs(200_000), lambda k: np.minimum(total[k + 1], 1.0))


def test_the_other_members():
    args, domain, cdf = CONCAVE["Poisson(50)"]
    sampler = fastars.ARS(family, args=args, domain=domain, discrete=True, rng=1)
    for _ in range(2):
        lower, upper = sampler.log_normalizer
        k = np.arange(120)
        assert lower < 0.0 < upper and np.all(sampler.log_squeeze(k) <= stats.poisson.logpmf(k, 50) + 1e-12)
        assert np.all(stats.poisson.logpmf(k, 50) <= sampler.log_envelope(k) + 1e-12)
        assert_masses(sampler.rvs(out=np.empty((400_000, 2), np.int64)[:, 0]), cdf)
    assert upper - lower < 1e-3 and sampler.plot(samples=sampler.rvs(100)).lines
    assert_masses(take(sampler.stream(), 100_000), cdf)
    assert_masses([sampler.rvs() for _ in range(5_000)], cdf)
    assert_masses(sampler.to_dask(20_000, chunks=10_000).compute(scheduler="sync"), cdf)
    assert (
        stats.binomtest(int((pickle.loads(pickle.dumps(sampler)).rvs(10_000) <= 50).sum()), 10_000, cdf(50)).pvalue
        > ALARM
    )
    with pytest.raises(TypeError, match="int64 array"):
        sampler.rvs(out=np.empty(3))


@pytest.mark.parametrize(
    ("logpmf", "domain", "kind", "words"),
    [
        (lambda k: 0.0, (0.2, 0.8), ValueError, "an integer between"),
        (lambda k: 0.0, NATURAL, fastars.ImproperDensityError, "infinite"),
        (lambda k: -1e-17 * k, NATURAL, fastars.SamplingError, "2\\^50|infinite"),
        (lambda k: -abs(k - 1e14), LINE, fastars.SamplingError, "2\\^50"),
        (lambda k: -inf, (0, 9), fastars.ImproperDensityError, r"\(0.0, 9.0\)"),
        (lambda k: np.nan if k == 2 else -k, (0, 9), fastars.DensityValueError, "nan"),
    ],
)
@pytest.mark.parametrize("make", [fastars.ARS, fastars.AutoSampler])
def test_errors(make, logpmf, domain, kind, words):
    with pytest.raises(kind, match=words):
        make(logpmf, domain=domain, discrete=True, rng=1).rvs(1_000)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["Zipf", "zero-inflated", "even numbers", "a negative binomial"])
def test_ars_refuses_other_shapes(name):
    logpmf, domain, _ = SHAPES[name]
    with pytest.raises(fastars.ConcavityError, match="sample"):
        fastars.ARS(logpmf, domain=domain, discrete=True, rng=1).rvs(100_000)


def test_discrete_is_a_literal_in_compiled_code():
    with pytest.raises(TypingError, match="written as True or False"):
        njit(lambda rng, flag: fastars.draw(family, rng, (FLAT, 0.0, 0.0), (0, 3), discrete=flag))(
            np.random.default_rng(), True
        )


@njit
def changing(means, lower, upper, rng, work, hinted):
    draws = np.empty(means.size, np.int64)
    for i, mean in enumerate(means):
        args, domain = (POISSON, mean, 0.0), (lower[i], upper[i])
        start = min(max(mean, lower[i]), upper[i]) if hinted else lower[i]
        draws[i] = fastars.draw(family, rng, args, domain, start, work=work, discrete=True)
    return draws


@pytest.mark.parametrize(("hinted", "most"), [(True, 6.5), (False, 10.0)])
def test_changing_truncated_poissons_are_exact_and_thrifty(hinted, most):
    rng, work, size = np.random.default_rng(1), fastars.workspace(), 1_000_000
    means = np.exp(rng.uniform(-1, 4, size))
    lower = np.maximum(np.floor(means + means**0.5 * rng.uniform(-5, 2, size)), 0)
    upper = np.ceil(np.maximum(lower, means - means**0.5)) + rng.choice([0, 1, 2, 5, 20, inf], size)
    below, within = special.pdtr(lower, means) - stats.poisson.pmf(lower, means), stats.poisson.cdf(upper, means)
    draws = changing(means, lower, upper, rng, work, hinted)
    assert np.all((lower <= draws) & (draws <= upper)) and fastars.evaluations(work) < most * size
    assert_masses(draws, lambda k: np.clip((stats.poisson.cdf(k, means) - below) / (within - below), 0, 1))


def test_single_draws_refuse_other_shapes():
    rng, work = np.random.default_rng(1), fastars.workspace()
    with pytest.raises(fastars.ConcavityError):
        for _ in range(200):
            fastars.draw(lambda k: -2 * np.log1p(k * k / 30), rng, work=work, discrete=True)


def test_a_power_of_a_far_integer_may_pass_64_bits():
    sizes = np.arange(1, 41)
    sums = 1 + 2 * np.cumsum(1 / (1 + sizes**2))
    draws = abs(fastars.sample(lambda k: -np.log1p(k**2), 100_000, discrete=True, rng=1))
    expected = np.diff(np.r_[0, 1, sums, np.pi / np.tanh(np.pi)]) * np.tanh(np.pi) / np.pi
    assert stats.chisquare(np.bincount(np.minimum(draws, 41)), expected * draws.size).pvalue > 1e-6
    far = fastars.ARS(lambda k: -np.sqrt(1 + k**4) / 2e20, discrete=True, rng=1).rvs(20_000)
    assert stats.kstest(far / 1e10, "norm").pvalue > 1e-6
