"""The progress bar, and a mean over 10^10 draws on a local Dask cluster."""

import contextlib
import copy
import io
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .densities import DENSITIES
from .timing import race, show

_DRAWS, _CHUNK = 10**10, 1 << 24  # the chunk is Dask's default, 128 MiB


def progress() -> None:
    sampler, out = DENSITIES[0].ars(1), np.empty(10**8)
    with contextlib.redirect_stderr(io.StringIO()):
        times = race({str(bar): (lambda bar=bar: sampler.rvs(out=out, progress=bar), 1) for bar in (False, True)}, 61)
    print(f"\nprogress=True adds {100 * (times.ratio('True', 'False') - 1):.1f}% to 10^8 draws")


def _megabytes(field: str) -> float:
    """This process's resident memory, "VmRSS", or its peak, "VmHWM". Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1.024e-3


def _on_threads(sampler: Any) -> float:
    def total(start: int) -> float:
        return copy.copy(sampler).rvs(min(_CHUNK, _DRAWS - start), rng=start).sum()

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(total, range(0, _DRAWS, _CHUNK))) / _DRAWS


def cluster() -> None:
    from distributed import Client, LocalCluster

    sampler = DENSITIES[0].ars(1)
    sampler.rvs(10**8)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as workers, Client(workers) as client:
        sampler.to_dask(10**6, chunks=10**4).mean().compute()
        before = client.run(_megabytes, "VmRSS")
        jobs = {
            "Dask": (lambda: sampler.to_dask(_DRAWS, chunks=_CHUNK).mean().compute(), _DRAWS),
            "threads": (lambda: _on_threads(sampler), _DRAWS),
        }
        times = race(jobs, 3, warm_up=False)
        growth = max(peak - before[worker] for worker, peak in client.run(_megabytes, "VmHWM").items())
    show(
        "The mean of 10^10 draws: two worker processes against two local threads",
        ["Dask, s", "Threads, s", "Dask's throughput, %", "A worker's growth, chunks"],
        [
            [
                *(times.median(name) * _DRAWS for name in jobs),
                100 * times.ratio("threads", "Dask"),
                growth / (8e-6 * _CHUNK),
            ]
        ],
    )


def main() -> None:
    for package, suite in (("tqdm", progress), ("distributed", cluster)):
        if find_spec(package):
            suite()
        else:
            print(f"\n{package} is not installed, so its benchmark is skipped: pip install {package}")
