"""Interleaved timing, and tables."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np


class Times(dict[str, list[float]]):
    """Seconds per unit of work, for each job and round."""

    def median(self, name: str) -> float:
        return statistics.median(self[name])

    def ratio(self, slow: str, fast: str) -> float:
        """The median of the ratios within each round, which a slow spell of the machine leaves alone."""
        return statistics.median(a / b for a, b in zip(self[slow], self[fast], strict=True))

    def fastest(self, names: Iterable[str]) -> str:
        return min(names, key=self.median)


def race(jobs: Mapping[str, tuple[Callable[[], Any], float]], rounds: int = 11, warm_up: bool = True) -> Times:
    """Time each (job, units of work) once in every round, after one round of warming up."""
    times = Times({name: [] for name in jobs})
    for turn in range(-warm_up, rounds):
        for name, (job, units) in jobs.items():
            start = perf_counter()
            job()
            if turn >= 0:
                times[name].append((perf_counter() - start) / units)
    return times


def two_threads(job: Callable[[int], Any]) -> list[float]:
    """The gain of `job(2)` over `job(1)`, and that of NumPy's uniforms, which shows whether a second core was free."""
    rngs, halves = np.random.default_rng(1).spawn(2), np.empty((2, 1 << 23))

    def control(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda rng, half: rng.random(out=half), rngs, halves))

    jobs = {"job": job, "control": control}
    times = race({f"{name} {n}": (partial(run, n), 1) for name, run in jobs.items() for n in (1, 2)}, 31)
    return [times.ratio(f"{name} 1", f"{name} 2") for name in jobs]


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
