"""SciPy's families, random variables and other objects: the graph against SciPy's own values."""

from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import fastars
from fastars._graph.nodes import TraceError
from fastars._runtime.threads import Poll
from fastars._tapes.tape import Pointwise, Tape
from fastars._trace.tracing import trace_function

from ..oracle import assert_follows

pytestmark = pytest.mark.filterwarnings("ignore")
NUMERICAL = """genhyperbolic irwinhall ksone kstwo kstwobign landau levy_stable ncf nct pearson3 skellam
studentized_range tukeylambda nchypergeom_fisher nchypergeom_wallenius poisson_binom""".split()
FAMILIES = {
    name: shapes
    for name, shapes in reversed(distcont + distdiscrete)
    if isinstance(name, str) and name not in NUMERICAL
}
V, PLACES = np.array([1.0, 2.0, 4.0]), np.array([-2.7, -0.6, 0.013, 0.4, 0.93, 1.7, 2.9, 11.3])


def assert_read(function, xs=PLACES, discrete=False, domain=(-inf, inf)):
    formula = trace_function(function, (), domain, discrete)
    expected = [np.ravel(function(x))[0] for x in (xs.astype(int) if discrete else xs).tolist()]
    np.testing.assert_allclose(Pointwise(Tape(formula.nodes), Poll()).values(xs * 1.0), expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_s_density(name):
    law, discrete = getattr(stats, name)(*FAMILIES[name]), hasattr(getattr(stats, name), "pmf")
    xs = law.ppf([0.03, 0.3, 0.55, 0.9])
    try:
        assert_read(law.logpmf if discrete else law.logpdf, xs, discrete)
    except TraceError:
        assert discrete or not hasattr(stats, "Mixture")  # older versions spell a few otherwise
        pytest.skip("it is enumerated or assumed")


@pytest.mark.parametrize(
    "name", "fisk burr12 invgamma halfcauchy exponweib gompertz fatiguelife genpareto genextreme chi".split()
)
def test_tails_for_censoring(name):
    family, shapes = getattr(stats, name), FAMILIES[name]
    for method in (family.logsf, family.logcdf, family.sf, family.cdf):
        assert_read(
            lambda scale, method=method: method(1.3, *shapes, scale=scale), np.array([0.7, 1.1, 3.0]), domain=(0, inf)
        )


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="old SciPy")
def test_random_variables():
    gamma = stats.make_distribution(stats.gamma)(a=2.5)
    for variable in (
        stats.Normal(),
        stats.Uniform(a=-1, b=2),
        1 - 2 * gamma,
        stats.truncate(stats.Normal(mu=1, sigma=2) / 2, 0, 2),
        stats.exp(stats.Normal()),
        stats.abs(stats.Normal(mu=1, sigma=1)),
        stats.Mixture([stats.Normal(mu=3, sigma=0.5), gamma], weights=[0.3, 0.7]),
    ):
        assert_read(variable.logpdf)
    assert_read(lambda x: (2 * gamma + 1).ccdf(x) + stats.Normal(mu=x, sigma=2.0).logcdf(1.0))
    with pytest.raises(TraceError, match="two places"):
        trace_function(lambda x: stats.Normal().cdf(x, 3.0), (), (-inf, inf))


class Continuum(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)

    def _logpdf(self, x):
        return -x


class WithLine(Continuum):
    def _pdf(self, x):
        return super()._pdf(x) + stats.norm.pdf(x, 1.7, 0.01)


class Tilted(Continuum):
    def logpdf(self, x, *args, **named):
        return -2.0 * x


class Narrow(stats.gaussian_kde):
    def covariance_factor(self):
        return 0.3


FIT, TIED = stats.linregress(V, V**2), interpolate.interp1d([0, 1, 1, 3], [1.0, 0, 2, 1], fill_value="extrapolate")
LINE, FROZEN, KERNELS, LEGENDRE = WithLine(a=0), Tilted(a=0)(), Narrow(V), special.legendre(30)
SPELLINGS = {
    "a subclass whose pdf and logpdf differ": lambda x: LINE.pdf(abs(x)) + LINE.logpdf(abs(x)),
    "a public method, frozen": lambda x: FROZEN.logpdf(x),
    "a kernel estimate's subclass": lambda x: KERNELS.logpdf(x),
    "ncx2 with few degrees": lambda x: stats.ncx2.logpdf(abs(x), 0.5, 2.0),
    "voigt_profile": lambda x: np.log(special.voigt_profile(x**5, 1.0, 1e-4) * special.voigt_profile(x, 0.1, 3.0)),
    "exp1": lambda x: np.log(special.exp1(x**2) * special.exp1(np.exp(-50 * abs(x)))),
    "cumsum and nansum": lambda x: np.sin(np.cumsum(x * V)).sum() + np.nansum(x * np.array([1.0, np.nan])),
    "a result": lambda x: x * FIT.slope + FIT[1] + FIT.intercept_stderr,
    "legendre": lambda x: LEGENDRE(np.tanh(x)),
    "a repeated knot": TIED,
    "a complex table": lambda x: abs(np.interp(x, [0, 1, 2], [1, 100j, 1])),
    "either side of a cut": lambda x: np.sqrt(-(x + 0j)).imag + np.angle(np.conj(x + 0j)) + np.log(x + 0j).imag,
    "a cast": lambda x: np.sqrt(np.asarray(x, dtype=np.complex128)).imag + np.complex128(x).real,
    "the imaginary parts of an array": lambda x: np.sum((x - V + 0.5j).imag),
    "complex tangents": lambda x: (np.tan(x + 400j * x) + np.tanh(300 * x + 1j) + np.tan(x + 0.3j)).real,
    "complex coefficients": lambda x: np.polynomial.chebyshev.chebval(x, [1, 2j, 3]).imag,
    "a series of a complex number": lambda x: abs(np.polynomial.polynomial.polyval(np.exp(1j * x), [1, -0.9, 0.5])),
    "weights of either sign": lambda x: special.logsumexp([x, 30.0], b=[np.sin(x), 2.0]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling(name):
    assert_read(SPELLINGS[name])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (pd.Series(V) * x) @ pd.Series(V, index=[2, 1, 0]),
        interpolate.PPoly([[1.0, 2.0], [0.0, 1.0]], [0, 0, 1]),
    ],
)
def test_what_would_be_misread_ends_the_trace(function):
    with pytest.raises(TraceError):
        trace_function(function, (), (-inf, inf))


def test_listed_values():
    law = stats.rv_discrete(values=([1, 2, 3, 20], [0.2, 0.3, 0.2, 0.3]))
    assert_read(law.logpmf, np.arange(-1, 23), discrete=True)


def test_a_family_from_its_source_is_proved():
    sampler = fastars.AutoSampler(stats.fatiguelife(2.0).logpdf, domain=(0, inf), rng=1)
    assert sampler.proved
    assert_follows(sampler.rvs(50_000), stats.fatiguelife(2.0).cdf)
