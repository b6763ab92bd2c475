"""Many draws from one density."""

import contextlib
import itertools
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numba import njit

import fastars

from .densities import DENSITIES, Density
from .timing import race, show, two_threads

DRAWS = 1 << 21
_BASELINE_DRAWS = 1 << 14
_SIZES = [10**power for power in range(8)]


def drawing_jobs(density: Density, size: int = DRAWS) -> dict[str, tuple[Callable[[], Any], float]]:
    """Samplers that are set up and adapted already."""
    rng, out = np.random.default_rng(1), np.empty(size)
    ars, tdr, pinv, python = density.ars(rng), density.scipy_tdr(rng), density.scipy_pinv(rng), density.python_ars()
    python.rvs(100_000)
    return {
        "fastars": (lambda: ars.rvs(out=out), size),
        "fastars, a new array": (lambda: ars.rvs(size), size),
        "SciPy TDR": (lambda: tdr.rvs(size), size),
        "SciPy PINV": (lambda: pinv.rvs(size), size),
        "NumPy uniform": (lambda: rng.random(out=out), size),
        "pure Python": (lambda: python.rvs(_BASELINE_DRAWS), _BASELINE_DRAWS),
    }


def _vectorised_peers(out: np.ndarray) -> dict[str, Callable[[], Any]]:
    """Normal and gamma(3) variates from the optional packages randompack and mkl-random."""
    peers: dict[str, Callable[[], Any]] = {}
    with contextlib.suppress(ImportError):
        pack = import_module("randompack").Rng()
        peers |= {
            "randompack normal": lambda: pack.normal(out=out),
            "randompack gamma": lambda: pack.gamma(shape=3.0, out=out),
        }
    with contextlib.suppress(ImportError):
        mkl = import_module("mkl_random")
        state = getattr(mkl, "MKLRandomState", mkl.RandomState)(1, brng="SFMT19937")
        peers |= {
            "mkl normal": lambda: state.standard_normal(out.size),
            "mkl gamma": lambda: state.standard_gamma(3.0, out.size),
        }
    return peers


def drawing() -> None:
    rows = []
    for density in DENSITIES:
        times = race(drawing_jobs(density), 21)
        scipy = times.fastest(["SciPy TDR", "SciPy PINV"])
        ratios = [times.ratio(peer, "fastars") for peer in (scipy, "NumPy uniform", "pure Python")]
        large = race(
            {name: job for name, job in drawing_jobs(density, 1 << 25).items() if name in ("fastars", scipy)}, 3
        )
        rows.append(
            [
                density.name,
                times.median("fastars") * 1e9,
                *ratios,
                large.ratio(scipy, "fastars"),
                times.ratio(scipy, "fastars, a new array"),
            ]
        )
    show(
        "Drawing: rvs(out=) of 2^21 draws on one thread, and how many times faster that is",
        [
            "Density",
            "ns per draw",
            "SciPy's faster",
            "NumPy uniform",
            "Pure Python",
            "SciPy's faster, at 2^25",
            "With rvs(n)",
        ],
        rows,
    )


def vectorised() -> None:
    rows = []
    for size in (DRAWS, 1 << 25):
        out, normal, gamma = np.empty(size), DENSITIES[0].ars(1), DENSITIES[2].ars(1)
        peers = _vectorised_peers(out)
        ours = {"normal": partial(normal.rvs, out=out), "gamma": partial(gamma.rvs, out=out)}
        times = race({name: (job, size) for name, job in (ours | peers).items()}, 21 if size == DRAWS else 5)
        rows += [[name, size, times.median(name) * 1e9, times.ratio(name, name.split()[1])] for name in peers]
    show("Vectorised generators of one distribution", ["Peer", "Draws", "ns per draw", "fastars is faster by"], rows)
    if not rows:
        print("These peers are optional: pip install randompack mkl-random")


@njit
def _sum_stream(stream: Any, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += stream.next()
    return total


@njit
def _sum_normals(rng: Any, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += rng.standard_normal()
    return total


def one_at_a_time() -> None:
    rng, calls = np.random.default_rng(1), range(20_000)
    sampler, tdr = DENSITIES[0].ars(rng), DENSITIES[0].scipy_tdr(rng)
    stream = sampler.stream()
    jobs = {
        "stream.next(), compiled": (partial(_sum_stream, stream, DRAWS), DRAWS),
        "rng.standard_normal(), compiled": (partial(_sum_normals, rng, DRAWS), DRAWS),
        "rvs() from Python": (lambda: [sampler.rvs() for _ in calls], len(calls)),
        "SciPy TDR's rvs()": (lambda: [tdr.rvs() for _ in calls], len(calls)),
    }
    times, names = race(jobs, 21), list(jobs)
    rows = [[ours, times.median(ours) * 1e9, peer, times.ratio(peer, ours)] for ours, peer in (names[:2], names[2:])]
    show("One normal draw at a time", ["Call", "ns", "Peer", "Times faster"], rows)


def setup_jobs(density: Density, size: int) -> dict[str, tuple[Callable[[], Any], float]]:
    """Each job makes one new sampler from a seed and draws from it, so that the two calls alternate."""
    seeds, functions = itertools.count(), density.with_args
    return {
        "fastars": (lambda: fastars.ARS(*functions, args=(0.0,), domain=density.domain, rng=next(seeds)).rvs(size), 1),
        "SciPy TDR": (lambda: density.scipy_tdr(np.random.default_rng(next(seeds))).rvs(size), 1),
    }


def setup() -> None:
    rows = []
    for density in DENSITIES:
        races = [race(setup_jobs(density, size), 201 if size < 10**5 else 11) for size in _SIZES]
        ratios = [times.ratio("SciPy TDR", "fastars") for times in races]
        rows.append([density.name, races[0].median("fastars") * 1e6, *ratios])
    show(
        "Set-up plus n draws, compiled already: how many times faster than SciPy's TDR",
        ["Density", "µs at n = 1", *(f"10^{power}" for power in range(len(_SIZES)))],
        rows,
    )


def mean_evaluations(density: Density, size: int, slopes: bool) -> float:
    samplers = [density.ars(seed, slopes) for seed in range(20)]
    for sampler in samplers:
        sampler.rvs(size)
    return float(np.mean([sampler.stats.evaluations for sampler in samplers]))


def extra_megabytes(make: Callable[[], Any], size: int, workers: int = 1) -> float:
    """The peak of traced memory for set-up and drawing, less the output. Kernels allocate nothing."""
    make().rvs(1 << 17, workers=workers)
    tracemalloc.start()
    output = make().rvs(size, workers=workers).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - output) / 1e6


def _threads_row(density: Density) -> list[Any]:
    ars, out = density.ars(1), np.empty(1 << 25)
    return [density.name, *two_threads(lambda workers: ars.rvs(out=out, workers=workers))]


def threads() -> None:
    show(
        "Two threads against one, at 2^25 draws", ["Density", "fastars", "NumPy uniform"], map(_threads_row, DENSITIES)
    )


def resources() -> None:
    rows = [
        [
            density.name,
            *(mean_evaluations(density, size, slopes) for slopes in (True, False) for size in (10**3, 10**6)),
            *(extra_megabytes(lambda density=density: density.ars(1), size) for size in (10**7, 10**8)),
        ]
        for density in DENSITIES
    ]
    show(
        "Mean evaluations, and MB beyond the output",
        ["Density", "Slopes, 10^3", "10^6", "Chords, 10^3", "10^6", "MB, 10^7", "10^8"],
        rows,
    )


def main() -> None:
    drawing()
    vectorised()
    one_at_a_time()
    setup()
    resources()
    threads()
