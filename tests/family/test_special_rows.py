"""Rows and places at which a formula's tape has no value, or no finite one: ties, NaN, infinities and zeros."""

from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import FamilySampler, draw_each
from fastars._family.stream import _Source
from fastars._gibbs.rows import ALL

from ..generated_families import at_once, by_own_cells, each_next, from_a_stream
from ..oracle import assert_follows, assert_masses, assert_rate, quadrature, quadrature_cdf

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero"),
]
INTEGERS = np.arange(-2_000, 2_001)


def lattice_cdf(logpdf):
    masses = np.exp([logpdf(k) for k in INTEGERS.tolist()])
    return lambda k: np.interp(k, INTEGERS, np.cumsum(masses) / masses.sum())


def test_a_row_with_bounds_of_its_own_keeps_the_mass_at_a_tie():
    def logpdf(k, a, b, c, d):  # log10(10) is a tie for floor
        return -3 * np.log1p((k - a) ** 2 / 9) + d * np.sin(b * k + c) + np.floor(np.log10(abs(k) + 7))

    row = 0.3, 0.2, 0.5, 0.4
    k = draw_each(logpdf, tuple(np.tile(row, (6_000, 1)).T), discrete=True, rng=1)
    assert_masses(k, lattice_cdf(lambda k: logpdf(k, *row)))


@pytest.mark.parametrize("widths", [(3, 9), (30, 90)], ids=["enumeration", "hulls"])
def test_each_row_is_asked_about_its_own_tie_on_threads(widths):
    last = np.random.default_rng(0).integers(*widths, 6_000).astype(float)
    k = draw_each(
        lambda k, last: np.where(np.exp(k / 9) <= np.exp(last / 9), k, -inf),
        last,
        domain=(0, last + 2),
        discrete=True,
        workers=2,
        rng=1,
    )
    assert_masses(k, lambda k: np.expm1(k + 1.0) / np.expm1(last + 1))


@pytest.mark.parametrize("concave", [False, True])
def test_a_hull_keeps_the_mass_at_a_tie(concave):
    def logpdf(k, last):
        return np.where(np.exp(k) <= np.exp(last), -k * k / 12, -inf)

    family = FamilySampler(logpdf, discrete=True, concave=concave, rng=1)
    masses = np.exp(-(np.arange(-40, 5) ** 2) / 12)
    assert_rate(sum(family.rvs(4.0) == 4 for _ in range(2_000)), 2_000, masses[-1] / masses.sum())


def test_a_hull_on_trust_keeps_the_mass_on_a_stretch_that_lies_on_a_jump():
    def logpdf(x, m):
        shortfall = np.maximum(m + 1.5 - x, 0) / 3
        return -((x - m) ** 2) / 2 - np.where(shortfall > 0, shortfall, 0.0)

    family = FamilySampler(logpdf, concave=True, rng=1)
    assert_follows([family.rvs(0.0) for _ in range(2_000)], quadrature_cdf(lambda x: logpdf(x, 0.0), -10, 10))


HANDLED = {
    "nan_to_num": lambda x, a: -x * x / 2 + np.nan_to_num(np.sqrt(np.tanh(x - a))),
    "fmax": lambda x, a: -x * x / 2 + np.fmax(np.log(x - a), -1.0),
    "a comparison": lambda x, a: -x * x / 2 + np.where(np.arcsin(x - a) < 0.5, 1.0, 0.0),
    "isfinite": lambda x, a: np.where(np.isfinite(t := 2 * np.log(x - a)), t, -1.0) - x * x / 2,
    "a branch": lambda x, a: -x * x / 2 + np.nan_to_num(np.where(x > 1, np.sqrt(2 - x), np.sqrt(x - a))),
    "nansum": lambda x, a: -x * x / 2 + np.nansum(np.sqrt(x - a - np.array([0.0, 1.0]))),
}


