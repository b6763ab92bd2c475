"""Where the function itself raises or is NaN, each route does what `sample` does."""

from math import inf, nan

import numpy as np
import pytest
from numba import njit
from scipy import special

import fastars
from fastars import FamilySampler, draw_each
from fastars._family.routes import asking

from ..generated_families import at_once, by_own_cells, each_next, from_a_stream
from ..oracle import assert_follows, assert_masses

pytestmark = pytest.mark.filterwarnings("error", "ignore:invalid value", "ignore:divide by zero")
ROUTES = pytest.mark.parametrize("draw", [at_once, by_own_cells, from_a_stream])


def divides_by_zero(k, a, b):
    return -np.hypot(1.05, (k - a) / 2) + np.nan_to_num(np.sqrt(np.tanh(b / k))) + np.round(np.tanh(k - a) * 3) / 2


def nan_at_zero(k, a, b):
    return -np.hypot(b, k - a) + np.tanh(k * np.log(k) / 100)


def far_then_near(count=3_000):
    return np.array([np.r_[np.linspace(100, 120, count), np.linspace(1, 3, count)], np.ones(2 * count)])


@ROUTES
def test_an_exception_at_an_integer_with_mass_arrives(draw):
    with pytest.raises(ZeroDivisionError) as caught:
        draw(divides_by_zero, np.ones((2, 3_000), int), discrete=True, rng=1)
    assert "Its parameters are (1, 1)" in caught.value.__notes__[-1]


@ROUTES
@pytest.mark.parametrize(("lower", "words"), [(0, r"logpdf\(0\) is nan.*xlogy"), (-inf, "is nan.*pass domain")])
def test_a_nan_at_an_integer_with_mass_is_refused(draw, lower, words):
    """Also once rows have been accepted that are undefined far from their mass."""
    with pytest.raises(fastars.DensityValueError, match=rf"At (element [345]\d\d\d|this row):.*{words}"):
        draw(nan_at_zero, far_then_near(), domain=(lower, inf), discrete=True, rng=1)


@ROUTES
def test_a_nan_on_a_flat_stretch_of_the_line_is_refused(draw):
    def logpdf(x, a, b):
        step = np.round(x * b)
        return -np.hypot(1, x - a) + np.sin(step) / step

    with pytest.raises(fastars.SamplingError):
        draw(logpdf, np.linspace([0.0, 1.0], [1.0, 2.0], 3_000).T.copy(), rng=1)


@ROUTES
def test_a_nan_far_from_the_mass_is_no_error(draw):
    columns, integers = far_then_near()[:, :3_000].copy(), np.arange(1, 300)
    masses = np.exp(nan_at_zero(integers, columns[0, :, None], 1.0)).cumsum(axis=1)
    k = draw(nan_at_zero, columns, discrete=True, rng=1).astype(int)
    assert_masses(k, lambda k: masses[np.arange(k.size), k.astype(int) - 1] / masses[:, -1])


def raises_at_a_tie(k, last, _=0):
    share = 1 / (k - last)  # noqa: F841  the graph does not need it
    return np.where(np.exp(k) <= np.exp(last), -k * k / 12, -inf)


@ROUTES
def test_an_exception_at_a_tie_arrives(draw):
    with pytest.raises(ZeroDivisionError):
        draw(raises_at_a_tie, np.full((2, 1_000), 4), discrete=True, rng=1)


def test_one_density_does_not_take_an_exception_at_a_tie_for_no_mass():
    with pytest.raises(ZeroDivisionError):
        fastars.sample(raises_at_a_tie, 1_000, args=(4,), discrete=True, rng=1)


def test_a_hull_does_not_try_again_after_a_place_without_a_value(monkeypatch):
    monkeypatch.setattr("fastars._gibbs.rows.Called.connect", None)
    with pytest.raises(ZeroDivisionError):
        draw_each(raises_at_a_tie, np.full(1_000, 4), discrete=True, concave=True, rng=1)


@njit
def next_or_nan(stream, a, b):
    try:
        return float(stream.next(a, b))
    except Exception:
        return nan


def test_compiled_code_catches_the_refusal_and_the_stream_goes_on():
    stream = FamilySampler(nan_at_zero, domain=(0, inf), discrete=True, rng=1).stream()
    each_next(stream, *far_then_near()[:, :3_000])
    assert np.isnan([next_or_nan(stream, 0.5, 1.0) for _ in range(100)]).any()
    masses = np.exp(nan_at_zero(np.arange(1, 300), 110.0, 1.0)).cumsum()
    k = each_next(stream, np.full(3_000, 110.0), np.ones(3_000)).astype(int)
    assert_masses(k, lambda k: masses[k.astype(int) - 1] / masses[-1])


def test_once_it_is_allowed_a_nan_beyond_the_support_needs_no_judgement(monkeypatch):
    def logpdf(x, a, shape):
        return (shape - 1) * np.log(np.exp(x) - a) + x - np.exp(x)

    monkeypatch.setattr(asking, "sampler_of", None)
    family, a = FamilySampler(logpdf, rng=1), np.linspace(1.0, 4.0, 20_000)
    for shape in (60.0, 3.0):
        assert_follows(np.exp(family.rvs(a, shape)) - a, lambda y, shape=shape: special.gammainc(shape, y))
