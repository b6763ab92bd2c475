"""One draw from each of many densities. SEEDS_DATA may name a data file for the Seeds model."""

import os
import random
from collections.abc import Callable
from math import exp, inf
from pathlib import Path
from statistics import median
from time import perf_counter
from types import FunctionType
from typing import Any

import numpy as np
from numba import njit

import fastars
from examples import seeds

from . import jags, unuran
from .baseline import PythonARS
from .timing import race, show, two_threads

_DRAWS, _BASELINE_DRAWS, _SWEEPS = 35_000, 1_400, 40_000
# Gilks and Wild (1992), Table 1: the starts, and the mean evaluations for one standard normal draw.
_TABLE = {(-0.5, 0.5): 3.1, (-1, 1): 2.8, (-2, 2): 3.3, (-5, 5): 4.4, (-10, 10): 5.1, (-9, 1): 4.3, (-6, 4): 4.4}


@njit
def log_rate(x: float, y: float, m: float) -> tuple[float, float]:
    rate = exp(x)
    return y * x - rate - (x - m) ** 2 / 2, y - rate - (x - m)


def plain_log_rate(x: float, y: float, m: float) -> float:
    return y * x - np.exp(x) - (x - m) ** 2 / 2


def without_slope(function: Any) -> Any:
    return njit(lambda x, *args: function(x, *args)[0])


@njit
def _sweep(logpdf: Any, ys: np.ndarray, ms: np.ndarray, out: np.ndarray, rng: Any, work: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = fastars.draw(logpdf, rng, (ys[i], ms[i]), work=work)


def parameters(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(size) % 7.0, np.random.default_rng(0).uniform(-0.5, 0.5, size)


def draw_jobs() -> dict[str, tuple[Callable[[], Any], float]]:
    rng, out, (ys, ms) = np.random.default_rng(1), np.empty(_DRAWS), parameters(_DRAWS)
    work, chords, plain, source = fastars.workspace(), without_slope(log_rate), log_rate.py_func, random.Random(1)
    many = parameters(10**6)
    pairs = list(zip(ys.tolist(), ms.tolist(), strict=True))[:_BASELINE_DRAWS]

    def python() -> list[float]:  # from starts on either side of every mode
        return [
            PythonARS(lambda x, y=y, m=m: plain(x, y, m), (-1.0, 1.8), (-inf, inf), source).draw() for y, m in pairs
        ]

    peers = {name: (lambda fill=fill: fill(ys, ms, out), _DRAWS) for name, fill in unuran.samplers(rng).items()}
    return {
        "fastars": (lambda: _sweep(log_rate, ys, ms, out, rng, work), _DRAWS),
        **peers,
        "pure Python": (python, _BASELINE_DRAWS),
        "fastars without slopes": (lambda: _sweep(chords, ys, ms, out, rng, work), _DRAWS),
        "draw_each": (lambda: fastars.draw_each(log_rate, (ys, ms), rng=rng), _DRAWS),
        "draw_each, 10^6 elements": (lambda: fastars.draw_each(log_rate, many, rng=rng), 10**6),
        "draw_each without slopes": (lambda: fastars.draw_each(chords, (ys, ms), rng=rng), _DRAWS),
        "draw_each, plain function": (lambda: fastars.draw_each(plain_log_rate, (ys, ms), rng=rng), _DRAWS),
        "draw from Python": (lambda: [fastars.draw(log_rate, rng, pair, work=work) for pair in pairs], _BASELINE_DRAWS),
    }


def per_draw() -> None:
    times = race(draw_jobs(), 31)
    peer = times.fastest([name for name in times if name.startswith("UNU.RAN")] or ["pure Python"])
    rows = [[name, times.median(name) * 1e9, times.ratio(peer, name)] for name in times]
    show(
        "One draw from each y*x - exp(x) - (x - m)²/2",
        ["Sampler", "ns per draw", "Times faster than the best peer"],
        rows,
    )
    if not any(name.startswith("UNU.RAN") for name in times):
        print(unuran.MISSING)


def effective_size(chain: np.ndarray) -> float:
    """The least over the columns, by Geyer's initial positive sequence."""
    sizes = []
    for column in chain.T:
        spectrum = np.abs(np.fft.rfft(column - column.mean(), 2 * column.size)) ** 2
        covariances = np.fft.irfft(spectrum)[: column.size // 2 * 2]
        pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
        sizes.append(column.size / (2 * pairs[: np.argmax(pairs <= 0)].sum() - 1))
    return min(sizes)


def seeds_model() -> None:
    rng, path = np.random.default_rng(1), os.environ.get("SEEDS_DATA")
    data = seeds.load(Path(path) if path else None, rng)
    # The same sampler, with its two conditionals replaced.
    names = vars(seeds) | {name: without_slope(getattr(seeds, name)) for name in ("effect", "coefficient")}
    variants = {
        "fastars": seeds.gibbs,
        "fastars without slopes": njit(FunctionType(seeds.gibbs.py_func.__code__, names)),
    }
    rates: dict[str, list[float]] = {}
    evaluations = {}
    for turn in range(1, 6):
        for name, gibbs in variants.items():
            gibbs(*data, 100, rng)
            start = perf_counter()
            chain, evaluations[name] = gibbs(*data, _SWEEPS, rng)
            seconds = perf_counter() - start
            rates.setdefault(name, []).append(effective_size(chain[500:]) / seconds)
        for name, glm in {"JAGS": False, "JAGS with its glm module": True}.items() if jags.available() else ():
            chain, seconds = jags.seeds(*data, _SWEEPS, turn, glm)
            rates.setdefault(name, []).append(effective_size(chain) / seconds)
    show(
        f"Seeds, {'from SEEDS_DATA' if path else 'simulated'}: effective samples of the slowest parameter",
        ["Sampler", "Per second", "fastars over it", "Evaluations per draw"],
        [
            [name, median(own), median(np.divide(rates["fastars"], own)), evaluations.get(name, "")]
            for name, own in rates.items()
        ],
    )
    if not jags.available():
        print(jags.MISSING)


@njit
def _normal(x: float) -> tuple[float, float]:
    return -x * x / 2, -x


@njit
def _mean_evaluations(start: tuple[float, float], rng: Any) -> float:
    work = fastars.workspace()
    for _ in range(200_000):
        fastars.draw(_normal, rng, start=start, work=work)
    return fastars.evaluations(work) / 200_000


def paper_table() -> None:
    rng = np.random.default_rng(1)
    ours = [_mean_evaluations((float(left), float(right)), rng) for left, right in _TABLE]
    header = ["Starts", *(f"{left}, {right}" for left, right in _TABLE)]
    show("Mean evaluations for one normal draw", header, [["Gilks and Wild", *_TABLE.values()], ["fastars", *ours]])


def each() -> None:
    args = parameters(10**6)

    def job(workers: int = 1) -> None:
        fastars.draw_each(log_rate, args, rng=1, workers=workers)

    show(
        "draw_each, 10^6 elements",
        ["ns per draw", "Two threads against one", "The same for NumPy uniform"],
        [[race({"one": (job, 10**6)}).median("one") * 1e9, *two_threads(job)]],
    )


def main() -> None:
    per_draw()
    seeds_model()
    paper_table()
    each()
