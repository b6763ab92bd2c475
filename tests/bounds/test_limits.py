"""Poles, overflow and noise on every route; and functions that change between calls."""

from math import inf

import numpy as np
import pytest
from scipy import special, stats

import fastars

from ..oracle import ALARM, assert_follows

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("law", "domain", "edges"),
    [
        (stats.beta(1, 0.3), (0, 1), [0.5, 0.99, 1 - 1e-6, 1 - 1e-10, 1 - 2.0**-45]),
        (stats.gamma(0.005), (0, inf), [1e-315, 1e-300, 1e-200, 1e-50, 1e-3, 1]),
        (stats.gamma(0.001), (0, inf), [1e-315, 1e-300, 1e-200, 1e-50, 1e-3, 1]),
        (stats.beta(0.01, 0.07), (0, 1), [1e-305, 1e-100, 0.5, 1 - 1e-10, 1 - 2.0**-45]),
        (stats.beta(0.1, 0.1), (0, 1), [1e-30, 0.5, 1 - 1e-10, 1 - 2.0**-45]),
    ],
)
@pytest.mark.parametrize("by_rows", [False, True])
def test_a_crowded_pole(law, domain, edges, by_rows):
    if by_rows:
        x = fastars.draw_each(law.dist.logpdf, law.args, size=100_000, domain=domain, rng=1)
    else:
        x = fastars.sample(law.logpdf, 100_000, domain=domain, rng=1)
    counts = np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1)
    assert stats.chisquare(counts, x.size * np.diff(np.r_[0, law.cdf(edges), 1])).pvalue > ALARM


@pytest.mark.parametrize("shapes", [(0.01, 0.05), (2, 0.09), (0.05, 0.05)])
def test_a_pole_away_from_zero_whose_last_float_would_be_an_atom(shapes):
    assert stats.beta.sf(1 - 2.0**-53, *shapes) > 0.025
    with pytest.raises(fastars.SamplingError, match=r"near to 1\.0 that float64"):
        fastars.sample(stats.beta(*shapes).logpdf, 100, domain=(0, 1), rng=1)


@pytest.mark.parametrize(
    ("logpmf", "last"),
    [
        (lambda k: stats.binom.logpmf(k, 10**15, 5e-15), 50),
        (lambda k: np.log(1.7**k / np.prod(np.arange(1.0, k + 1)) ** 0.1), 1_000),
    ],
)
def test_enumeration_refuses_noise_and_overflow(logpmf, last):
    with pytest.raises(fastars.SamplingError):
        fastars.sample(logpmf, 100, domain=(0, last), discrete=True, rng=1)


def test_a_floor_under_a_formula_that_overflows():
    def logpdf(r):
        s = r / 5.29e-11
        return np.log(r**2 * ((27 - 18 * s + 2 * s**2) * np.exp(-s / 3) / 5.29e-11**1.5) ** 2 + 1e-100)

    assert stats.ttest_1samp(fastars.sample(logpdf, 50_000, domain=(0, inf), rng=1) / 5.29e-11, 13.5).pvalue > ALARM


def test_a_density_for_its_logarithm_is_warned_of():
    with pytest.warns(UserWarning, match=r"Pass \.logpdf"):
        fastars.sample(stats.beta(2, 5).pdf, 10, domain=(0, 1), rng=1)


def test_a_sampler_never_draws_from_a_function_as_it_was():
    centre = np.zeros(1)
    sampler = fastars.AutoSampler(lambda x: -((x - centre[0]) ** 2) / 2, rng=1)
    assert_follows(sampler.rvs(5_000), special.ndtr)
    centre[0] = 5.0
    with pytest.raises(fastars.SamplingError, match="changed"):
        sampler.rvs(5_000)
