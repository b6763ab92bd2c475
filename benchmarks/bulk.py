"""Many draws from one density."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from .densities import DENSITIES, Density
from .timing import race, show, two_threads

DRAWS = 1 << 21
_BASELINE_DRAWS = 1 << 14
_SIZES = [10**power for power in range(8)]


def drawing_jobs(density: Density) -> dict[str, tuple[Callable[[], Any], float]]:
    """Samplers that are set up and adapted already."""
    rng, out = np.random.default_rng(1), np.empty(DRAWS)
    ars, tdr, pinv, python = density.ars(rng), density.scipy_tdr(rng), density.scipy_pinv(rng), density.python_ars()
    python.rvs(100_000)
    return {
        "fastars": (lambda: ars.rvs(out=out), DRAWS),
        "SciPy TDR": (lambda: tdr.rvs(DRAWS), DRAWS),
        "SciPy PINV": (lambda: pinv.rvs(DRAWS), DRAWS),
        "NumPy uniform": (lambda: rng.random(out=out), DRAWS),
        "pure Python": (lambda: python.rvs(_BASELINE_DRAWS), _BASELINE_DRAWS),
    }


def drawing() -> None:
    rows = []
    for density in DENSITIES:
        times = race(drawing_jobs(density), 21)
        scipy = times.fastest(["SciPy TDR", "SciPy PINV"])
        ratios = [times.ratio(peer, "fastars") for peer in (scipy, "NumPy uniform", "pure Python")]
        rows.append([density.name, times.median("fastars") * 1e9, *ratios])
    show(
        "Drawing: rvs(out=) of 2^21 draws on one thread, and how many times faster that is",
        ["Density", "ns per draw", "SciPy's faster", "NumPy uniform", "Pure Python"],
        rows,
    )


def setup_jobs(density: Density, size: int) -> dict[str, tuple[Callable[[], Any], float]]:
    """Each job makes new samplers from a seed, and draws from them."""
    repeats = max(1, min(30, 100_000 // size))

    def repeated(make: Callable[[int], Any]) -> tuple[Callable[[], Any], float]:
        return lambda: [make(seed).rvs(size)[0] for seed in range(repeats)], repeats

    return {
        "fastars": repeated(density.ars),
        "SciPy TDR": repeated(lambda seed: density.scipy_tdr(np.random.default_rng(seed))),
    }


def setup() -> None:
    rows = []
    for density in DENSITIES:
        races = [race(setup_jobs(density, size), 9) for size in _SIZES]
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
    setup()
    resources()
    threads()
