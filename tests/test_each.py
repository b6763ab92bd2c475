import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import draw_each

from . import densities as d
from .oracle import assert_follows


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
        draw_each(d.normal, (), domain=([0, 0, 1], 1), workers=workers)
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
