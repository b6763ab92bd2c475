import math

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import draw_each
from fastars._gibbs.rows import Called
from fastars._kernels.tape.inline_math import inline_exp, inline_log, inline_wave

from .. import densities as d
from ..oracle import assert_follows


def test_changing_densities_and_any_workers():
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(0, 30, 300_000), np.exp(rng.normal(0, 2, 300_000))
    draws = draw_each(d.shifted, (mean, sd), rng=1)
    assert_follows((draws - mean) / sd, special.ndtr)
    for workers in (2, 5, -1):
        np.testing.assert_array_equal(draw_each(d.shifted, (mean, sd), rng=1, workers=workers), draws)


def test_everything_broadcasts():
    mean, lower = np.array([[0.0], [5.0], [-5.0]]), np.array([-1.0, 0.0, 1.0, 2.0])
    options = {"domain": (lower, 7), "start": lower + 0.5, "scale": [[1], [2], [3]]}
    draws = draw_each(d.shifted, (mean, 1.0), size=(5_000, 3, 4), rng=1, workers=2, **options)
    assert_follows(draws, lambda x: stats.truncnorm.cdf(x.reshape(draws.shape), lower - mean, 7 - mean, mean).ravel())
    assert draw_each(d.shifted, (mean, 1.0), **options).shape == (3, 4)
    assert draw_each(d.shifted, (np.empty((0, 2)), 1.0)).shape == (0, 2)
    assert type(draw_each(d.shifted, (0.0, 1.0))) is float
    assert draw_each(d.normal, (), size=3).shape == (3,)


@njit
def by_row(x, row, data):
    return -((x - data[row].mean()) ** 2) / 2


@pytest.mark.parametrize("logpdf", [by_row, by_row.py_func])
@pytest.mark.parametrize("dlogpdf", [None, "numeric"])
def test_integer_parameters_and_shared_arrays(logpdf, dlogpdf):
    data, rows = np.arange(12.0).reshape(4, 3) * 10, np.arange(4_000, dtype=np.int32) % 4
    draws = draw_each(logpdf, rows, shared=data, dlogpdf=dlogpdf, rng=1, workers=2)
    assert_follows(draws - data.mean(axis=1)[rows], special.ndtr)


@pytest.mark.parametrize("workers", [1, 3])
def test_an_error_names_the_first_failing_element(workers):
    sd = np.ones((300, 100))
    sd[17, 3] = sd[17, 90] = sd[250, 0] = np.nan
    with pytest.raises(fastars.DensityValueError, match=r"element \(17, 3\): logpdf"):
        draw_each(d.shifted, (0.0, sd), rng=1, workers=workers)
    with pytest.raises(ValueError, match="element 2: domain must"):
        draw_each(d.normal, (), domain=([0, 0, 2], 1), workers=workers)
    with pytest.raises(ValueError, match="element 0: start must"):
        draw_each(d.normal, (), domain=(0, 1), start=[2, 0], workers=workers)
    with pytest.raises(ZeroDivisionError) as caught:
        draw_each(lambda x, k: -x * x / k, np.arange(100.0, -5, -1), workers=workers)
    assert "element 100" in caught.value.__notes__[0]


def test_wrong_arguments():
    with pytest.raises(ValueError, match=r"do not broadcast together.*shared="):
        draw_each(d.shifted, (np.ones(3), np.ones(4)))
    with pytest.raises(ValueError, match=r"to size \(2,\)"):
        draw_each(d.shifted, (np.ones((3, 2)), 1.0), size=2)
    with pytest.raises(TypeError, match=r"args must.*shared="):
        draw_each(d.shifted, ("a", 1.0))


@pytest.mark.parametrize(
    ("means", "message"), [(np.ma.array([1.0, 2.0], mask=[0, 1]), "masked"), (np.array([1, 2**63], np.uint64), "int64")]
)
def test_parameters_that_would_arrive_as_other_numbers(means, message):
    def logpdf(x, mean):
        return -((x - mean) ** 2) * 1e6

    with pytest.raises(ValueError, match=message):
        fastars.draw_each(logpdf, means)
    np.testing.assert_allclose(fastars.draw_each(logpdf, means[:1], rng=1), [1.0], atol=0.01)


@njit
def counted(x, mean, sd, count):
    count[0] += 1
    return d.shifted(x, mean, sd)


@njit
def counted_value(x, mean, sd, count):
    return counted(x, mean, sd, count)[0]


@pytest.mark.parametrize(("logpdf", "wild", "drifting"), [(counted, 7.0, 3.4), (counted_value, 10.2, 5.1)])
def test_passes_are_exact_and_thrifty(logpdf, wild, drifting):
    """The limits are a quarter above what one row after another takes."""
    rng, size = np.random.default_rng(0), 1_000_000
    for mean, sd, most in (
        (rng.normal(0, 30, size), np.exp(rng.normal(0, 2, size)), wild),
        (np.linspace(0, 1e4, size), 1.0, drifting),
    ):
        draws = draw_each(logpdf, (mean, sd), shared=(count := np.zeros(1),), rng=1, concave=True)
        assert_follows((draws - mean) / sd, special.ndtr)
        assert count[0] / size < most


