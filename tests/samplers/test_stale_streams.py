"""A stream whose function reads something that changes."""

from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import stats

import fastars

from ..oracle import assert_follows

pytestmark = pytest.mark.filterwarnings("error")


@njit
def of_row(stream, count, row, centre, at):
    draws = np.empty(count)
    for i in range(count):
        centre[0] += 5.0 * (i == at)
        draws[i] = stream.next(row)
    return draws


@njit
def of_pairs(stream, count, row, centre, at):
    draws = np.empty(count)
    for i in range(count):
        centre[0] += 5.0 * (i == at)
        draws[i] = stream.next()[0]
    return draws


def family_stream(centre):
    return fastars.FamilySampler(lambda x, y: -np.log1p((x - centre[0] - np.fmax(y, 0)) ** 2), rng=1).stream()


def joint_stream(centre):
    return fastars.JointSampler(lambda x, y: -((x - centre[0]) ** 2 + y * y) / 2, [(-inf, inf)] * 2, rng=1).stream()


CASES = {
    "a family": (family_stream, of_row, 0.0, stats.cauchy),
    "its special rows": (family_stream, of_row, np.nan, stats.cauchy),
    "two coordinates": (joint_stream, of_pairs, 0.0, stats.norm),
}


@pytest.mark.parametrize("name", CASES)
def test_it_follows_a_change_between_calls(name):
    (make, draw, row, law), centre = CASES[name], np.zeros(2)
    draw(stream := make(centre), 20_000, row, centre, -1)
    centre[0] = 5.0
    assert_follows(draw(stream, 2_000, row, centre, -1), law(5).cdf)
    centre[0] = -3.0
    one = (lambda: stream.next(row)) if draw is of_row else (lambda: stream.next()[0])
    assert_follows([one() for _ in range(1_000)], law(-3).cdf)


@pytest.mark.parametrize("name", CASES)
def test_a_change_within_compiled_code_is_an_error_that_it_survives(name):
    (make, draw, row, law), centre = CASES[name], np.zeros(2)
    stream = make(centre)
    with pytest.raises(fastars.SamplingError, match="changed while compiled code was drawing"):
        draw(stream, 100_000, row, centre, 1_000)
    assert_follows(draw(stream, 2_000, row, centre, -1), law(5).cdf)


@pytest.mark.parametrize("name", CASES)
def test_a_change_that_leaves_the_formula_alone_is_no_error(name):
    (make, draw, row, law), centre = CASES[name], np.zeros(2)
    assert_follows(draw(make(centre), 50_000, row, centre[1:], 1_000), law.cdf)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_stream_of_one_density_refuses_at_its_next_call(compiled):
    centre = np.zeros(1)
    stream = fastars.AutoSampler(lambda x: -np.log1p((x - centre[0]) ** 2), rng=1).stream()
    take = njit(lambda stream: stream.next()) if compiled else type(stream).next
    take(stream)
    centre[0] = 5.0
    with pytest.raises(fastars.SamplingError, match="The function has changed"):
        take(stream)
