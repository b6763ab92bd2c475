"""Draws as a lazy Dask array."""

import copy
import functools
import hashlib
import math
import pickle
import threading
from typing import Any

import numpy as np

from .._runtime.arguments import Array, require

_loading = threading.Lock()


def lazy_draws(
    sampler: Any, shape: tuple[int, ...], chunks: Any, rng: np.random.Generator, each: tuple[int, ...] = ()
) -> Any:
    """Every chunk starts from the same refined copy of the sampler, so no scheduler can change its draws.

    `each` is the shape of one draw.
    """
    array, dask = require("dask.array", "dask"), require("dask", "dask")
    chunks = (*array.core.normalize_chunks(chunks, shape, dtype=np.dtype((sampler._dtype, each))), *zip(each))
    ready = copy.copy(sampler)
    ready._exclusively(ready._plan, math.prod(shape))
    stored = pickle.dumps(ready)
    entropy = rng.integers(1 << 32, size=5).tolist()
    token = hashlib.sha256(stored + repr((entropy, chunks)).encode()).hexdigest()[:32]
    shared = dask.delayed(stored, name=f"sampler-{token}", traverse=False)  # once in the graph, not in each task
    return array.map_blocks(
        _draw_chunk,
        shared,
        tuple(entropy),
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), sampler._dtype),
        name=f"fastars-{token}",
    )


@functools.lru_cache(maxsize=8)
def _load(stored: bytes) -> Any:
    """One copy in each process, so that a density stored by value is compiled once."""
    return pickle.loads(stored)


def _draw_chunk(stored: bytes, entropy: tuple[int, ...], block_info: Any = None) -> Array:
    chunk = block_info[None]
    seed = np.random.SeedSequence(list(entropy), spawn_key=tuple(map(int, chunk["chunk-location"])))
    with _loading:
        template = _load(stored)
    sampler = copy.copy(template)
    return sampler.rvs(out=np.empty(chunk["chunk-shape"], sampler._dtype), rng=seed)