@pytest.mark.parametrize("name", HANDLED)
def test_a_nan_that_the_formula_handles_needs_no_call_of_the_function(name):
    calls, logpdf = [], HANDLED[name]
    a = np.random.default_rng(0).uniform(-1, 1, 20_000)
    a[::2] = 0.25
    family = FamilySampler(logpdf, rng=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastars._runtime.probe.Probe.value_in_row", lambda *given: calls.append(given) or -inf)
        x = family.rvs(a)
    assert family.proved and family.stats.proofs < 1_000 and not calls
    assert_follows(x[::2], quadrature(np.vectorize(lambda x: logpdf(x, 0.25)), np.linspace(-8, 8, 3_201))[0])


INDETERMINATE = {  # each is NaN at k = 0 in a row with this value
    "0 * inf in a comparison": (lambda k, a: 1.5 * (k * a + 1 > 0.5) - abs(k), inf),
    "0 * inf in fmin": (lambda k, a: 1.5 * np.fmin(np.tanh(k * a + 1), 2) - abs(k), inf),
    "inf * 0": (lambda k, a: 1.5 * np.isnan(a * np.log(abs(k))) - abs(k), 0.0),
    "inf - inf": (lambda k, a: 1.5 * np.isnan(np.log(abs(k)) + a) - abs(k), inf),
    "0 / 0": (lambda k, a: 1.5 * np.isnan(np.divide(a, k)) - abs(k), 0.0),
}


@pytest.mark.parametrize("draw", [at_once, by_own_cells, from_a_stream])
@pytest.mark.parametrize("name", INDETERMINATE)
def test_an_indeterminate_form_that_the_formula_handles(name, draw):
    logpdf, value = INDETERMINATE[name]
    k = draw(lambda k, a, m: logpdf(k, a), np.array(special_rows(value, 4_000)), discrete=True, domain=(-60, 80), rng=1)
    masses = np.exp(logpdf(np.arange(-60, 81), value))
    assert_rate(int(np.sum(k[::4] == 0)), 1_000, masses[60] / masses.sum())


def test_an_indeterminate_form_on_a_stretch():
    def logpdf(x, a):
        return 1.5 * np.isnan(np.maximum(x, 0) * a) - x * x / 2

    x = draw_each(logpdf, special_rows(inf)[0], rng=1)
    assert_rate(int(np.sum(x[::4] < 0)), 5_000, special.expit(1.5))


def test_a_nan_that_a_joint_density_handles():
    def logpdf(x, y):
        return HANDLED["nan_to_num"](x, 0.25) - (y - x) ** 2 / 2

    x, y = fastars.JointSampler(logpdf, [(-inf, inf)] * 2, rng=1).rvs(20_000).T
    assert_follows(x, quadrature_cdf(lambda x: HANDLED["nan_to_num"](x, 0.25), -10, 10))
    assert_follows(y - x, special.ndtr)


@pytest.mark.parametrize("term", [lambda t: t % 1.5, lambda t: np.nan_to_num(np.sqrt(np.tanh(t)))], ids=["%", "sqrt"])
def test_rows_that_sit_on_a_tie_do_not_cost_the_others_their_boxes(term):
    def logpdf(x, a, b):
        return -((x - a) ** 2) / 2 + term(b * x)

    a, b = np.random.default_rng(0).uniform(1, 2, (2, 5_000))
    b[::10] = 0.0
    family = FamilySampler(logpdf, rng=1)
    assert_follows((family.rvs(a, b) - a)[::10], special.ndtr)
    assert family.proved and family.stats.proofs < 1_000


@njit
def count_below(stream, draws, shape, rate, limit):
    return sum([stream.next(shape, rate) < limit for _ in range(draws)])


def test_a_stream_keeps_the_draws_that_round_onto_a_bound():
    stream = FamilySampler(lambda x, a, b: (a - 1) * np.log(b * x) - b * x, domain=(0, inf), rng=1).stream()
    count = count_below(stream, 500_000, 0.05, 1e249, 1e-320)
    assert_rate(count, 500_000, special.gammainc(0.05, 1e-71))


def student_or_normal(x, v, m):
    return -((x - m) ** 2) / 2 if np.isinf(v) else -(v + 1) / 2 * np.log1p((x - m) ** 2 / v)


def observed_or_not(x, y, m):
    return -2 * np.log1p((x - m) ** 2 / 3) + (0.0 if np.isnan(y) else -((y - x) ** 2) / 2)


SPECIAL = {  # the function of x, a parameter and a location; that parameter's special value; and its distribution
    "a missing observation": (observed_or_not, nan, stats.t(3)),
    "the same, jitted": (njit(observed_or_not), nan, stats.t(3)),
    "the same, by pandas": (lambda x, y, m: observed_or_not(x, nan if pd.isna(y) else y, m), nan, stats.t(3)),
    "infinite degrees of freedom": (student_or_normal, inf, stats.norm),
    "a flat prior": (lambda x, s, m: -np.log1p((x - m) ** 2) - (x / s) ** 2, inf, stats.cauchy),
    "no limit": (lambda x, a, m: np.where(x > a, -np.log1p((x - m) ** 2), -inf), -inf, stats.cauchy),
    "a shape of zero": (lambda x, c, m: stats.genextreme.logpdf(x, c / 8, m), 0.0, stats.gumbel_r),
}


def special_rows(value, count=20_000):
    rng = np.random.default_rng(0)
    return np.where(np.arange(count) % 4, rng.uniform(1, 2, count), value), rng.normal(size=count)


@pytest.mark.parametrize("name", SPECIAL)
def test_rows_with_a_special_value_share_their_bounds(name, monkeypatch):
    (logpdf, value, law), served = SPECIAL[name], []
    monkeypatch.setattr("fastars._family.family.draw_by_own_cells", lambda _, rows, *rest: served.append(rows) or [ALL])
    family, (p, m) = FamilySampler(logpdf, rng=1), special_rows(value)
    for _ in range(2):
        assert_follows((family.rvs(p, m) - m)[::4], law.cdf)
    assert family.proved and family.stats.proofs < 2_000 and sum(rows.out.size for rows in served) < 100


@pytest.mark.parametrize("name", SPECIAL)
def test_a_stream_draws_rows_with_a_special_value_without_python(name, monkeypatch):
    (logpdf, value, law), visits, attend = SPECIAL[name], [], _Source.__call__
    monkeypatch.setattr(_Source, "__call__", lambda *given: visits.append(1) or attend(*given))
    stream, (p, m) = FamilySampler(logpdf, rng=1).stream(), special_rows(value)
    assert_follows((each_next(stream, p, m) - m)[::4], law.cdf)
    assert stream.stats.proved and stream.stats.accepted == p.size and len(visits) < 100


def test_a_stream_tells_the_two_zeros_apart():
    stream = FamilySampler(lambda x, p, m: -np.log1p((x * p - m) ** 2) - (x - np.copysign(3, p)) ** 2, rng=1).stream()
    x = each_next(stream, np.tile([0.0, -0.0, 1.0], 500), np.ones(1_500))
    assert_follows(np.r_[x[::3] - 3, x[1::3] + 3], stats.norm(0, 0.5**0.5).cdf)


def test_rows_with_a_factor_of_zero():
    y, b = np.random.default_rng(0).normal(size=20_000), np.arange(20_000) % 2
    x = draw_each(lambda x, y, b: -np.log1p((y - b * x) ** 2), (y, b), domain=(0, 1), rng=1)
    assert_follows(x[::2], lambda x: x)
    y = y[1::2]
    assert_follows(x[1::2], lambda x: (np.arctan(x - y) + np.arctan(y)) / (np.arctan(1 - y) + np.arctan(y)))


def test_each_pattern_of_special_values_has_its_own_density():
    def logpdf(x, *ys):
        return -np.log1p(x * x) - sum(0.0 if np.isnan(y) else (x - y) ** 2 for y in ys)

    ys = np.array([[nan, 1.0, nan, 1.0, 0.0], [nan, nan, -2.0, -2.0, nan]])
    x = draw_each(logpdf, tuple(ys), size=(4_000, 5), rng=1)
    for j in (1, 2, 3, 4):
        assert_follows(x[:, j], quadrature_cdf(lambda x, j=j: logpdf(x, *ys[:, j]), -10, 10))
    assert_follows(x[:, 0], stats.cauchy.cdf)


def test_a_lone_row_with_a_nan_that_no_box_can_serve():
    def logpdf(k, a, b):
        return -((k * k - 1) ** 2) * 4 + k - np.where(k / b > np.where(np.isnan(a), b, a), 1.0, 0.0)

    stream, ks = FamilySampler(logpdf, discrete=True, rng=1).stream(), np.arange(-3, 4)
    a = np.r_[np.linspace(2, 3, 50), np.full(2_000, nan)]
    draws = each_next(stream, a, np.ones(a.size))[50:]
    assert_rate((draws == 1).sum(), draws.size, special.softmax(logpdf(ks, nan, 1.0))[ks == 1].item())


def test_special_rows_follow_what_changes():
    centre, (y, m) = np.zeros(1), special_rows(nan, 4_000)
    family = FamilySampler(lambda x, y, m, shift: observed_or_not(x - centre[0] - shift, y, m), shared=(0.0,), rng=1)
    for centre[0], shift in [(0.0, 0.0), (0.0, 3.0), (0.0, 5.0), (4.0, 5.0)]:
        x = family.rvs(y, m, shared=(shift,))
        assert_follows((x - m - centre[0] - shift)[::4], stats.t(3).cdf)


def test_a_special_value_that_cannot_be_traced_as_a_number_goes_the_usual_way():
    logpdf = njit(error_model="numpy")(lambda x, p, m: -np.log1p((x - m) ** 2) - (x / (1.0 / p)) ** 2)
    p, m = special_rows(0.0, 2_000)
    x = draw_each(logpdf, (p, m), domain=(m - 5, m + 5), rng=1)
    assert_follows((x - m)[::4], lambda x: 0.5 + np.arctan(x) / np.arctan(5) / 2)


@pytest.mark.parametrize("row", [(0.0, 0.0), (nan, 1.0)])
def test_a_row_with_no_value_is_refused_before_any_other_route_is_tried(row, monkeypatch):
    monkeypatch.setattr("fastars._family.family.draw_by_own_cells", None)
    rows = np.random.default_rng(0).uniform(1, 2, (2, 1_000))
    rows[:, 700] = row
    with pytest.raises(fastars.DensityValueError, match="At element 700"):
        draw_each(stats.cauchy.logpdf, tuple(rows))


def test_the_error_for_special_rows_names_the_first():
    scales = np.where(np.arange(3_000) % 3 == 2, 0.0, 1.0)
    with pytest.raises(fastars.DensityValueError, match=r"At element 2:.*undefined on the whole domain.*\(0\.0,\)"):
        draw_each(lambda x, s: stats.cauchy.logpdf(x, 0, s), scales)
