"""The random streams: NumPy's SFC64 bit for bit, and safe at the extreme words."""

import ctypes

import numpy as np
import pytest

import fastars
from fastars._gibbs import calls
from fastars._kernels.bulk import fill as bulk
from fastars._kernels.bulk.slow_path import table_draw
from fastars._kernels.drawing.loop import next_draw
from fastars._kernels.drawing.uniforms import next_word, seed, uniform
from fastars._kernels.hull.state import UniformStream
from fastars._native.lanes import LANES, MARK_ORDER, PASS, PLACE_BITS, SLOT_SHIFT, STATE_ROWS
from fastars._native.structs import Rows

from .. import densities as d
from ..tables import coefficients, table_of

KEY = np.array([1, 2**63, 12345], np.uint64)


def numpy_twin(stream):
    twin = np.random.SFC64()
    state = np.array([stream.a, stream.b, stream.c, stream.counter], np.uint64)
    twin.state = {"bit_generator": "SFC64", "state": {"state": state}, "has_uint32": 0, "uinteger": 0}
    return twin


def seeded(block, lane, key=KEY):
    seed(stream := UniformStream(), key, block, lane)
    return stream


def test_scalar_stream_matches_numpy():
    stream = seeded(3, 0)
    twin = numpy_twin(stream)
    assert [next_word(stream) for _ in range(1_000)] == twin.random_raw(1_000).tolist()
    assert [uniform(stream) for _ in range(1_000)] == np.random.Generator(twin).random(1_000).tolist()


def test_lanes_match_numpy():
    """Through a whole block of a real table: a fast draw's slot and place are those of its lane's word."""
    sampler = fastars.ARS(d.normal, rng=1)
    sampler.rvs(100_000)
    (left, pace, bend), out = coefficients(sampler), np.empty(bulk.BLOCK)
    bulk.fill_from_table(sampler._hull, sampler._table, KEY, 5, out, False)
    words = np.stack(
        [numpy_twin(seeded(5, lane + 1)).random_raw(out.size // LANES) for lane in range(LANES)], 1
    ).ravel()
    slot, u = (words >> np.uint64(49)).astype(int) % left.size, (words % np.uint64(2**48)) * 2.0**-48
    expected = left[slot] + u * pace[slot] + u * u * bend[slot]
    fast = ~np.isnan(expected)
    assert 0.97 < fast.mean() < 1
    np.testing.assert_allclose(out[fast], expected[fast], rtol=0, atol=1e-15)  # a fused multiply-add rounds once


def test_lane_states_match_numpy_bit_for_bit():
    streams = [seeded(0, lane) for lane in range(LANES)]
    lanes = np.array([[s.a, s.b, s.c, s.counter] for s in streams], np.uint64).T.copy()
    words = np.zeros((1 + PASS // LANES, LANES), np.uint64)
    look_up(np.zeros((2**15, 2)), lanes, words)
    for lane, twin in enumerate(map(numpy_twin, streams)):
        np.testing.assert_array_equal(words[1:, lane], twin.random_raw(PASS // LANES) & ~np.uint64(2**PLACE_BITS))
        np.testing.assert_array_equal(lanes[:STATE_ROWS, lane], twin.state["state"]["state"])


def look_up(slots, lanes, words):
    """One pass. Its first LANES draws are made from the last of the given words. Gives the draws and their marks."""
    batch, marks = np.empty(PASS), np.empty(PASS // 64, np.int64)
    arrays = {"lanes": lanes, "words": words, "batch": batch, "marks": marks}
    scratch = bulk._Scratch(**{name: Rows(array.ctypes.data, array.size) for name, array in arrays.items()})
    bulk._look_up(slots.view(complex).ravel(), scratch, False)
    return batch, np.unpackbits(marks.view(np.uint8), bitorder="little").reshape(-1, LANES)[:, MARK_ORDER].ravel()


def test_streams_differ_by_key_block_and_lane():
    keys = [KEY, *(KEY ^ bit for bit in np.eye(3, dtype=np.uint64))]
    words = [next_word(seeded(block, lane, key)) for key in keys for block in range(300) for lane in range(LANES + 1)]
    assert len(set(words)) == len(words)


@pytest.mark.parametrize("name", ["normal", "flat", "exponential", "beta", "mode on a hidden edge", "far tail"])
@pytest.mark.parametrize("sampler_class", [fastars.ARS, fastars.TDR])
def test_extreme_words_give_finite_draws_inside_the_domain(name, sampler_class):
    target = d.LOG_CONCAVE[name]
    sampler = sampler_class(d.family, args=target.args, domain=target.domain, rng=1)
    sampler.rvs(10_000)
    draws = []

    # In the table: the lowest and the highest place, in every slot.
    table, lanes = table_of(sampler), np.ones((STATE_ROWS, LANES), np.uint64)
    slots, count = np.stack(coefficients(sampler)[:2], 1), table.slots.count
    for place in (0, 2**PLACE_BITS - 1):
        words = np.arange(len(slots), dtype=np.uint64) << np.uint64(SLOT_SHIFT) | np.uint64(place)
        passes = [look_up(slots, lanes, np.tile(row, 1 + PASS // LANES)) for row in words.reshape(-1, LANES)]
        out, marks = (np.concatenate([each[part][:LANES] for each in passes]) for part in (0, 1))
        draws += out[:count].tolist()
        assert draws[-count:] == [table_draw(sampler._hull, table, word) for word in words[:count]]
        assert marks.tolist() == np.isnan(out).tolist() == [slot >= count for slot in range(len(slots))]

    # In the loop: each mix of the two extremes for piece, place and level, and then ordinary numbers.
    for pattern in range(8):
        source = Source([(1 - 2.0**-53) * (pattern >> bit & 1) for bit in range(3)])
        sampler._hull.stream.next_double = source.address
        draws.append(next_draw(sampler._hull))
    assert all(target.domain[0] < x < target.domain[1] and d.value(x, *target.args) > -np.inf for x in draws)


class Source:
    """A bit generator's `next_double`, which gives the listed numbers first."""

    def __init__(self, numbers):
        rng = np.random.default_rng(1)
        self.callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(
            lambda _: numbers.pop(0) if numbers else rng.random()
        )
        self.address = ctypes.cast(self.callback, ctypes.c_void_p).value


@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize("name", ["normal", "gamma", "flat"])
def test_extreme_words_in_a_single_draw(monkeypatch, name, hull):
    target = d.LOG_CONCAVE[name]
    for pattern in range(8):
        source = Source([(1 - 2.0**-53) * (pattern >> bit & 1) for bit in range(3)] * 30)
        monkeypatch.setattr(calls, "_function_address", lambda _, source=source: source.address)
        assert target.domain[0] < fastars.draw(d.FUNCTION[hull], 1, target.args, target.domain) < target.domain[1]
