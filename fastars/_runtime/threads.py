"""Running numbered tasks on threads, so that Ctrl-C and errors stop them all."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from time import perf_counter
from typing import Any

import numba

from .._kernels.hull.state import FIRST_COUNTDOWN, Counts
from .._native.shim import SLOPES_UNKNOWN
from .arguments import flag, require

Task = Callable[[int], None]  # does the task of a number
_POLL_SECONDS = 0.05
_LONGEST_COUNTDOWN, _FASTEST_GROWTH = 65_536.0, 32.0


class _Cancelled(Exception):
    """Ends a task whose result is no longer wanted."""


class Poll:
    """What a kernel calls every so many evaluations.

    Running any Python lets the main thread see Ctrl-C. The answer is the number of evaluations until
    the next call, paced to the cost of the density.
    """

    __slots__ = ("cancelled", "countdown", "time")

    def __init__(self) -> None:
        self.cancelled = False
        self.countdown: float = FIRST_COUNTDOWN
        self.time = perf_counter()

    def watch(self, counts: Counts) -> None:
        counts.poll, counts.countdown = id(self), int(self.countdown)

    def skip_if_quick(self, counts: Counts) -> None:
        """After the first two or more evaluations. If they were quick, a short run needs no call at all."""
        if perf_counter() - self.time < _POLL_SECONDS / _FASTEST_GROWTH:
            counts.countdown = self.countdown = 64

    def __call__(self, x: float, row: int) -> tuple[float, float, float]:
        if self.cancelled:
            raise _Cancelled
        now = perf_counter()
        wanted = self.countdown * _POLL_SECONDS / (now - self.time + _POLL_SECONDS / _FASTEST_GROWTH) + 1.0
        self.countdown, self.time = wanted if wanted < _LONGEST_COUNTDOWN else _LONGEST_COUNTDOWN, now
        return self.countdown, 0.0, 0.0


class _Helper(threading.Thread):
    """A thread that can be waited for again after Ctrl-C. An interrupted `join` takes it for finished."""

    def __init__(self, work: Task, number: int) -> None:
        super().__init__(target=work, args=(number,), daemon=True)
        self._working, self._done = threading.Lock(), False
        self._working.acquire()

    def run(self) -> None:
        try:
            super().run()
        finally:
            self._done = True
            self._working.release()

    def wait(self) -> None:
        if self.ident is not None:
            while not self._done:
                self._working.acquire(timeout=_POLL_SECONDS)  # on Windows, Ctrl-C ends no wait without a limit
            self.join()


def safe_workers(workers: int, densities: Iterable[Any]) -> int:
    """numba's workqueue layer aborts the process if two threads are in parallel=True functions at once."""
    try:
        unsafe = workers > 1 and numba.threading_layer() == "workqueue"
    except ValueError:  # no such function has been compiled
        return workers
    return 1 if unsafe and any(density.may_start_threads() for density in densities) else workers


def run_tasks(count: int, workers: int, make_worker: Callable[[Poll], Task], first: int = 0) -> None:
    """Do tasks `first` to count - 1. Each thread calls `make_worker` once, for the function that does a task.

    If tasks fail, the error of the first one is raised, whatever the number of threads.
    """
    polls = [Poll() for _ in range(max(min(workers, count - first), 1))]
    tasks = itertools.count(first)
    running = [-1] * len(polls)
    errors: dict[int, BaseException] = {}

    def work(thread: int) -> None:
        if polls[thread].cancelled:  # Ctrl-C fell in its start, so nothing waits for it
            return
        try:
            do = make_worker(polls[thread])
            while not (errors or polls[thread].cancelled) and (task := next(tasks)) < count:
                running[thread] = task
                do(task)
        except _Cancelled:
            pass
        except BaseException as error:
            cancel_after(running[thread] if not isinstance(error, KeyboardInterrupt | SystemExit) else -2, error)

    def cancel_after(task: int, error: BaseException) -> None:
        errors[task] = error
        for poll, other in zip(polls, running, strict=True):
            poll.cancelled |= other > task

    helpers = [_Helper(work, i) for i in range(1, len(polls))]
    try:
        for helper in helpers:
            helper.start()
        work(0)
        for helper in helpers:
            helper.wait()
    except BaseException as error:
        cancel_after(-2, error)
        for helper in helpers:
            helper.wait()
    if errors:
        try:
            raise errors[min(errors)]
        finally:
            errors.clear()  # the traceback holds this frame


def run_unseen(count: int, workers: int, make_worker: Callable[[Poll], Task], densities: Sequence[Any]) -> None:
    """`run_tasks` for functions that may never have run. A plain one could compile anything in its first task."""
    first = int(workers > 1 and count > 1 and any(density.slopes == SLOPES_UNKNOWN for density in densities))
    if first:
        run_tasks(1, 1, make_worker)
    run_tasks(count, safe_workers(workers, densities), make_worker, first)


class Progress:
    """A tqdm bar that any thread may advance, or nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar = bar

    def advance(self, count: int) -> None:
        if self.bar is not None:
            with self.bar.get_lock():
                self.bar.update(count)

    def restart(self) -> None:
        if self.bar is not None:
            self.bar.reset()


UNSHOWN = Progress()


@contextlib.contextmanager
def progress_bar(wanted: object, total: int, unit: str) -> Iterator[Progress]:
    if flag("progress", wanted):
        with require("tqdm.auto", "progress").tqdm(total=total, unit=unit, unit_scale=True) as bar:
            yield Progress(bar)
    else:
        yield UNSHOWN
