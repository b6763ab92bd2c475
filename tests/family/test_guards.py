"""What a family does when a proof is lost, is wrong, or has gone stale."""

from math import inf

import numpy as np
import pytest
from scipy import special, stats

import fastars
from fastars import FamilySampler, draw_each
from fastars._kernels.family.state import Box, Rectangle
from fastars._native.structs import dtype_of

from .. import generated_families
from ..oracle import assert_follows
from .test_family import spread, student

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("fault", ["envelope", "squeeze"])
@pytest.mark.parametrize("streamed", [False, True])
def test_a_walk_that_is_wrong_for_one_row_in_a_hundred_is_noticed(fault, streamed):
    rng = np.random.default_rng(1)
    family = FamilySampler(student, rng=1)
    family.rvs(spread(rng, 1_000_000, 0.5, 50))
    stream = family.stream()
    stream.next(1.0)
    boxes, rows = (stream._source.family if streamed else family._family).boxes, spread(rng, 100_000, 0.5, 50)
    spans, rectangles = (
        boxes._arrays["spans"].reshape(-1, 2)[: boxes.tree.box_count],
        boxes._arrays["rectangles"].view(dtype_of(Rectangle)),
    )
    leaves = np.unique(boxes.state()["box"][np.isnan(boxes.state()["cut"])])
    rows_in = np.array([np.mean((low <= rows) & (rows <= high)) for low, high in np.sort(abs(spans[leaves]))])
    box = boxes._arrays["boxes"].view(dtype_of(Box))[leaves[abs(rows_in - 0.01).argmin()]]
    assert 0.003 < rows_in[abs(rows_in - 0.01).argmin()] < 0.02
    own = rectangles[box["first"] : box["first"] + box["count"]]
    own["high"][own["left"] > 0] += -0.5 if fault == "envelope" else 0.5  # as if the walk had missed a jump at 0
    with pytest.raises(fastars.SamplingError, match="outside the bounds that were proved"):
        [stream.next(each) for each in rows] if streamed else family.rvs(rows)


def test_a_jump_that_a_ratio_makes_at_zero():
    a, b = np.random.default_rng(1).uniform(0.2, 2, (2, 100_000))
    x = draw_each(lambda x, a, b: np.where(b / x > 1, a, 0.0) - x * x / 2, (a, b), rng=1)

    def below(x):
        return special.ndtr(x) + np.expm1(a) * (special.ndtr(np.clip(x, 0, b)) - 0.5)

    assert_follows(x, lambda x: below(x) / below(inf))


@pytest.mark.parametrize("seed", range(12))
def test_generated_families_with_special_rows(seed):
    assert generated_families.fault(seed) is None


def opaque(x, m):
    return float(f"{np.logaddexp(-((x - m) ** 2), -((x - m - 4) ** 2)):.17g}")


def test_an_assumption_is_announced_once_unless_it_is_the_user_s_word():
    bell = lambda x, m: -(float(f"{x - m:.17g}") ** 2)  # noqa: E731
    family = FamilySampler(bell, rng=1)
    with pytest.warns(fastars.UnprovedWarning, match="log-concave.*concave=True.*approximate=True"):
        family.rvs(np.zeros(10))
    family.rvs(np.zeros(10))
    FamilySampler(bell, concave=True).rvs(np.zeros(10))
    x = draw_each(opaque, np.zeros(5_000), approximate=True, rng=1)
    assert family.proved is None
    assert_follows(x, lambda x: (special.ndtr(x * 2**0.5) + special.ndtr((x - 4) * 2**0.5)) / 2)


def test_a_floor_is_dropped_only_for_the_rows_that_need_it():
    lower, upper = np.tile([[-inf, 10], [inf, 20]], 3_000)
    x = draw_each(
        lambda x, m: np.log(np.exp(-((x - m) ** 2) / 2) + 1e-9), np.zeros(6_000), domain=(lower, upper), rng=1
    )
    assert_follows(x[::2], special.ndtr)
    assert_follows(x[1::2], stats.uniform(10, 10).cdf)


def test_limits_are_those_of_x():
    with pytest.raises(fastars.SamplingError, match=r"At element 30000.*float64"):
        draw_each(lambda x, m: -np.log1p((x - m) ** 2), np.r_[np.linspace(0, 2, 30_000), 1e17], rng=1)


def test_a_function_that_is_infinite_at_its_draws_is_refused():
    def binomial(k, p):
        return np.log(special.comb(1500, k)) + k * np.log(p) + (1500 - k) * np.log1p(-p)

    with pytest.raises(fastars.SamplingError, match="overflow"):
        draw_each(binomial, np.full(500, 0.5), domain=(0, 1500), discrete=True, rng=1)


def test_it_follows_a_global_that_has_changed():
    centre = np.zeros(1)
    family = FamilySampler(lambda x, v: student(x - centre[0], v), rng=1)
    family.rvs(v := np.linspace(1, 9, 20_000))
    centre[0] = 5.0
    assert_follows(family.rvs(v) - 5, lambda x: stats.t.cdf(x, v))


def test_equal_bounds_give_that_value():
    x = draw_each(stats.norm.logpdf, np.zeros(3), domain=([0, 1, 2.0], [1, 1, inf]), rng=1)
    assert 0 < x[0] < x[1] == 1 < 2 < x[2]
