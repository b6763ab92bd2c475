"""Rows that carry their own data, each against its own density on a fine grid."""

import warnings
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats

from fastars import FamilySampler, draw_each

from ..oracle import assert_follows

pytestmark = pytest.mark.filterwarnings("error")
COUNT, rng, KNOTS = 1_500, np.random.default_rng(0), np.linspace(-9, 9, 31)
MEANS, TABLE, BETA = rng.uniform(-6, 6, (COUNT, 3)), rng.gamma(0.5, size=(COUNT, 31)), np.array([0.3, -0.2, 0.5])
GROUP = rng.integers(0, COUNT, 4 * COUNT)
Y, FIRST = rng.standard_t(3, GROUP.size), np.searchsorted(np.sort(GROUP), np.arange(COUNT + 1))
SURFACE = 1.1 + np.sin(np.outer(np.linspace(0, 2, 9), KNOTS))
GRID = interpolate.RegularGridInterpolator((np.linspace(0, COUNT, 9), KNOTS), SURFACE)
SPLINE = interpolate.RectBivariateSpline(np.linspace(0, COUNT, 9), KNOTS, SURFACE)


def blend(x, i):
    j, part = int(i / 200), i / 200 % 1
    return np.log((1 - part) * np.interp(x, KNOTS, SURFACE[j]) + part * np.interp(x, KNOTS, SURFACE[j + 1]))


def loop(x, j):
    total = -x * x / 8
    for k in range(FIRST[j], FIRST[j + 1]):
        total -= np.log1p((Y[k] - x) ** 2)
    return total


CASES = {  # the function; and the same for an array of places, if that needs another spelling
    "a mixture": (
        lambda x, i: special.logsumexp(-8 * (x - MEANS[i]) ** 2),
        lambda x, i: special.logsumexp(-8 * (x[:, None] - MEANS[i]) ** 2, 1),
    ),
    "elements": (lambda x, i: np.logaddexp(-abs(x - MEANS[i, 0]), -((x - MEANS[i][2]) ** 2)), None),
    "a product": (lambda x, i: -np.log1p((x - MEANS[i] @ BETA) ** 2), None),
    "a table": (lambda x, i: np.log(np.interp(x, KNOTS, TABLE[i])), None),
    "a group": (
        lambda x, j: -np.log1p((Y[GROUP == j] - x) ** 2).sum(),
        lambda x, j: -np.log1p((Y[GROUP == j] - x[:, None]) ** 2).sum(1),
    ),
    "a slice": (lambda x, j: stats.cauchy.logpdf(Y[FIRST[j] : FIRST[j + 1]], x).sum() - x * x / 8, loop),
    "a loop": (loop, None),
    "a grid": (lambda x, i: np.log(GRID((i, x))), None),
    "a spline": (lambda x, i: SPLINE.ev(i, x), None),
    "a blend": (blend, None),
}


@pytest.mark.parametrize("name", CASES)
def test_they_are_proved_and_right(name):
    (logpdf, on_arrays), edges = CASES[name], np.linspace(-9, 9, 1_201)
    family = FamilySampler(logpdf, domain=(-9, 9), rng=1)
    draws = family.rvs(np.arange(COUNT), workers=2)
    np.testing.assert_array_equal(draws, draw_each(logpdf, np.arange(COUNT), domain=(-9, 9), rng=1))
    masses = (special.softmax((on_arrays or logpdf)(edges[1:] / 2 + edges[:-1] / 2, i)) for i in range(COUNT))
    assert_follows(
        [np.interp(x, edges, np.r_[0, mass.cumsum()]).clip(0, 1) for x, mass in zip(draws, masses, strict=True)],
        lambda u: u,
    )
    assert family.stats.proved


FRAME = pd.DataFrame({"group": GROUP, "y": Y, "gappy": np.where(Y < 1, Y, np.nan), "text": "a"})
SHUFFLED, WIDE = FRAME.sample(frac=1, random_state=1), pd.DataFrame(MEANS, columns=list("abc"))
RAGGED, COUNTS, LISTS = [Y[GROUP == j] for j in range(COUNT)], np.bincount(GROUP, minlength=COUNT), MEANS.tolist()
PADDED = np.array([np.r_[each, np.full(COUNTS.max() - each.size, np.nan)] for each in RAGGED])
ITEM = rng.integers(0, KNOTS.size, GROUP.size)


