"""Rows that carry their own data, and the tape on many rows of data. BASE_COMMIT names an earlier fastars to beat."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from math import exp, inf, log1p

import numpy as np
from numba import njit

import fastars
from fastars._runtime.threads import Poll
from fastars._tapes.tape import Pointwise, Tape
from fastars._trace.tracing import trace_function

from .formulas import dispersion_jobs
from .history import race_commits
from .timing import race, show

Job = Callable[[], object]
_GRID, _CALLS = 500, 200


@njit
def _logistic_loop(b: float, x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(x.size):
        eta = b * x[i]
        total += y[i] * eta - max(eta, 0.0) - log1p(exp(-abs(eta)))
    return total


def one_point() -> None:
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=1_000), rng.integers(0, 2, 1_000) * 1.0
    formula = trace_function(lambda b: np.sum(y * b * x - np.logaddexp(0, b * x)), (), (-inf, inf))
    program, place = Pointwise(Tape(formula.nodes), Poll()), np.empty(1)

    def by_tape() -> None:
        for _ in range(_CALLS):
            place[0] = 0.7
            program.values(place)

    jobs = {"tape": by_tape, "loop": lambda: [_logistic_loop(0.7, x, y) for _ in range(_CALLS)]}
    times = race({name: (job, _CALLS * x.size) for name, job in jobs.items()})
    row = [times.median("tape") * 1e9, times.ratio("loop", "tape")]
    show("One point on 1,000 logistic rows", ["ns a row", "Times faster than a numba loop"], [row])


def dispersion() -> None:
    commit, results = race_commits(dispersion_jobs, "d3a9966")
    times = results["dispersion"]
    row = [times.median("now") * 1e3, times.ratio("then", "now")]
    show("A negative binomial's dispersion from 1,000 rows", ["ms a draw", f"Times faster than {commit}"], [row])


def _by_grid(on_grid: Callable[[np.ndarray, np.ndarray], np.ndarray], window: tuple[float, float], count: int) -> None:
    """What people do in NumPy, which is only approximate."""
    x, rng = np.linspace(*window, _GRID), np.random.default_rng(1)
    for first in range(0, count, 200):
        values = on_grid(x, np.arange(first, min(first + 200, count)))
        total = np.exp(values - values.max(axis=1, keepdims=True)).cumsum(axis=1)
        x[(total < rng.random((len(total), 1)) * total[:, -1:]).sum(axis=1)]


def examinees(count: int, size: int) -> tuple[Job, Job]:
    rng = np.random.default_rng(1)
    slope, shift = rng.uniform(0.5, 2.5, size), rng.normal(size=size)
    right = rng.random((count, size)) < 0.2 + 0.8 / (1 + np.exp(-slope * rng.normal(size=(count, 1)) - shift))

    def logpdf(t, i):
        p = 0.2 + 0.8 / (1 + np.exp(-slope * t - shift))
        return np.sum(np.log(np.where(right[i], p, 1 - p))) - t * t / 2

    def on_grid(t, rows):
        p = 0.2 + 0.8 / (1 + np.exp(-slope * t[:, None] - shift))
        return np.array([np.log(np.where(right[i], p, 1 - p)).sum(axis=1) for i in rows]) - t * t / 2

    return partial(fastars.draw_each, logpdf, np.arange(count), rng=1), partial(_by_grid, on_grid, (-6, 6), count)


def mixtures(count: int, size: int) -> tuple[Job, Job]:
    rng = np.random.default_rng(1)
    weight, mean, sd = (
        rng.uniform(0.1, 1, (count, size)),
        rng.uniform(0.5, 5.5, (count, size)),
        rng.uniform(0.03, 0.3, (count, size)),
    )

    def logpdf(z, i):
        return np.log(np.sum(weight[i] / sd[i] * np.exp(-(((z - mean[i]) / sd[i]) ** 2) / 2)))

    def on_grid(z, i):
        parts = (
            (weight[i, k] / sd[i, k])[:, None] * np.exp(-(((z - mean[i, k, None]) / sd[i, k, None]) ** 2) / 2)
            for k in range(size)
        )
        return np.log(sum(parts) + 1e-300)

    return partial(fastars.draw_each, logpdf, np.arange(count), domain=(0, 6), rng=1), partial(
        _by_grid, on_grid, (0, 6), count
    )


def groups(count: int, size: int) -> tuple[Job, Job]:
    rng = np.random.default_rng(1)
    group = np.sort(rng.integers(0, count, count * size))
    y = rng.normal(0, 3, count)[group] + rng.standard_t(2, group.size)
    parts = np.split(y, np.searchsorted(group, np.arange(1, count)))

    def logpdf(u, j):
        return -1.5 * np.sum(np.log1p((y[group == j] - u) ** 2 / 2)) - u * u / 18

    def on_grid(u, rows):
        return np.array([-1.5 * np.log1p((parts[j][:, None] - u) ** 2 / 2).sum(axis=0) for j in rows]) - u * u / 18

    return partial(fastars.draw_each, logpdf, np.arange(count), rng=1), partial(_by_grid, on_grid, (-20, 20), count)


def _peak(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def own_data() -> None:
    rows = []
    for make, count, size in ((mixtures, 10_000, 3), (groups, 5_000, 6), (examinees, 2_000, 60)):
        (ours, grid), more, longer = make(count, size), make(10 * count, size)[0], make(count, 10 * size)[0]
        times = race(
            {name: (job, count) for name, job in {"ours": ours, "grid": grid, "more": more, "longer": longer}.items()},
            3,
        )
        growth = [
            times.ratio("more", "ours"),
            _peak(more) / _peak(ours),
            times.ratio("longer", "ours"),
            _peak(longer) / _peak(ours),
        ]
        rows.append(
            [f"{count:,} {make.__name__} of {size}", times.median("ours") * 1e6, times.ratio("grid", "ours"), *growth]
        )
    header = [
        "Rows",
        "µs a row",
        "Times faster than a grid",
        "10 times the rows: time",
        "Memory",
        "10 times the data: time",
        "Memory",
    ]
    show("Rows with their own data", header, rows)


def main() -> None:
    one_point()
    dispersion()
    own_data()
