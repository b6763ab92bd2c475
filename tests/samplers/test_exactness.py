"""Ten million draws from each exact sampler, and proof that the same tests catch wrong samplers."""

import numpy as np
import pytest
from scipy import special

import fastars
from fastars._kernels.hull.state import Piece
from fastars._samplers.exact import ExactSampler

from .. import densities as d
from ..oracle import ALARM, Audit, assert_follows

DRAWS = 10_000_000


@pytest.mark.parametrize("name", d.EXACT)
@pytest.mark.long
def test_ten_million_draws(name):
    make, cdf = d.SAMPLERS[name]
    assert_follows(make(1).rvs(DRAWS, workers=2), cdf)


@pytest.mark.parametrize("name", d.SAMPLERS)
def test_workers_change_nothing(name):
    samplers = [d.SAMPLERS[name][0](1) for _ in range(4)]
    draws = [sampler.rvs(300_001, workers=workers) for sampler, workers in zip(samplers, (1, 2, 7, -1), strict=True)]
    assert all(np.array_equal(draws[0], other) for other in draws[1:])
    assert len({sampler.stats for sampler in samplers}) == 1


def failures(draws):
    return {name for name, p in Audit(draws.size).add(special.ndtr(draws)).p_values().items() if p < ALARM}


def test_control_a_slightly_wrong_accept_step_is_caught():
    sampler = fastars.ARS(d.normal, start=(-1, 0, 1), adapt=False, rng=1)
    assert not failures(sampler.rvs(DRAWS, workers=2))
    Piece.from_address(sampler._hull.pieces.address).top += 0.01  # the left tail now accepts 1% too seldom
    assert "body" in failures(sampler.rvs(DRAWS, workers=2))


def test_control_a_dropped_tail_is_caught():
    draws = fastars.sample(d.normal, DRAWS, rng=1)
    assert failures(draws[draws < special.ndtri(1 - 1e-5)]) == {"tails"}


def test_control_a_reused_stream_is_caught(monkeypatch):
    fill = ExactSampler._fill_blocks
    monkeypatch.setattr(
        ExactSampler, "_fill_blocks", lambda self, hull, key, _, out, *how: fill(self, hull, key, 0, out)
    )
    assert "serial" in failures(fastars.sample(d.normal, DRAWS, rng=1))


def test_control_a_lane_that_sometimes_repeats_its_neighbour_is_caught():
    draws = fastars.sample(d.normal, DRAWS, rng=1)
    draws[1::8][::20] = draws[0::8][::20]
    assert "serial" in failures(draws)
