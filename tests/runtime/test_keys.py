"""The keys are those of `numpy.random.default_rng`."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastars
from fastars._runtime.keys import Keys

from .. import densities as d


def test_keys_match_numpy():
    rng = np.random.default_rng(1)
    seeds = [int.from_bytes(rng.bytes(length)) for length in range(1, 20) for _ in range(50)]
    seeds += [2**bits + step for bits in (0, 31, 32, 63, 64, 96, 127, 128) for step in (-1, 0)]
    for seed in [*seeds, np.int64(3), True, [1, 2], np.random.SeedSequence(5)]:
        keys = Keys(seed)
        np.testing.assert_array_equal([keys.next() for _ in range(3)], np.random.default_rng(seed).random((3, 3)))


def test_no_seed_gives_new_keys():
    assert len({tuple(Keys(None).next()) for _ in range(100)}) == 100


@pytest.mark.parametrize("calls", range(3))
@pytest.mark.parametrize("seed", [7, None])
def test_a_copy_goes_on_from_the_same_key(seed, calls):
    sampler = fastars.ARS(d.normal, rng=seed)
    earlier = [sampler.rvs(500)[0] for _ in range(calls)]
    later = copy.copy(sampler).rvs(500)
    np.testing.assert_array_equal(later, sampler.rvs(500))
    assert later[0] not in earlier


def test_threads_never_share_a_key():
    barrier, all_keys = threading.Barrier(4), [Keys(seed) for seed in range(300)]

    def take(directly):
        return [(barrier.wait(), (keys.next() if directly else keys.generator.random(3))[0])[1] for keys in all_keys]

    with ThreadPoolExecutor(4) as pool:
        assert np.unique(list(pool.map(take, [True, False] * 2))).size == 1_200
