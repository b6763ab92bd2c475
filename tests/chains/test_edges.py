"""Chains beside a -inf: one that overflow has made is refused, and a true end of the support is not."""

import math
from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import gibbs

pytestmark = pytest.mark.filterwarnings("error", "ignore:This model cannot be traced")
DATA = np.random.default_rng(1).normal(3, 1, 545)


def softplus(t):
    return t[-1] - np.log(1 + np.exp(t[-1])) - (t[-1] - 705) ** 2 / 50 - np.sum(t[:-1] ** 2)


def product(t):
    return np.log(np.prod(np.exp(-((DATA - t[0]) ** 2) / 2) / np.sqrt(2 * np.pi))) - t[0] ** 2


def untraceable(t):
    return softplus(t) + 0 * float(repr(float(t[0])))


def nested(t):
    return -np.log(np.sqrt(1 + t[0] ** 400)) / 200 + np.log(t[0]) - (t[0] - 5.5) ** 2


CUT_OFF = {
    "jitted": (njit(softplus), [700.0], {}),
    "plain": (softplus, [700.0], {}),
    "untraceable": (untraceable, [700.0], {}),
    "one chain": (njit(softplus), [700.0], {"chains": 1}),
    "no warm-up": (njit(softplus), [700.0], {"warmup": 0}),
    "one of many coordinates": (njit(softplus), [0.0] * 9 + [700.0], {}),
    "indexed": (
        njit(lambda t, i: -np.log(1 + np.exp(t[i])) + t[i] - abs(t[i] - 705)),
        [700.0] * 99,
        {"indexed": True},
    ),
    "the graph overflows too": (nested, [5.0], {"domain": (0, inf)}),
    "underflow": (njit(product), [3.0], {}),
    "cancellation": (lambda t: np.log(1 - stats.norm.cdf(t[0])) + 8.2 * t[0], [5.0], {}),
    "a special function": (lambda t: 5.1 * t[0] - np.log(special.gamma(t[0])), [150.0], {"domain": (0, inf)}),
    "integers": (
        njit(lambda t: 5.1 * t[0] - np.log(math.gamma(t[0] + 1))),
        [150],
        {"domain": (0, inf), "discrete": True},
    ),
}


@pytest.mark.parametrize("name", CUT_OFF)
def test_mass_that_would_be_cut_off_is_refused(name):
    logpdf, start, options = CUT_OFF[name]
    with pytest.raises(fastars.SamplingError, match=r"mass would be cut off|rounding noise"):
        gibbs(logpdf, start, 1_000, rng=1, **options)


TRUE_ENDS = {  # each is a half-normal
    "a test": lambda t: -(t[0] ** 2) / 2 if t[0] > 0 else -inf,
    "the logarithm of a truth": lambda t: -(t[0] ** 2) / 2 + np.log(1.0 * (t[0] * 0.3 + 0.1 > 0.1)),
    "a steep wall": lambda t: -(t[0] ** 2) / 2 - np.exp(-1e9 * t[0]),
    "beside a harmless overflow": lambda t: -(t[0] ** 2) / 2 + 1 / np.exp(900 + t[0] ** 2) + np.log(1.0 * (t[0] > 0)),
}


@pytest.mark.parametrize("name", TRUE_ENDS)
@pytest.mark.parametrize("how", ["traced", "jitted", "concave"])
def test_a_true_end_of_the_support_is_kept(name, how):
    logpdf = njit(TRUE_ENDS[name]) if how == "jitted" else TRUE_ENDS[name]
    if (name, how) == ("beside a harmless overflow", "concave"):
        logpdf = TRUE_ENDS["a test"]
    x = gibbs(logpdf, [1.0], 2_000, concave=how == "concave", rng=1)
    assert abs(x.mean() - np.sqrt(2 / np.pi)) < 0.06  # five standard errors at a third of the draws


def test_overflow_far_from_the_mass_is_harmless():
    x = gibbs(njit(lambda t: t[0] - np.log(1 + np.exp(t[0])) - (t[0] - 670) ** 2 / 50), [660.0], 2_000, rng=1)
    assert abs(x.mean() - 670) < 0.5