@pytest.mark.parametrize(("name", "hull"), d.hulls(d.LOG_CONCAVE))
@pytest.mark.parametrize("concave", [True, False])
def test_hard_densities_in_passes(name, hull, concave):
    target = d.LOG_CONCAVE[name]
    start = target.start if np.ndim(target.start) == 0 else None
    draws = draw_each(
        d.FUNCTION[hull], (), shared=target.args, size=40_000, domain=target.domain, start=start, rng=1, concave=concave
    )
    assert_follows(draws, target.outcome)


@pytest.mark.parametrize(("name", "hull"), [case for case in d.hulls(d.UNUSABLE) if case[0] != "far modes"])
def test_unusable_densities_in_passes(name, hull):
    target = d.UNUSABLE[name]
    with pytest.raises(fastars.SamplingError, match="At element") as caught:
        draw_each(d.FUNCTION[hull], (), shared=target.args, size=40_000, domain=target.domain, rng=1, concave=True)
    assert type(caught.value) is target.outcome


def test_inline_exp_and_log():
    for t in np.random.default_rng(1).uniform(-700, 700, 2_000) * np.geomspace(1e-12, 1, 2_000):
        assert inline_exp(t) == pytest.approx(np.exp(t), rel=1e-14, abs=0)
        assert inline_log(np.exp(t)) == pytest.approx(np.log(np.exp(t)), rel=1e-15, abs=0)


def test_inline_waves_keep_their_digits_beside_their_zeros():
    for t in np.r_[np.random.default_rng(1).uniform(-9, 9, 500), np.arange(-63_000, 63_000, 251) * np.pi / 2, 1e-300]:
        assert [inline_wave(t, 0), inline_wave(t, 1)] == pytest.approx([np.sin(t), np.cos(t)], rel=1e-15, abs=0)


_rng = np.random.default_rng(1)
SHAPE, LOCATION, DATA = _rng.uniform(1, 9, 100_000), _rng.normal(0, 3, 100_000), _rng.normal(size=30)
COUNTS = _rng.integers(1, 9, 100_000)
PLAIN = {
    "NumPy": (lambda x, a: a * x - np.exp(x), SHAPE, {}, lambda x: special.gammainc(SHAPE, np.exp(x))),
    "math and a branch": (
        lambda x, a: (a - 1) * math.log(x) - x - math.lgamma(a) if x > 0 else -np.inf,
        SHAPE,
        {},
        lambda x: special.gammainc(SHAPE, x),
    ),
    "scipy.stats": (stats.logistic.logpdf, LOCATION, {}, lambda x: special.expit(x - LOCATION)),
    "scipy.special": (
        lambda x, k: special.xlogy(k, x) + special.xlog1py(2, -x),
        COUNTS,
        {"domain": (0, 1)},
        lambda x: special.betainc(COUNTS + 1, 3, x),
    ),
    "a kink": (
        lambda x, m: -np.sqrt((x - m) ** 2),
        LOCATION,
        {"start": LOCATION},
        lambda x: stats.laplace.cdf(x, LOCATION),
    ),
    "shared rows": (
        lambda x, m, y: -np.sum(np.maximum((x - m - y) ** 2, 0 * x)) / 2,
        LOCATION,
        {"shared": DATA},
        lambda x: stats.norm.cdf(x, LOCATION + DATA.mean(), DATA.size**-0.5),
    ),
    "a table": (
        lambda x, k, y: -((x - y[k]) ** 2) / 2,
        COUNTS,
        {"shared": DATA},
        lambda x: special.ndtr(x - DATA[COUNTS]),
    ),
}


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("concave", [True, False])
def test_a_plain_formula_runs_compiled(name, concave, monkeypatch):
    logpdf, parameter, options, cdf = PLAIN[name]
    options = options | {"concave": concave}
    monkeypatch.setattr(Called, "connect", None)  # so that calling back would fail
    draws = draw_each(logpdf, parameter, rng=1, **options)
    assert_follows(draws, cdf)
    np.testing.assert_array_equal(draw_each(logpdf, parameter, rng=1, workers=3, **options), draws)


def test_a_misread_formula_is_called_back():
    draws = draw_each(lambda x, m: -((x - m) ** 2) / (2 if x.__class__ is float else 9), LOCATION[:5_000], rng=1)
    assert_follows(draws - LOCATION[:5_000], special.ndtr)


def test_a_plain_formula_gets_the_same_errors():
    with pytest.raises(fastars.ConcavityError, match="At element"):
        draw_each(lambda x, m: -np.log1p((x - m) ** 2), LOCATION, rng=1, concave=True)
    with pytest.raises(fastars.DensityValueError, match="At element 700: logpdf"):
        draw_each(lambda x, m: -((x - m) ** 2), np.where(np.arange(5_000) % 1_000 == 700, np.nan, 0.0), rng=1)