def between_ends(j):
    first, stop = FIRST[j : j + 2]
    return Y[first:stop]


PICKS = {  # each row's observations
    "two conditions": lambda j: Y[(Y > -1) & (GROUP == j)],
    "a mask of a mask": lambda j: Y[GROUP == j][Y[GROUP == j] > -1],
    "ends that are unpacked": between_ends,
    "arange": lambda j: Y[np.arange(FIRST[j], FIRST[j + 1])],
    "one slice twice": lambda j: 2 * Y[FIRST[j] : FIRST[j + 1]] - np.sin(Y)[FIRST[j] : FIRST[j + 1]],
    "one mask computed twice": lambda j: 2 * Y[(GROUP - 1 == j) & (Y < 2)] - np.sin(Y)[(GROUP - 1 == j) & (Y < 2)],
    "places": lambda j: Y[np.where(GROUP == j)[0]] + Y[np.flatnonzero(GROUP == j)],
    "picked indexes": lambda j: KNOTS[ITEM[GROUP == j]],
    "a column of picked rows": lambda j: np.column_stack([-Y, Y])[GROUP == j][:, 1],
    "a ragged list": lambda j: RAGGED[j],
    "a list of lists": lambda j: np.array([LISTS[j][0], LISTS[j][-1]]),
    "padded, by a count": lambda j: PADDED[j, : COUNTS[j]],
    "padded, by isnan": lambda j: PADDED[j][~np.isnan(PADDED[j])],
    "padded, by isfinite": lambda j: PADDED[j, np.isfinite(PADDED[j])],
    "a Series": lambda j: SHUFFLED.y[SHUFFLED.group == j],
    "a Series with NaN": lambda j: FRAME.gappy[FRAME["group"] == j],
    "a DataFrame": lambda j: SHUFFLED[SHUFFLED.group == j].y.values,
    "loc": lambda j: SHUFFLED.loc[SHUFFLED.group == j, "y"].to_numpy(),
    "a slice by iloc": lambda j: SHUFFLED.y.iloc[FIRST[j] : FIRST[j + 1]],
    "cells": lambda j: np.array([WIDE.a[j], WIDE.loc[j, "b"], WIDE.iloc[j].c, WIDE.iat[j, 0], WIDE.values[j, 1]]),
}


def assert_rows_follow(logpdf, observations):
    family, edges = FamilySampler(logpdf, domain=(-9, 9), rng=1), np.linspace(-9, 9, 1_201)
    draws, middles = family.rvs(np.arange(COUNT)), edges[1:, None] / 2 + edges[:-1, None] / 2
    logs = (-np.nansum(np.log1p((np.asarray(observations(j)) - middles) ** 2), axis=1) for j in range(COUNT))
    below = [np.interp(x, edges, np.r_[0, special.softmax(own).cumsum()]) for x, own in zip(draws, logs, strict=True)]
    assert_follows(np.clip(below, 0, 1), lambda u: u)
    assert family.stats.proved and not family._family.model.obstacle
    return family


@pytest.mark.parametrize("name", PICKS)
def test_each_way_to_pick_a_rows_data_is_traced(name):
    family = assert_rows_follow(lambda x, j: -np.sum(np.log1p((PICKS[name](j) - x) ** 2)), PICKS[name])
    assert family._family.model.longest_masked_sum < Y.size


def over_a_group(x, j):
    total = 0.0
    for y in Y[GROUP == j]:
        total -= np.log1p((y - x) ** 2)
    return total


def over_pairs(x, j):
    total = 0.0
    for y, negated in zip(Y[GROUP == j], -Y[GROUP == j], strict=True):
        total -= np.log1p((y - x) * -(negated + x))
    return total


def by_a_product(x, j):
    return np.log(np.prod(stats.cauchy.pdf(Y[GROUP == j], x)))


def test_too_few_values_to_unpack_are_the_rows_own_error():
    with pytest.raises(ValueError, match="unpack"):
        draw_each(lambda x, j: -np.sum((between_ends(j) - x) ** 2) - x * x, np.arange(COUNT + 1), rng=1)


@pytest.mark.parametrize(
    "logpdf", [over_a_group, over_pairs, by_a_product, lambda x, j: -np.nansum(np.log1p((PADDED[j] - x) ** 2))]
)
def test_other_sums_over_a_group(logpdf):
    assert_rows_follow(logpdf, RAGGED.__getitem__)


