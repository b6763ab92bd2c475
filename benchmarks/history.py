"""This tree against an earlier commit, each in a process of its own. BASE_COMMIT replaces the usual commit."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np

import fastars

from .timing import Times, race, show

Jobs = dict[str, Callable[[], object]]
_ROOT = Path(__file__).parent.parent
_POWERS = range(10, 26)
_FEWEST = 1 << 21  # draws in a turn, which hides the pipes
_WORKER = """
import importlib, os, sys
if hasattr(os, "sched_setaffinity"):  # both on one core, since a neighbour can slow one core by half
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
jobs = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()
for line in sys.stdin:
    jobs[line.strip()]()
    print(flush=True)
"""


def _worker(folder: str | Path, jobs: Callable[[], Jobs]) -> subprocess.Popen[str]:
    """A process that imports the fastars in that folder, and these benchmarks."""
    command = [sys.executable, "-c", _WORKER, jobs.__module__, jobs.__name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, _ROOT)))}
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _turn(worker: subprocess.Popen[str], name: str) -> None:
    assert worker.stdin and worker.stdout
    print(name, file=worker.stdin, flush=True)
    if not worker.stdout.readline():
        raise RuntimeError(f"The process for {name} has ended.")


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[str]:
    """A folder with the fastars of that commit, which the git history must have."""
    archive = subprocess.run(["git", "archive", commit, "fastars"], cwd=_ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield folder


def race_commits(jobs: Callable[[], Jobs], usual: str, rounds: int = 21) -> tuple[str, dict[str, Times]]:
    """The earlier commit, and each job's times "now" and "then". Both processes call `jobs` by its name."""
    commit = os.environ.get("BASE_COMMIT", usual)
    with checkout(commit) as folder, _worker(_ROOT, jobs) as now, _worker(folder, jobs) as then:
        workers = {"now": now, "then": then}
        return commit, {
            name: race({when: (functools.partial(_turn, each, name), 1) for when, each in workers.items()}, rounds)
            for name in jobs()
        }


def draws_and_sums() -> Jobs:
    sampler, room = fastars.ARS(numba.njit(lambda x: (-x * x / 2, -x)), rng=1), np.zeros(1 << _POWERS[-1])

    def job(size: int) -> float:
        return sum(sampler.rvs(out=room[:size]).sum() for _ in range(max(1, _FEWEST // size)))

    return {str(1 << power): functools.partial(job, 1 << power) for power in _POWERS}


def main() -> None:
    commit, results = race_commits(draws_and_sums, "8ce27c2")
    rows = [
        [int(size), times.median("now") / max(int(size), _FEWEST) * 1e9, times.ratio("then", "now")]
        for size, times in results.items()
    ]
    show("Normal draws and then their sum", ["Draws", "ns per draw", f"Times faster than {commit}"], rows)
