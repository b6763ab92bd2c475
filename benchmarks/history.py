"""This tree against an earlier commit, on draws that are then read.

The commit is fastars 0.1, or the one that BASE_COMMIT names.
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .timing import race, show

_ROOT = Path(__file__).parent.parent
_POWERS = range(10, 26)
_FEWEST = 1 << 21  # draws in a turn, which hides the pipes
_WORKER = """
import fastars, numba, numpy as np, os, sys
if hasattr(os, "sched_setaffinity"):  # both on one core, since a neighbour can slow one core by half
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
sampler, room = fastars.ARS(numba.njit(lambda x: (-x * x / 2, -x)), rng=1), np.zeros(1 << 25)
for line in sys.stdin:
    size, calls = map(int, line.split())
    out = room[:size]
    print(sum(sampler.rvs(out=out).sum() for _ in range(calls)), flush=True)
"""


def _worker(folder: str | Path) -> subprocess.Popen[str]:
    """A process that imports the fastars in that folder."""
    command, environment = [sys.executable, "-c", _WORKER], os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _turn(worker: subprocess.Popen[str], size: int, calls: int) -> float:
    assert worker.stdin and worker.stdout
    print(size, calls, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def _row(workers: dict[str, subprocess.Popen[str]], size: int) -> list[float]:
    calls = max(1, _FEWEST // size)
    times = race({name: (partial(_turn, worker, size, calls), size * calls) for name, worker in workers.items()}, 21)
    return [size, times.median("now") * 1e9, times.ratio("then", "now")]


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[str]:
    """A folder with the fastars of that commit, which the git history must have."""
    archive = subprocess.run(["git", "archive", commit, "fastars"], cwd=_ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield folder


def main() -> None:
    commit = os.environ.get("BASE_COMMIT", "8ce27c2")
    with checkout(commit) as folder, contextlib.ExitStack() as stack:
        workers = {"now": stack.enter_context(_worker(_ROOT)), "then": stack.enter_context(_worker(folder))}
        rows = [_row(workers, 1 << power) for power in _POWERS]
    show("Normal draws and then their sum", ["Draws", "ns per draw", f"Times faster than {commit}"], rows)
