import os
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numba import njit
from scipy import special

import fastars

from .. import densities as d
from ..oracle import assert_follows


@pytest.mark.parametrize("name", d.EXACT)
def test_any_scheduler_gives_the_same_independent_draws(name):
    make, cdf = d.SAMPLERS[name]
    lazy = make(0).to_dask(10 << 15, chunks=1 << 15, rng=1)
    draws = lazy.compute(scheduler="synchronous")
    np.testing.assert_array_equal(lazy.compute(scheduler="threads"), draws)
    np.testing.assert_array_equal(lazy[70_000:70_010], draws[70_000:70_010])
    assert np.unique(draws).size == draws.size
    assert_follows(draws, cdf)


def test_shapes_laziness_and_streams():
    sampler = fastars.ARS(d.normal, rng=1)
    assert sampler.to_dask(1e12).shape == (10**12,)
    assert sampler.stats.accepted == 0
    first, second = (sampler.to_dask((5, 7), chunks=(2, 3)) for _ in range(2))
    assert first.chunks == ((2, 2, 1), (3, 3, 1)) and first.dtype == float
    assert np.unique([first.compute(), second.compute()]).size == 70
    assert sampler.to_dask(0).compute().shape == (0,)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def _bindings():
    return fastars._runtime.density._binder.cache_info().misses


@pytest.mark.long
def test_a_cluster_compiles_once_in_each_worker(client):
    lazy = fastars.ARS(njit(lambda x: -x * x / 2)).to_dask(4_000_000, chunks=100_000, rng=1)
    draws = client.compute(lazy).result()
    np.testing.assert_array_equal(draws, lazy.compute(scheduler="synchronous"))
    assert_follows(draws, special.ndtr)
    assert list(client.run(_bindings).values()) == [1, 1]


def _die_once(chunk, flag, block_id=None):
    time.sleep(0.02)
    if block_id == (20,) and not flag.exists():
        flag.touch()
        os._exit(1)
    return chunk


def test_a_worker_lost_midway_changes_nothing(client, tmp_path):
    lazy = fastars.ARS(d.normal).to_dask(400_000, chunks=10_000, rng=1)
    risky = lazy.map_blocks(_die_once, tmp_path / "died", meta=np.empty(0))
    np.testing.assert_array_equal(client.compute(risky).result(), lazy.compute(scheduler="synchronous"))
    assert (tmp_path / "died").exists()
