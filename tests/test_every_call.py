"""A short run of each sampler and call, in one process. `make test-arm` runs these on an emulated processor."""

from math import inf, lgamma

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars

from . import densities as d
from .oracle import assert_follows, assert_masses

SIZE = 20_000
MEANS = np.random.default_rng(0).normal(0, 2, SIZE)


@njit
def shifted(x, mean):
    return -((x - mean) ** 2) / 2, mean - x


@njit
def shifted_value(x, mean):
    return -((x - mean) ** 2) / 2


@njit
def poisson(k):
    return 2.0 * k - lgamma(k + 1)


@pytest.mark.parametrize("name", d.SAMPLERS)
def test_sampler(name):
    make, cdf = d.SAMPLERS[name]
    assert_follows(make(1).rvs(20 * SIZE)[1_000::10], cdf)


@pytest.mark.parametrize("offset", [0, 1, 2, 4, 6])
@pytest.mark.parametrize("streaming", [False, True])
def test_a_large_output(streaming, offset, monkeypatch):
    monkeypatch.setattr("fastars._samplers.exact.STREAMING_PAYS", streaming)
    assert_follows(fastars.ARS(d.normal, rng=1).rvs(out=np.empty(2_200_000)[offset:], workers=2), special.ndtr)


@pytest.mark.parametrize("logpdf", [shifted, shifted_value, shifted_value.py_func])
def test_draw_each(logpdf):
    assert_follows(fastars.draw_each(logpdf, MEANS, rng=1) - MEANS, special.ndtr)


@njit
def single_draws(starts, stream, rng):
    draws, work = np.empty((5, starts.size)), fastars.workspace()
    for i, start in enumerate(starts):
        draws[0, i] = fastars.draw(shifted, rng, (start,), work=work) - start
        draws[1, i] = fastars.draw(shifted_value, rng, (start,)) - start
        draws[2, i] = fastars.arms_step(shifted_value, rng, start, (0.0,))
        draws[3, i] = fastars.slice_step(shifted_value, rng, start, (0.0,))
        draws[4, i] = stream.next()
    return draws


def test_single_draws():
    rng = np.random.default_rng(1)
    for draws in single_draws(rng.normal(size=SIZE), fastars.ARS(d.normal).stream(rng), rng):
        assert_follows(draws, special.ndtr)


def test_integers():
    law, options = stats.poisson(np.exp(2)), {"domain": (0, inf), "discrete": True, "rng": 1}
    for draws in (fastars.sample(poisson, SIZE, **options), fastars.draw_each(poisson, (), size=SIZE, **options)):
        assert_masses(draws, law.cdf)


def test_special_functions_and_quantiles():
    law, u = stats.gamma(0.5), np.linspace(0, 1, 1_001)
    frozen = fastars.AutoSampler(law.logpdf, domain=(0, inf)).to_scipy()
    np.testing.assert_allclose(law.cdf(frozen.ppf(u)), u, rtol=0, atol=1e-12)
    skewed = fastars.sample(lambda x: special.log_ndtr(3 * x) - x * x / 2, SIZE, rng=1)
    assert_follows(skewed, stats.skewnorm(3).cdf)


def test_overflow_is_no_edge():
    """This reads the processor's floating-point flags."""
    with pytest.raises(fastars.SamplingError, match="overflow"):
        fastars.ARS(njit(lambda x: 0.999 * x - np.log1p(np.exp(x)) + 3 * np.log(x)), domain=(0, inf), rng=1).rvs(SIZE)
