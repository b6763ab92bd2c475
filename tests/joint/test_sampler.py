"""Exact draws in several dimensions. Each density comes with a map of its draws to independent uniform numbers."""

import copy
import pickle
from math import inf, nan

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numba import njit
from scipy import interpolate, special, stats

import fastars
from fastars import JointSampler
from fastars._trace.registry import RULES

from ..oracle import ALARM, assert_follows, quadrature_cdf

pytestmark = pytest.mark.filterwarnings("error")
plt.switch_backend("Agg")
LINE, POSITIVE, UNIT, ndtr = (-inf, inf), (0, inf), (0, 1), special.ndtr
DATA = np.random.default_rng(0).normal(10, 2, 30)
TENT = interpolate.RegularGridInterpolator(([0, 1, 2.0], [0, 1.0]), np.outer([0, 1, 0], [0, 1.0]))


def tilted(x, y):
    return -(x * x - x * y + y * y) / 1.5


def tilted_uniforms(x, y):
    return ndtr(x), ndtr((y - x / 2) / 0.75**0.5)


def far_uniforms(x, y):
    far = x > 1e3
    return (ndtr(x) + ndtr((x - 1e6) / 0.01)) / 2, ndtr(np.where(far, (y + 35) / 0.01, y))


def shares(a, b, c, d):
    return np.log(a * b**2 * d**3 * (1 - a - b - c - d)) if a + b + c + d < 1 else -inf


