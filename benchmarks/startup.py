"""Whole processes: what compiling and loading cost."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from .densities import DENSITIES
from .history import checkout
from .timing import race, show

_BASE = "7a33b45"
_IMPORT = "import numba, numpy as np\nfrom math import exp, log, log1p, inf\n"
# The same densities as source text, for a new process to compile.
_SOURCES = [
    "-x * x / 2",
    "-abs(x) ** 3 / 3",
    "2 * log(x) - x",
    "log(x) + 4 * log1p(-x)",
    "-abs(x) - 2 * log1p(exp(-abs(x)))",
]
_GIBBS = """
import time, fastars
@numba.njit
def logpdf(x, y):
    return y * x - exp(x), y - exp(x)
@numba.njit
def sweep(ys, rng, work):
    for i in range(ys.size):
        ys[i] = {}
arguments = np.arange(1.0, 1000.0), np.random.default_rng(1), fastars.workspace()
numba.njit(lambda ys, rng, work: 0)(*arguments)
start = time.perf_counter()
sweep(*arguments)
print(time.perf_counter() - start)
"""


def _run(code: str, cache: str, folder: Path | str = Path(__file__).parent.parent) -> str:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", _IMPORT + code]
    return subprocess.run(command, env=environment, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def _bulk_row(source: str, domain: tuple[float, float]) -> list[float]:
    define = f"logpdf = numba.njit(lambda x: {source})\n"
    draw = f"import fastars\n{define}fastars.sample(logpdf, 10**6, domain={domain}, rng=1)"
    with tempfile.TemporaryDirectory() as cache:
        first = race({"first": (lambda: _run(draw, cache), 1)}, 1, warm_up=False).median("first")
        times = race(
            {"fastars": (lambda: _run(draw, cache), 1), "numba": (lambda: _run(define + "logpdf(0.5)", cache), 1)}, 5
        )
    return [first, times.median("fastars"), times.ratio("fastars", "numba")]


def _gibbs_row() -> list[float]:
    with_draw, without = map(_GIBBS.format, ["fastars.draw(logpdf, rng, (ys[i],), work=work)", "logpdf(0.5, ys[i])[0]"])
    with tempfile.TemporaryDirectory() as cache:
        first = float(_run(with_draw, cache))
        return [first, median(float(_run(with_draw, cache)) - float(_run(without, cache)) for _ in range(5))]


def _cold(code: str, *folder: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        _run(code, cache, *folder)


def first_run() -> None:
    sample = (
        "import fastars\nfastars.sample(lambda x: np.log(1 / (1 + x * x) + np.exp(-((x - 100) ** 2))), 10**7, rng=1)\n"
    )
    both = sample + "fastars.draw_each(lambda x, y: y * x - np.exp(x), np.arange(1.0, 1000), rng=1)"
    with checkout(_BASE) as then, tempfile.TemporaryDirectory() as ready:
        ahead = race({"all": (partial(_run, "from fastars.__main__ import main; main()", ready), 1)}, 1, False)
        jobs = {
            "sample, empty cache": partial(_cold, sample),
            "then": partial(_cold, sample, then),
            "sample and draw_each, after python -m fastars": partial(_run, both, ready),
            "both then": partial(_cold, both, then),
        }
        times, names = race({name: (job, 1) for name, job in jobs.items()}, 3, False), list(jobs)
    rows = [[now, times.median(now), times.ratio(now, old)] for now, old in (names[:2], names[2:])]
    rows.append(["python -m fastars", ahead.median("all"), ""])
    show("A whole process", ["Job", "Seconds", f"Over {_BASE} on an empty cache"], rows)


def main() -> None:
    first_run()
    show(
        "Compilation: a new process takes 10^6 draws from a new jitted density",
        ["Density", "Empty cache, s", "Warm cache, s", "Over numba and the density alone"],
        [
            [density.name, *_bulk_row(source, density.domain)]
            for density, source in zip(DENSITIES, _SOURCES, strict=True)
        ],
    )
    show(
        "The first call of a function that uses draw",
        ["Empty cache, s", "Added by draw on a warm cache, s"],
        [_gibbs_row()],
    )
