import re
from math import inf, log

import numpy as np
import pytest
from numba import njit, objmode
from scipy import special, stats

import fastars
from fastars import RejectionSampler

from .. import densities as d
from ..oracle import assert_follows, assert_rate

PAIR = d.draw_cauchy, d.log_cauchy


@pytest.mark.parametrize(
    ("proposal", "factor", "rate"),
    [
        (stats.t(1, 1), 0.09, 0.33839),
        (PAIR, 0.09, 0.33839),
        (tuple(function.py_func for function in PAIR), 0.09, 0.33839),
        (stats.t(1, 1), 0.02, 0.07520),
        (stats.norm(1, 2), 0.15, 0.56399),
    ],
)
def test_worked_rates(proposal, factor, rate):
    sampler = RejectionSampler(d.mixture, proposal, -log(factor), rng=1)
    assert_follows(sampler.rvs(100_000), d.mixture_cdf)
    record = sampler.stats
    assert_rate(record.accepted, record.proposals, rate)
    assert (record.accepted, record.evaluations, record.squeezed) == (100_000, record.proposals, 0)


@pytest.mark.parametrize("proposal", [stats.t(1, 1), PAIR])
def test_violated_envelope_gives_the_least_bound(proposal):
    with pytest.raises(fastars.EnvelopeError) as caught:
        RejectionSampler(d.mixture, proposal, rng=1).rvs(100)
    x, least = map(float, re.search(r"logpdf\((.*?)\).*log_bound >= (.*?),", str(caught.value)).groups())
    assert least == pytest.approx(d.mixture(x) - d.log_cauchy(x))


def every_kind_of_word(rng, scale=2.0):
    return rng.normal(0, scale) + rng.random() + rng.integers(0, 9, dtype=np.int32) + rng.random(dtype=np.float32)


def through_python(rng):
    with objmode(x="float64"):
        x = rng.random()
    return x


@pytest.mark.parametrize("draw", [every_kind_of_word, through_python])
def test_a_jitted_proposal_sees_the_same_generator_as_a_plain_one(draw):
    plain, jitted = (RejectionSampler(d.normal, (each, d.normal), rng=1).rvs(500) for each in (draw, njit(draw)))
    np.testing.assert_allclose(jitted, plain, rtol=0, atol=1e-5)


def test_squeeze_spares_evaluations():
    sampler = RejectionSampler(d.mixture, PAIR, -log(0.09), log_squeeze=d.normal, rng=1)
    assert_follows(sampler.rvs(100_000, workers=2), d.mixture_cdf)
    record = sampler.stats
    assert_rate(record.squeezed, record.proposals, 0.09 * (2 * np.pi) ** 0.5)
    assert record.evaluations == record.proposals - record.squeezed


@pytest.mark.parametrize("squeeze", [lambda x: d.mixture(x) + 0.1, lambda x: 50.0, lambda x: d.log_cauchy(x) + 3])
def test_violated_squeeze(squeeze):
    with pytest.raises(fastars.EnvelopeError, match="log_squeeze"):
        RejectionSampler(d.mixture, PAIR, 3, log_squeeze=squeeze, rng=1).rvs(1_000)


def test_args_support_and_an_envelope_that_touches():
    sampler = RejectionSampler(
        lambda x, lower: stats.norm._logpdf(x) if x > lower else -inf, stats.norm(), args=0.0, rng=1
    )
    assert_follows(sampler.rvs(20_000), lambda x: 2 * special.ndtr(x) - 1)


@pytest.mark.parametrize("proposal", [stats.t(1, 1), PAIR])
def test_nothing_accepted(proposal):
    with pytest.raises(fastars.SamplingError, match="None of 1,000,000 proposals"):
        RejectionSampler(d.mixture, proposal, 100, rng=1).rvs(5)


def test_nan():
    with pytest.raises(fastars.DensityValueError, match="is nan"):
        RejectionSampler(d.value, PAIR, 5, args=d.member(d.GAMMA, 2), rng=1).rvs(100)
    with pytest.raises(fastars.DensityValueError, match="proposal drew nan"):
        RejectionSampler(d.mixture, (lambda rng: np.nan, d.log_cauchy), 5, rng=1).rvs(100)


@pytest.mark.parametrize("proposal", [None, stats.t, stats.poisson(3), (d.draw_cauchy,), stats.norm([0, 1])])
def test_wrong_proposal(proposal):
    with pytest.raises((TypeError, ValueError), match="proposal must"):
        RejectionSampler(d.mixture, proposal)


@pytest.mark.parametrize("log_bound", [np.nan, inf, "3"])
def test_wrong_bound(log_bound):
    with pytest.raises((TypeError, ValueError), match="log_bound must"):
        RejectionSampler(d.mixture, PAIR, log_bound)


@pytest.mark.parametrize("wrap", [njit, lambda function: function])
def test_a_draw_function_must_take_the_generator(wrap):
    with pytest.raises(TypeError, match=r"draw\(rng\)"):
        fastars.RejectionSampler(d.mixture, (wrap(lambda: 1.0), d.log_cauchy))