CASES = {
    "a form that cancels far out": (tilted, [LINE] * 2, tilted_uniforms),
    "a distant narrow mode": (
        lambda x, y: np.logaddexp(-(x * x + y * y) / 2, np.log(1e4) - ((x - 1e6) ** 2 + (y + 35) ** 2) / 2e-4),
        [LINE] * 2,
        far_uniforms,
    ),
    "a curved ridge, jitted": (
        njit(lambda x, y: -x * x / 2 - 50 * (y - x * x) ** 2),
        [LINE] * 2,
        lambda x, y: (ndtr(x), ndtr(10 * (y - x * x))),
    ),
    "heavy tails": (
        lambda x, y: -1.5 * np.log1p(x * x + y * y),
        [LINE] * 2,
        lambda x, y: ((1 + x * x + y * y) ** -0.5, np.arctan2(y, x) / (2 * np.pi) + 0.5),
    ),
    "poles along edges": (
        lambda x, y: stats.beta.logpdf(x, 0.5, 0.5) + np.log(x) - x * y,
        [UNIT, POSITIVE],
        lambda x, y: (stats.beta.cdf(x, 0.5, 0.5), np.exp(-x * y)),
    ),
    "a copula that overflows beside its edges": (
        lambda u, v: -3 * np.log(u * v) - 2.5 * np.log(u**-2 + v**-2 - 1),
        [UNIT] * 2,
        lambda u, v: (u, u**-3 * (u**-2 + v**-2 - 1) ** -1.5),
    ),
    "a pole at a point": (
        lambda x, y: -np.log(np.hypot(x, y)) - np.hypot(x, y),
        [LINE] * 2,
        lambda x, y: (np.exp(-np.hypot(x, y)), np.arctan2(y, x) / (2 * np.pi) + 0.5),
    ),
    "a likelihood with no domain for its scale": (
        lambda mean, sd: stats.norm.logpdf(DATA, mean, sd).sum(),
        [LINE] * 2,
        lambda mean, sd: (stats.chi2.cdf(30 * DATA.var() / sd**2, 28), ndtr((mean - DATA.mean()) / sd * 30**0.5)),
    ),
    "a table": (
        lambda x, y: np.log(TENT((x, y))),
        [(0, 2), UNIT],
        lambda x, y: (stats.triang.cdf(x, 0.5, 0, 2), y * y),
    ),
    "SI units, with a floor": (
        lambda e, v: np.log(np.exp(-e / 4e-21 - ((v - 3e8) / 1e3) ** 2 / 2) + 1e-300),
        [POSITIVE, LINE],
        lambda e, v: (np.exp(-e / 4e-21), ndtr((v - 3e8) / 1e3)),
    ),
    "three": (
        lambda x, y, z: tilted(x, y) - abs(z - x),
        [LINE] * 3,
        lambda x, y, z: (*tilted_uniforms(x, y), stats.laplace.cdf(z - x)),
    ),
    "four, cut by a branch": (
        shares,
        [UNIT] * 4,
        lambda a, b, c, d: (
            stats.beta.cdf(a, 2, 10),
            stats.beta.cdf(b / (1 - a), 3, 7),
            stats.beta.cdf(d / (1 - a - b - c), 4, 2),
        ),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_any_shape(name):
    logpdf, domain, uniforms = CASES[name]
    sampler = JointSampler(logpdf, domain, rng=1)
    for size in (3_000, 200_000):
        found = uniforms(*sampler.rvs(size).T)
        for each in found:
            assert_follows(each, lambda u: u)
        assert stats.chisquare(np.histogram2d(*found[:2], 10, [UNIT] * 2)[0].ravel()).pvalue > ALARM


def test_a_margin_that_has_no_bound_is_not_called_proved():
    logpdf, domain, _ = CASES["a copula that overflows beside its edges"]
    assert JointSampler(logpdf, domain).proved == ((1e-100, 1.0),) * 2


def test_a_kernel_estimate_of_two_variables():
    kde = stats.gaussian_kde(np.array([[1, 0], [0.8, 0.5]]) @ np.random.default_rng(0).normal(size=(2, 40)))
    x, y = JointSampler(lambda x, y: kde.logpdf([x, y])[0], [LINE] * 2, rng=1).rvs(20_000).T
    deviation = np.sqrt([1, -1] @ kde.covariance @ [1, -1])
    assert_follows(x - y, lambda t: ndtr((t[:, None] - [1, -1] @ kde.dataset) / deviation).mean(axis=1))


def test_the_bounds_tighten_and_say_what_they_cover():
    sampler, exact = JointSampler(tilted, [LINE] * 2, rng=1), np.log(2 * np.pi * 0.75**0.5)
    first = sampler.log_normalizer
    sampler.rvs(1_000_000)
    lower, upper = sampler.log_normalizer
    assert first[0] < lower < exact < upper < min(first[1], lower + 0.2)
    assert all(-1e150 < low < -1e5 and 1e5 < high < 1e150 for low, high in sampler.proved)
    assert JointSampler(tilted, [UNIT, (2, 3)]).proved == (UNIT, (2, 3)) and sampler.stats.accepted == 1_000_000


def test_it_is_a_sampler_like_the_others(capsys):
    sampler = JointSampler(tilted, [LINE] * 2, rng=1)
    assert sampler.rvs().shape == (2,) and sampler.rvs((5, 0)).shape == (5, 0, 2)
    twins = copy.copy(sampler), pickle.loads(pickle.dumps(sampler))
    draws, out = sampler.rvs((2, 40_000)), np.empty((2, 40_000, 2), order="F")
    np.testing.assert_array_equal(twins[0].rvs(out=out, workers=2, progress=True), draws)
    np.testing.assert_array_equal(twins[1].rvs((2, 40_000)), draws)
    assert "80.0k/80.0k" in capsys.readouterr().err and "proved on" in repr(sampler)
    lazy = sampler.to_dask(30_000, chunks=7_000)
    assert lazy.shape == (30_000, 2)
    assert_follows(tilted_uniforms(*lazy.compute().T)[1], lambda u: u)
    np.testing.assert_array_equal(
        fastars.sample(tilted, 9, domain=[LINE] * 2, rng=1), JointSampler(tilted, [LINE] * 2, rng=1).rvs(9)
    )
    with pytest.raises(ValueError, match="last axis"):
        sampler.rvs(out=np.empty((4, 3)))


def test_a_stream_gives_tuples():
    @njit(nogil=True)
    def take(stream, count):
        out = np.empty((3, count))
        for i in range(count):
            out[0, i], out[1, i], out[2, i] = stream.next()
        return out

    logpdf, domain, uniforms = CASES["three"]
    stream, twin = (JointSampler(logpdf, domain, rng=1).stream() for _ in range(2))
    draws = take(stream, 50_000)
    assert [twin.next() for _ in range(9_000)][-1] == tuple(draws[:, 8_999])
    assert_follows(uniforms(*draws)[2], lambda u: u)


def test_plots():
    ax = JointSampler(tilted, [LINE] * 2, rng=1).plot()
    assert {each.get_label() for each in ax.collections} == {"boxes", "draws"} and 2 < ax.get_xlim()[1] < 5
    assert JointSampler(*CASES["three"][:2], rng=1).plot().shape == (3, 3)
    plt.close("all")


def test_it_follows_a_function_that_has_changed():
    centre = np.zeros(1)
    sampler = JointSampler(lambda x, y: tilted(x - centre[0], y), [LINE] * 2, rng=1)
    sampler.rvs(), centre.fill(9.0)
    assert_follows(np.array([sampler.rvs()[0] for _ in range(2_000)]) - 9, ndtr)


@pytest.mark.parametrize(
    ("logpdf", "domain", "error", "words"),
    [
        (lambda x, y: -x * x, [LINE] * 2, fastars.ImproperDensityError, "along coordinate 1"),
        (lambda x, y: -np.log1p(x * x + y * y), [LINE] * 2, fastars.ImproperDensityError, "does not fall off"),
        (lambda x, y: -np.log(x) - y, [UNIT, POSITIVE], fastars.ImproperDensityError, "rises so steeply"),
        (lambda x, y: -((x - y) ** 2), [LINE] * 2, fastars.SamplingError, "ridge has no end.*gibbs"),
        (lambda x, y: -inf, [LINE] * 2, fastars.ImproperDensityError, "whole domain"),
        (lambda x, y: 0.0 if x == y else -inf, [UNIT] * 2, fastars.SamplingError, "equality"),
        (lambda x, y: -0.8 * np.log1p(-x), [UNIT] * 2, fastars.SamplingError, "float64"),
        (lambda x, y: tilted(x, y) - 1e17, [LINE] * 2, fastars.SamplingError, "constant terms"),
        (lambda x, y: 0.0 if x < y else nan, [UNIT] * 2, fastars.DensityValueError, "is nan"),
        (lambda x, y: special.airy(x * y)[0], [UNIT] * 2, fastars.SamplingError, "calls airy.*gibbs"),
        (lambda *x: 0.0, [UNIT] * 5, ValueError, "gibbs"),
        (tilted, [UNIT, (1, 0)], ValueError, "coordinate 1"),
        (tilted, UNIT, ValueError, "a pair"),
    ],
)
def test_refusals_name_their_cause(logpdf, domain, error, words):
    with pytest.raises(error, match=words):
        JointSampler(logpdf, domain, rng=1)


def test_a_wrong_rule_is_noticed(monkeypatch):
    monkeypatch.setitem(RULES, "arctan", lambda x, right=RULES["arctan"]: right(x) + 1.0 * (abs(x - 1) < 0.05))
    monkeypatch.setattr("fastars._trace.library.KNOWN", {})
    with pytest.raises(fastars.SamplingError, match="acts differently"):
        JointSampler(lambda x, y: tilted(x, y) + np.arctan(x), [LINE] * 2, rng=1).rvs(10_000)


def test_a_wrong_bound_is_noticed():
    sampler = JointSampler(tilted, [LINE] * 2, rng=1)
    sampler._boxes._arrays[0][::10, 0, 1] -= 1.0
    with pytest.raises(fastars.SamplingError, match="outside the bounds"):
        sampler.rvs(3_000)


def test_a_ridge_through_the_centre_of_the_first_box_is_not_taken_for_infinite_mass():
    def logpdf(x, y):
        return -((x * (1 + abs(y))) ** 2) - (y * y - 2.75) ** 2 - 0.8 * y

    x, y = JointSampler(logpdf, [LINE, (-3, 4)], rng=1).rvs(20_000).T
    assert_follows(np.sqrt(2) * x * (1 + abs(y)), ndtr)
    assert_follows(y, quadrature_cdf(lambda y: logpdf(0.0, y) - np.log1p(abs(y)), -3, 4))