def test_a_window_costs_no_enclosure_of_all_the_data():
    def window(j):
        return Y[abs(GROUP - j) < 2]

    assert assert_rows_follow(lambda x, j: -np.log1p((window(j) - x) ** 2).sum(), window).stats.boxes == 0


def test_pandas_keeps_the_meaning_of_its_labels():
    series = pd.Series(50.0 * np.arange(4), index=[3, 2, 1, 0])
    with warnings.catch_warnings(action="ignore"):
        draws = draw_each(lambda x, i: -((x - series[i]) ** 2), np.arange(4), rng=1)
    np.testing.assert_allclose(draws, [150, 100, 50, 0], atol=5)
    with pytest.raises(KeyError):
        draw_each(lambda x, i: -np.log1p((x - WIDE.a[i]) ** 2), [0, 1, -1], rng=1)


def test_shared_data_whose_gaps_move():
    family = FamilySampler(lambda x, i, y: -np.nansum((y[i] - x) ** 2) - 1e-6 * x * x, rng=1)
    for seen in (0, 1, 2, 1):
        y = np.where(np.arange(3) == seen, [0.0, 50.0, 100.0], np.nan) * np.ones((100, 1))
        assert np.all(abs(family.rvs(np.arange(100), shared=(y,)) - 50 * seen) < 5)


@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_interpn(method):
    axes, edges = (np.linspace(0, 1, 9), KNOTS), np.linspace(-9, 9, 1_201)
    family = FamilySampler(lambda x, e: np.log(interpolate.interpn(axes, SURFACE, (e, x), method))[0], domain=(-9, 9))
    masses = interpolate.interpn(axes, SURFACE, (0.7, edges[1:] / 2 + edges[:-1] / 2), method)
    draws = family.rvs(0.7, size=50_000, rng=1)
    assert_follows(draws, lambda x: np.interp(x, edges, np.r_[0, masses.cumsum() / masses.sum()]))
    assert not family._family.model.obstacle


def test_labels_from_a_row_of_weights():
    weights = TABLE / TABLE.sum(axis=1, keepdims=True)
    k = draw_each(lambda k, i: np.log(weights[i, k]), np.arange(COUNT), domain=(0, 30), discrete=True, rng=1)
    own = np.arange(COUNT), k
    assert_follows((weights.cumsum(axis=1)[own] - rng.random(COUNT) * weights[own]).clip(0, 1), lambda u: u)


def test_an_index_out_of_range_names_its_row():
    with pytest.raises(IndexError) as caught:
        draw_each(CASES["elements"][0], np.where(np.arange(99) == 41, COUNT, -1), rng=1)
    assert "element 41" in caught.value.__notes__[0]


def test_shared_values_change_without_a_new_trace():
    y, found, models = rng.normal(size=(50, 4)), [], []
    family = FamilySampler(lambda b, j, y, mu: -np.sum((y[j] - b) ** 2) / 2 - (b - mu) ** 2 / 2, shared=(y, 0.0), rng=1)
    for turn, mu in enumerate(rng.uniform(1, 9, 100)):
        y = y + 0.1 * (-1) ** turn
        found.append((family.rvs(np.arange(50), shared=(y, mu)) - (y.sum(axis=1) + mu) / 5) * 5**0.5)
        models.append(family._family.model)
    assert all(each is models[0] for each in models) and family.stats.proved
    assert_follows(np.ravel(found), special.ndtr)
    y += 1.0
    with pytest.warns(UserWarning, match="changed in place"):
        family.rvs(0)


@pytest.mark.parametrize(
    ("centre", "row"),
    [
        (lambda b: np.floor(np.log10(b)), 1000.0),
        (lambda b: b // 0.1, 0.5),
        (lambda t: t - 1_700_000_000_000_000_000, 1_700_000_000_000_000_003),
        (lambda n: n * n % 7, np.int8(100)),
    ],
)
def test_a_parameter_s_arithmetic_is_the_user_s_own(centre, row):
    draws = draw_each(lambda x, b: -np.log1p((x - centre(b)) ** 2), np.full(20_000, row), domain=(-inf, inf), rng=1)
    assert_follows(draws - centre(np.array(row).item()), stats.cauchy.cdf)
