"""`stream()`, single draws from Python, and outputs of any length and alignment."""

import gc
import itertools
import pickle
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import njit, typed
from scipy import special, stats

import fastars
from fastars._kernels.bulk.fill import BLOCK

from .. import densities as d
from ..oracle import assert_follows
from ..test_package import PACKAGE, SAME_CACHE, output, start
from .test_auto import hidden

HULLS = [name for name in d.EXACT if name != "RejectionSampler"]


@njit(nogil=True)
def take(stream, count):
    return np.array([stream.next() for _ in range(count)])


@pytest.mark.parametrize("name", HULLS)
def test_a_stream_is_exact_for_any_number_of_draws(name):
    make, cdf = d.SAMPLERS[name]
    stream = make(1).stream()
    draws = np.concatenate([take(stream, 3), [stream.next() for _ in range(5_000)], take(stream, 3_000_000)])
    assert_follows(draws, cdf)
    assert np.unique(draws[:20_000]).size == 20_000
    np.testing.assert_array_equal(take(make(1).stream(), 6_000), draws[:6_000])


def test_streams_on_threads_are_independent_of_each_other_and_of_their_sampler():
    sampler = fastars.ARS(lambda x: -x * x / 2, rng=1)
    streams = [sampler.stream(rng) for rng in (1, 2, *np.random.default_rng(1).spawn(2))] + [
        sampler.stream() for _ in range(3)
    ][1:]
    sampler.rvs(1_000_000)
    with ThreadPoolExecutor(3) as pool:
        draws = np.stack(list(pool.map(lambda stream: take(stream, 300_000), streams)), axis=1)
    assert_follows(draws, special.ndtr)
    assert sampler.stats.accepted == 1_000_000


@njit
def first_of(streams):
    return streams[0]


def test_a_stream_keeps_its_function_alive_and_no_longer():
    logpdf = lambda x: -x * x / 2  # noqa: E731
    alive, streams = weakref.ref(logpdf), typed.List([fastars.AutoSampler(logpdf, rng=1).stream()])
    del logpdf
    gc.collect()
    assert_follows(take(first_of(streams), 500_000), special.ndtr)
    del streams
    gc.collect()
    assert alive() is None


@njit
def survive(stream):
    try:
        for _ in range(100_000_000):
            stream.next()
    except Exception:
        return True
    return False


def test_a_stream_raises_its_samplers_errors():
    flaw = [0.0]
    sampler = fastars.ARS(lambda x: -x * x / 2 + flaw[0] * (x > 0.5), rng=1)
    stream = sampler.stream()
    flaw[0] = 1.0
    assert survive(stream)
    for use in (lambda: take(stream, 1), stream.next, sampler.rvs, sampler.stream):
        with pytest.raises(fastars.ConcavityError, match="not log-concave"):
            use()
    with pytest.raises(TypeError, match="cannot be copied"):
        pickle.dumps(stream)


def test_a_stream_goes_on_after_an_exception_in_the_density():
    variates, risk, raised, draws = np.random.default_rng(1), [0.0], 0, []

    def flaky(x):
        if variates.random() < risk[0]:
            raise KeyError("mine")
        return -x * x / 2

    stream, risk[0] = fastars.ARS(flaky, rng=1).stream(), 0.1
    for _ in range(1_000):
        try:
            draws += take(stream, 500).tolist()
        except KeyError:
            raised += 1
    assert raised > 10
    assert_follows(draws, special.ndtr)


def test_a_stream_mends_estimated_bounds():
    sampler = fastars.AutoSampler(hidden(lambda x: -x * x / 2), approximate=True, rng=1)
    bounds = sampler._bounds
    bounds.values = {x: value - 1e-3 * (0.2 < x < 0.3) for x, value in bounds.values.items()}  # so that they fail there
    stream = sampler.stream()
    assert_follows(take(stream, 3_000_000), special.ndtr)
    assert "estimated" in repr(stream)


@pytest.mark.long
def test_a_function_that_takes_a_stream_can_be_cached(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef two(s):\n    return s.next() + s.next()"
    )
    code = """
import warnings; warnings.simplefilter("error")
import fastars, model
print(model.two(fastars.ARS(lambda x: -x * x).stream(1)), sum(model.two.stats.cache_hits.values()))
"""
    first, second = (
        output(start(code, tmp_path, PYTHONPATH=str(PACKAGE.parent), **SAME_CACHE)).split() for _ in range(2)
    )
    assert first[0] == second[0] and (first[1], second[1]) == ("0", "1")


@pytest.mark.parametrize("name", HULLS)
def test_single_draws_come_from_a_stock_that_a_pickle_keeps(name):
    make, cdf = d.SAMPLERS[name]
    sampler = make(1)
    draws = [sampler.rvs() for _ in range(1_000)]
    again = pickle.loads(pickle.dumps(sampler))
    draws += [sampler.rvs() for _ in range(50_000)]
    assert [again.rvs() for _ in range(50_000)] == draws[1_000:]
    assert sampler.stats.accepted == len(set(draws)) == 51_000
    assert_follows(draws, cdf)


def test_a_long_output_is_the_same_at_any_alignment_and_by_either_kind_of_store(monkeypatch):
    size, results = (1 << 21) + 1_003, []
    for offset, streaming in itertools.product(range(9), (False, True)):
        monkeypatch.setattr("fastars._samplers.exact.STREAMING_PAYS", streaming)
        room = np.full(size + 16, -99.0)
        results.append(fastars.ARS(d.normal, rng=1).rvs(out=room[offset : offset + size], workers=2))
        assert (room == -99.0).sum() == 16 and np.array_equal(results[-1], results[0])
    assert stats.kstest(results[1][::10], "norm").pvalue > 1e-6


@pytest.mark.parametrize("size", [63, 64, 71, 255, 256, 263, 264, 519, BLOCK + 5, BLOCK + 64, 2 * BLOCK + 777])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_short_output_is_the_same_at_any_alignment(size, discrete):
    """The sizes are around those of a pass and of a block. A small table has many spare slots to mend."""
    results = []
    for offset in range(9):
        sampler = fastars.ARS(d.normal, rng=1, discrete=discrete)
        sampler.rvs(300)
        room = np.full(size + 16, -99, int if discrete else float)
        results.append(sampler.rvs(out=room[offset : offset + size]).tolist())
        assert (room == -99).sum() == 16 and sampler.stats.accepted == 300 + size
    assert results == results[:1] * 9 and np.all(np.abs(results) < 7)


@pytest.mark.parametrize("name", HULLS)
def test_memory_beyond_a_large_output(name):
    make, out = d.SAMPLERS[name][0], np.empty(1 << 25)
    make(1).rvs(out=out[: 1 << 22])
    tracemalloc.start()
    make(1).rvs(out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
