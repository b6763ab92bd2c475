"""One draw for each row of a family of any shape, from the plain formula and with set-up included."""

from collections.abc import Callable
from functools import partial
from math import inf, nan, pi
from typing import Any

import numpy as np
from numba import njit
from scipy import stats

import fastars

from .gibbs import log_rate, parameters, plain_log_rate
from .history import Jobs, race_commits
from .timing import race, show

_ROWS, _FEW, _SINGLE = 10**6, 20_000, 200
_rng = np.random.default_rng(1)


def decades(lower: float, upper: float, size: int = _ROWS) -> np.ndarray:
    return np.exp(_rng.uniform(np.log(lower), np.log(upper), size))


def student(x: float, v: float) -> float:
    return -(v + 1) / 2 * np.log1p(x * x / v)


def named_families() -> dict[
    str, tuple[Callable[..., Any], tuple[np.ndarray, ...], dict[str, Any], Callable[..., Any]]
]:
    """The formula, the rows, the options and NumPy's own sampler."""
    return {
        "Student t": (student, (decades(0.5, 50),), {}, _rng.standard_t),
        "Zipf": (
            lambda k, s: -s * np.log(k),
            (_rng.uniform(1.8, 4, _ROWS),),
            {"domain": (1, inf), "discrete": True},
            _rng.zipf,
        ),
        "von Mises": (
            lambda x, mu, k: k * np.cos(x - mu),
            (_rng.uniform(-pi, pi, _ROWS), decades(0.1, 40)),
            {"domain": (-pi, pi)},
            _rng.vonmises,
        ),
        "Gamma": (
            lambda x, a, rate: (a - 1) * np.log(x) - rate * x,
            (decades(0.1, 1e3), decades(1e-6, 1e6)),
            {"domain": (0, inf)},
            lambda a, rate: _rng.gamma(a, 1 / rate),
        ),
        "Beta": (stats.beta.logpdf, (decades(0.5, 200), decades(0.5, 200)), {"domain": (0, 1)}, _rng.beta),
    }


def against_numpy() -> None:
    rows = []
    for name, (logpdf, columns, options, peer) in named_families().items():
        ours = partial(fastars.draw_each, logpdf, columns, rng=_rng, **options)
        times = race({"fastars": (ours, _ROWS), "NumPy": (partial(peer, *columns), _ROWS)}, 9)
        rows.append([name, times.median("fastars") * 1e9, times.median("NumPy") * 1e9, times.ratio("NumPy", "fastars")])
    show("10^6 rows of distinct parameters", ["Family", "ns per draw", "NumPy's own", "Times faster"], rows)


def many_parameters() -> None:
    families: dict[str, tuple[Callable[..., Any], tuple[np.ndarray, ...], tuple[float, float]]] = {
        "Generalised inverse Gaussian": (
            lambda x, p, a, b: (p - 1) * np.log(x) - (a * x + b / x) / 2,
            (_rng.uniform(-2, 2, _FEW), decades(0.01, 100, _FEW), decades(1e-4, 100, _FEW)),
            (0, inf),
        ),
        "t likelihood, normal prior": (
            lambda x, y, s, m, v: student((y - x) / s, v) - (x - m) ** 2 / 2,
            (_rng.normal(0, 4, _FEW), decades(0.2, 2, _FEW), _rng.normal(0, 2, _FEW), _rng.uniform(1, 8, _FEW)),
            (-inf, inf),
        ),
    }
    rows = []
    for name, (logpdf, columns, domain) in families.items():
        single = [
            partial(fastars.sample, logpdf, args=row, domain=domain, rng=_rng) for row in zip(*columns, strict=True)
        ]
        jobs: Any = {
            "each": (partial(fastars.draw_each, logpdf, columns, domain=domain, rng=_rng), _FEW),
            "sample": (lambda single=single: [call() for call in single[:_SINGLE]], _SINGLE),
        }
        times = race(jobs, 5)
        rows.append([name, times.median("each") * 1e6, times.median("sample") * 1e6, times.ratio("sample", "each")])
    show("20,000 rows", ["Family", "µs per draw", "One sample a row", "Times faster"], rows)


@njit
def _from_stream(stream: Any, vs: np.ndarray) -> float:
    total = 0.0
    for v in vs:
        total += stream.next(v)
    return total


@njit
def _from_numpy(rng: Any, vs: np.ndarray) -> float:
    total = 0.0
    for v in vs:
        total += rng.standard_t(v)
    return total


def _from_new_stream(vs: np.ndarray) -> float:
    return _from_stream(fastars.FamilySampler(student, rng=_rng).stream(), vs)


def streams() -> None:
    vs = decades(0.5, 50)
    times = race(
        {"fastars": (partial(_from_new_stream, vs), _ROWS), "NumPy": (partial(_from_numpy, _rng, vs), _ROWS)}, 9
    )
    row = [times.median("fastars") * 1e9, times.median("NumPy") * 1e9, times.ratio("NumPy", "fastars")]
    show("Student t in a compiled loop, from a new stream", ["ns per draw", "rng.standard_t", "Times faster"], [row])


def jobs() -> Jobs:
    """Those above, for a process that has imported the fastars of any commit."""
    made: Jobs = {
        name: partial(fastars.draw_each, logpdf, columns, rng=_rng, **options)
        for name, (logpdf, columns, options, _) in named_families().items()
    }
    return made | {"Student t from a new stream": partial(_from_new_stream, decades(0.5, 50))}


def against_commit() -> None:
    commit, results = race_commits(jobs, "d3a9966", 41)
    rows = [[name, times.ratio("then", "now")] for name, times in results.items()]
    show("10^6 rows of distinct parameters", ["Family", f"Times faster than {commit}"], rows)


def special_rows() -> None:
    def logpdf(x: float, y: float, s: float) -> float:
        return student(x / s, 3.0) + (0.0 if np.isnan(y) else -((y - x) ** 2) / 2)

    y, s, odd = _rng.normal(size=_ROWS), decades(0.5, 2), _rng.random(_ROWS) < 0.1
    columns = {"None": (y, s), "Missing y": (np.where(odd, nan, y), s), "Infinite s": (y, np.where(odd, inf, s))}
    times = race({name: (partial(fastars.draw_each, logpdf, each, rng=_rng), _ROWS) for name, each in columns.items()})
    rows = [[name, times.median(name) * 1e9, times.ratio(name, "None")] for name in columns]
    show("10^6 rows, of which a tenth is special", ["Special rows", "ns per draw", "Times slower"], rows)


def cost_of_proof() -> None:
    rows = []
    for name, logpdf in {"Jitted": log_rate, "Plain": plain_log_rate}.items():
        for size in (100, 200_000):
            call = partial(fastars.draw_each, logpdf, parameters(size), rng=_rng)
            times = race({"proved": (call, size), "assumed": (partial(call, concave=True), size)}, 11 + 20_000 // size)
            rows.append([name, size, times.median("proved") * 1e9, times.ratio("assumed", "proved")])
    show("Log-concave rows, proved", ["Function", "Rows", "ns per draw", "Times faster than concave=True"], rows)


def growth() -> None:
    sizes = 10**5, 10**6, 10**7
    times = race({f"{n:,}": (partial(fastars.draw_each, student, decades(0.5, 50, n), rng=_rng), n) for n in sizes}, 3)
    show("Student t, ns per draw by the number of rows", list(times), [[times.median(name) * 1e9 for name in times]])


def main() -> None:
    against_numpy()
    many_parameters()
    streams()
    against_commit()
    special_rows()
    cost_of_proof()
    growth()
