"""`to_scipy()`, against closed forms."""

import pickle
import warnings
from math import inf

import numpy as np
import pytest
from scipy import special, stats

import fastars

from .. import densities as d
from ..formulas import POSITIVE, UNIT, mixture
from ..oracle import ALARM, assert_follows
from ..samplers.test_auto import hidden
from ..samplers.test_discrete import CONCAVE, SHAPES, family, listed

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = np.sort(
    np.r_[np.random.default_rng(1).random(20_000), np.geomspace(1e-15, 0.1, 300), 1 - np.geomspace(1e-13, 0.1, 300)]
)


def auto(law, domain=d.LINE):
    return lambda: fastars.AutoSampler(law.logpdf, domain=domain, rng=1), law.cdf


CASES = {
    name: (lambda name=name: d.SAMPLERS[name][0](1), d.SAMPLERS[name][1])
    for name in d.EXACT
    if name != "RejectionSampler"
}
CASES |= {
    "a plain function": (lambda: fastars.ARS(d.plain_gamma, args=1.5, domain=POSITIVE), stats.gamma(1.5).cdf),
    "unread": (lambda: fastars.AutoSampler(hidden(lambda x: -abs(x - 0.3))), stats.laplace(0.3).cdf),
    "estimated": (lambda: fastars.AutoSampler(hidden(lambda x: -np.log1p(x * x)), approximate=True), stats.cauchy.cdf),
    "a hidden edge": (lambda: fastars.ARS(lambda x: -x if x > 0.3 else -inf), stats.expon(0.3).cdf),
    "a large offset": (lambda: fastars.ARS(lambda x: -700 - x * x / 2), special.ndtr),
    "t(1/2)": auto(stats.t(0.5)),
    "arcsine": auto(stats.arcsine(), UNIT),
    "arcsine with no domain": auto(stats.beta(0.5, 0.5)),
    "gamma(0.05)": auto(stats.gamma(0.05), POSITIVE),
    "lognormal": auto(stats.lognorm(3), POSITIVE),
    "uniform": auto(stats.uniform(2, 3)),
    "a tiny scale": auto(stats.norm(0, 1e-30)),
    "a pole inside": (
        lambda: fastars.AutoSampler(lambda x: -0.5 * np.log(abs(x - 2)) - abs(x - 2)),
        stats.dgamma(0.5, 2).cdf,
    ),
    "a faint needle": (
        lambda: fastars.AutoSampler(lambda x: np.log(stats.norm.pdf(x) + 1e-8 * stats.norm.pdf(x, 50, 1e-4))),
        mixture((1, stats.norm()), (1e-8, stats.norm(50, 1e-4))),
    ),
    "a gap": (
        lambda: fastars.AutoSampler(lambda x: -x * x / 2 if abs(x) > 2 else -inf),
        mixture((1, stats.truncnorm(-inf, -2)), (1, stats.truncnorm(2, inf))),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_cdf_and_ppf(name):
    make, cdf = CASES[name]
    with warnings.catch_warnings(action="ignore", category=fastars.UnprovedWarning):
        frozen = make().to_scipy()
    x = frozen.ppf(LEVELS)
    grain = cdf(np.nextafter(x, inf)) - cdf(np.nextafter(x, -inf))  # what floats cannot resolve
    assert np.all(abs(cdf(x) - LEVELS) < 1e-12 + grain) and np.all(abs(frozen.cdf(x) - cdf(x)) < 1e-12 + grain)
    assert np.all(abs(frozen.sf(x) + frozen.cdf(x) - 1) < 1e-13)
    assert np.all(abs(1 - cdf(frozen.isf(LEVELS)) - LEVELS) < 1e-12 + 2 * grain.max())
    for start in (1e-9, 0.3, 0.5 - 1e-12, 0.99):  # every float of a stretch
        assert np.all(np.diff(frozen.ppf(start + np.spacing(start) * np.arange(100_000))) >= 0)
    assert np.all(np.diff(x) >= 0)
    assert_follows(frozen.rvs(20_000, random_state=1), cdf)


@pytest.mark.parametrize(
    ("law", "domain"),
    [
        (stats.norm(1e3, 2), d.LINE),
        (stats.gamma(0.3), POSITIVE),
        (stats.beta(0.5, 2), UNIT),
        (stats.lognorm(2), POSITIVE),
        (stats.t(4.2), d.LINE),
        (stats.t(2.1), d.LINE),
        (stats.t(2), d.LINE),
        (stats.cauchy(), d.LINE),
        (stats.pareto(1.05), (1, inf)),
        (stats.pareto(0.7), (1, inf)),
        (stats.invgamma(3), POSITIVE),
    ],
)
def test_moments_and_density(law, domain):
    frozen = fastars.AutoSampler(law.logpdf, domain=domain).to_scipy()
    for ours, exact in zip(frozen.stats("mvsk"), law.stats("mvsk"), strict=True):
        assert ours == pytest.approx(exact, rel=1e-8, abs=1e-8) if np.isfinite(exact) else not np.isfinite(ours)
    x = law.ppf([1e-5, 0.2, 0.9])
    np.testing.assert_allclose(frozen.logpdf(x), law.logpdf(x), rtol=0, atol=1e-11)
    np.testing.assert_allclose(frozen.sf(law.isf([1e-3, 1e-12])), [1e-3, 1e-12], rtol=1e-5, atol=1e-16)
    assert frozen.entropy() == pytest.approx(law.entropy(), abs=1e-7)


def test_it_works_where_scipy_wants_a_distribution():
    frozen, law = fastars.ARS(d.plain_gamma, args=3, domain=POSITIVE, rng=1).to_scipy(), stats.gamma(3)
    assert isinstance(frozen, stats.distributions.rv_frozen) and isinstance(frozen.dist, stats.rv_continuous)
    assert stats.kstest(law.rvs(500, random_state=1), frozen.cdf).pvalue > ALARM
    assert stats.probplot(frozen.rvs(500, np.random.RandomState(1)), dist=frozen)[1][2] > 0.97
    assert frozen.ppf(stats.qmc.Sobol(2, seed=1).random(1024)).mean() == pytest.approx(3, abs=0.01)
    for name, argument in {
        "interval": 0.9,
        "moment": 3,
        "pdf": [[-1, 2, inf]],
        "logcdf": 2,
        "ppf": [-1, 0, 1, np.nan],
        "isf": [0, 1],
        "cdf": [-inf, np.nan, inf],
    }.items():
        with np.errstate(all="ignore"):
            expected = np.nan_to_num(law.pdf(argument)) if name == "pdf" else getattr(law, name)(argument)
        np.testing.assert_allclose(getattr(frozen, name)(argument), expected, rtol=1e-11)
    assert frozen.support() == (0, inf) and frozen.median() == pytest.approx(law.median(), rel=1e-12)
    assert frozen.expect(lambda x: float(x > 2.5)) == pytest.approx(law.sf(2.5), rel=1e-11)
    assert frozen.expect(np.log) == pytest.approx(special.digamma(3), rel=1e-11)
    assert frozen.expect(lb=4, conditional=True) == pytest.approx(3 * stats.gamma(4).sf(4) / law.sf(4), rel=1e-11)
    assert frozen.expect(lambda x: np.exp(x / 2)) == pytest.approx(8, rel=1e-10)
    assert frozen.expect(lambda x: np.exp(0.9 * x)) == pytest.approx(1000, rel=1e-10)
    assert not np.isfinite([frozen.expect(lambda x: np.exp(2 * x)), frozen.expect(lambda x: x**-3.5)]).any()
    for twin in (pickle.loads(pickle.dumps(frozen)), frozen.dist):
        assert twin.cdf(2.0) == pytest.approx(law.cdf(2.0), abs=1e-13)


def test_a_wrong_shape_is_refused_here_too():
    with pytest.raises(fastars.ConcavityError):
        fastars.ARS(lambda x: np.logaddexp(-x * x / 2, -((x - 12) ** 2) / 2)).to_scipy()


@pytest.mark.parametrize(
    "name", [*sorted(CONCAVE.keys() - {"Poisson(10^9)"}), "two modes", "even numbers", "a change point"]
)
def test_discrete(name):
    if name in CONCAVE:
        args, domain, cdf = CONCAVE[name]
        sampler = fastars.ARS(family, args=args, domain=domain, discrete=True, rng=1)
    else:
        logpmf, domain, cdf = SHAPES[name]
        sampler, cdf = (
            fastars.AutoSampler(logpmf, domain=domain, discrete=True, rng=1),
            cdf if callable(cdf) else listed(logpmf, *cdf),
        )
    frozen = sampler.to_scipy()
    k = frozen.ppf(LEVELS)
    np.testing.assert_allclose(frozen.cdf(k + 0.3), cdf(k), rtol=0, atol=1e-10)
    np.testing.assert_allclose(frozen.pmf(k), cdf(k) - cdf(k - 1), rtol=0, atol=1e-10)
    assert np.all((frozen.cdf(k - 1) < LEVELS) & (LEVELS <= frozen.cdf(k))) and frozen.pmf(k[0] + 0.5) == 0
    assert isinstance(frozen.dist, stats.rv_discrete) and frozen.rvs(3).dtype == np.int64


@pytest.mark.parametrize("law", [stats.poisson(50), stats.nbinom(0.5, 1e-5), stats.zipf(3.5), stats.zipf(2.0)])
def test_discrete_moments(law):
    frozen = fastars.AutoSampler(law.logpmf, domain=law.support(), discrete=True).to_scipy()
    for ours, exact in zip(frozen.stats("mv"), law.stats("mv"), strict=True):
        assert ours == pytest.approx(exact, rel=1e-7) if np.isfinite(exact) else not np.isfinite(ours)


def test_moments_do_not_call_the_function_far_from_its_mass():
    def logpmf(k):
        assert k < 10_000
        return k * np.log(7) - sum(np.log(i) for i in range(1, k + 1))

    frozen = fastars.ARS(logpmf, domain=(0, inf), discrete=True).to_scipy()
    assert frozen.stats("mv") == pytest.approx((7, 7), rel=1e-12)


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.gamma(2.5), stats.t(5), stats.beta(2, 7), stats.lognorm(0.5)])
def test_far_tails_have_a_relative_error(law):
    frozen, qs = fastars.AutoSampler(law.logpdf, domain=law.support()).to_scipy(), 10.0 ** -np.array([10, 14, 25, 40.0])
    np.testing.assert_allclose(frozen.isf(qs), law.isf(qs), rtol=1e-8)
    np.testing.assert_allclose(frozen.ppf(qs), law.ppf(qs), rtol=1e-8)
    np.testing.assert_allclose(frozen.logsf(law.isf(qs)), np.log(qs), rtol=1e-8)
    np.testing.assert_allclose(frozen.logcdf(law.ppf(qs)), np.log(qs), rtol=1e-8)


def test_scipy_s_conventions():
    law, normal = stats.poisson(6.5), fastars.AutoSampler(lambda x: -x * x / 2).to_scipy()
    counts = fastars.AutoSampler(law.logpmf, domain=(0, inf), discrete=True).to_scipy()
    for level in (0.0, 0.5, 0.95, 1.0):
        assert counts.interval(level) == law.interval(level)
    assert counts.logsf(90) == pytest.approx(law.logsf(90), rel=1e-9) and counts.isf(1e-12) == 31
    assert normal.expect(np.exp, lb=2, ub=-1) == pytest.approx(stats.norm.expect(np.exp, lb=2, ub=-1))
    for source in (np.random.RandomState, np.random.default_rng, int):
        assert normal.rvs(3, random_state=source(4)).tolist() == normal.rvs(3, random_state=source(4)).tolist()
    normal.random_state = np.random.RandomState(1)
    assert pickle.loads(pickle.dumps(normal)).rvs() == normal.rvs() != normal.rvs(random_state=np.random)
