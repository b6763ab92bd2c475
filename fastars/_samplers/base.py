"""What every sampler shares: `rvs`, its lock, its refusal after a fault, and the ways out to other tools."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np

from .. import _errors
from .._errors import SamplingError
from .._interop import pickling
from .._kernels.hull.state import Counts
from .._runtime import arguments
from .._runtime.arguments import Array, Seed, Size
from .._runtime.cautions import warn_if_not_logarithm
from .._runtime.keys import Keys
from .._runtime.threads import progress_bar
from .output import Output
from .stats import Stats

if TYPE_CHECKING:
    from .._interop.plot import Picture

Result = TypeVar("Result")
COUNTS = ("proposals", "accepted", "squeezed", "evaluations", "moves")

_RLock = type(threading.RLock())
_forks = 0


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


def add_counts(total: Counts, more: Counts) -> None:
    for name in COUNTS:
        setattr(total, name, getattr(total, name) + getattr(more, name))


class Learner(ABC):
    """A subclass checks its arguments and hands them to `_create`, and supplies the abstract methods."""

    _counts: Counts
    _dtype: Any  # no default here, which would slow each use of an instance's own value
    _failure: tuple[type[SamplingError], str] | None

    def _create(self, rng: Seed, options: dict[str, Any], begin: bool = True) -> None:
        self._keys, self._options, self._lock, self._forks = Keys(rng), options, _RLock(), _forks
        self._dtype, self._failure, self._busy = np.float64, None, False
        self._buffer: list[Any] = []  # single draws, made ahead
        self._singles = self._drawn = 0
        self._configure(**options)
        if begin:
            warn_if_not_logarithm(options.get("logpdf"))
            self._begin()

    @abstractmethod
    def _configure(self, *args: Any, **options: Any) -> None:
        """Allocate and connect, evaluating nothing."""

    @abstractmethod
    def _begin(self) -> None:
        """Get ready to draw, from nothing."""

    @abstractmethod
    def _learned(self) -> dict[str, object]:
        """What `_resume` needs in place of `_begin`, as plain data."""

    @abstractmethod
    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        """Take up from `_learned`. With `verify`, check that the functions are still the same."""

    def _exclusively(self, action: Callable[..., Result], *args: object) -> Result:
        """Act under the lock. A fault is remembered, and raised again from then on."""
        if self._forks != _forks:
            self._recover_from_fork()
        with self._lock:
            if self._busy:
                raise RuntimeError("A sampler cannot be used from inside its own density.")
            if self._failure:
                kind, message = self._failure
                raise kind(message)
            try:
                self._busy = True
                return action(*args)
            except SamplingError as error:
                if self._failure or self._has_faulted():  # of several threads' faults, keep the one that the user sees
                    self._refuse(error)
                raise
            finally:
                self._busy = False

    def _has_faulted(self) -> bool:
        return False

    def _refuse(self, error: ValueError) -> ValueError:
        """Mark an error as this sampler's own, unlike one that a user's function lets through."""
        if isinstance(error, SamplingError):
            self._failure = type(error), str(error)
            self._buffer.clear()
        return error

    def _recover_from_fork(self) -> None:
        """The thread that held the lock is gone, and may have left the hull half written."""
        self._lock, self._forks = _RLock(), _forks
        if self._busy:
            self._configure(**self._options)
            self._begin()
            self._busy = False

    @property
    def stats(self) -> Stats:
        """Counts of proposals, acceptances and evaluations so far."""
        counts, ahead = self._counts, len(self._buffer)
        return Stats(
            counts.proposals - ahead, counts.accepted - ahead, max(counts.squeezed - ahead, 0), counts.evaluations
        )

    def _snapshot(self) -> dict[str, object]:
        """The whole state, with the user's functions as they are."""
        if self._forks != _forks:
            self._recover_from_fork()
        with self._lock:
            return {
                "options": dict(self._options),
                "rng": pickling.generator_state(self._keys.generator),
                "counts": {name: getattr(self._counts, name) for name in COUNTS},
                "failure": self._failure and (self._failure[0].__name__, self._failure[1]),
                "learned": self._learned(),
                "stock": {"draws": list(self._buffer), "singles": self._singles},
            }

    def _restore(self, snapshot: dict[str, Any], verify: bool = False) -> Self:
        self._create(pickling.generator_from(snapshot["rng"]), snapshot["options"], begin=False)
        if snapshot["failure"]:
            name, message = snapshot["failure"]
            self._failure = getattr(_errors, name), message
        else:
            self._resume(snapshot["learned"], verify)
        self._buffer, self._singles = list(snapshot["stock"]["draws"]), snapshot["stock"]["singles"]
        for name in COUNTS:
            setattr(self._counts, name, snapshot["counts"][name])
        return self

    def __copy__(self) -> Self:
        return object.__new__(type(self))._restore(self._snapshot())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self.__copy__()

    def __getstate__(self) -> dict[str, object]:
        return pickling.encode(self._snapshot())

    def __setstate__(self, state: dict[str, object]) -> None:
        self._restore(pickling.decode(state), verify=True)

    def _describe(self, *details: str) -> str:
        names = [
            getattr(self._options[key], "__name__", None) or repr(self._options[key])
            for key in ("logpdf", "concave", "convex")
            if not isinstance(self._options.get(key, False), bool)  # a family's `concave` is a flag
        ]
        stats = self.stats
        parts = [*names, *details, f"{stats.accepted:,} draws", f"{stats.evaluations:,} evaluations"]
        if stats.proposals:
            parts.append(f"acceptance rate {stats.acceptance_rate:.4f}")
        if self._failure:
            parts.append(f"failed with {self._failure[0].__name__}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"


class Sampler(Learner):
    """For one density."""

    @abstractmethod
    def _fill(self, output: Output, key: Array, workers: int) -> None:
        """Make the draws."""

    @abstractmethod
    def _picture(self) -> "Picture":
        """What `plot` shows."""

    @overload
    def rvs(
        self, size: None = None, *, rng: Seed = None, out: None = None, workers: int = 1, progress: bool = False
    ) -> float: ...

    @overload
    def rvs(
        self,
        size: Size = None,
        *,
        rng: Seed = None,
        out: Array | None = None,
        workers: int = 1,
        progress: bool = False,
    ) -> Array: ...

    def rvs(
        self,
        size: Size = None,
        *,
        rng: Seed = None,
        out: Array | None = None,
        workers: int = 1,
        progress: bool = False,
    ) -> Array | float:
        """Draw from the density.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result. With neither `size` nor `out`, the result is one float.
        rng : Generator or seed, optional
            Used for this call in place of the sampler's own.
        out : ndarray of float64, optional
            Filled and returned. After an error its contents are not draws.
        workers : int, default 1
            Threads, or -1 for all cores. The draws do not depend on it.
        progress : bool, default False
            Show a tqdm bar.

        Returns
        -------
        ndarray or float
        """
        if size is None and rng is None and out is None and workers == 1 and progress is False:
            try:
                return self._buffer.pop()
            except IndexError:
                return self._exclusively(self._draw_one)
        output = Output(size, out, self._dtype)
        threads = 1 if workers == 1 and type(workers) is int else arguments.thread_count(workers)
        keys = self._keys if rng is None else Keys(rng)
        if progress is not False:
            with progress_bar(progress, output.size, "draw") as output.bar:
                self._exclusively(self._draw, output, keys, threads)
        else:
            self._exclusively(self._draw, output, keys, threads)
        return out if out is not None else output.array.item() if size is None else output.array

    def _draw_one(self) -> Any:
        self._draw(output := Output(1, None, self._dtype), self._keys, 1)
        return output.array.item()

    def _draw(self, output: Output, keys: Keys, workers: int) -> None:
        if output.size:
            self._fill(output, keys.next(), workers)

    def plot(self, ax: Any = None, *, log: bool = False, samples: Any = None) -> Any:
        """Show the density, the envelope, the squeeze and the points.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        log : bool, default False
            Show the log-density as given. Otherwise the density is scaled to integrate to 1.
        samples : array_like, optional
            Draws to show as a histogram on the same scale.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._interop.plot import plot

        return plot(self._picture(), ax, arguments.flag("log", log), samples)


class IndependentSampler(Sampler):
    """A sampler whose draws are independent, so that they can be made in pieces anywhere."""

    def _plan(self, draws: int) -> None:
        """Get ready for so many more draws. The default needs nothing."""

    def to_dask(self, size: Size, *, chunks: Any = "auto", rng: Seed = None) -> Any:
        """A lazy array of draws, with an independent stream for each chunk.

        Parameters
        ----------
        size : int or tuple of ints
            The shape of the array.
        chunks : optional
            As in `dask.array`. The draws depend on the chunks, but not on the scheduler.
        rng : Generator or seed, optional
            Used in place of the sampler's own.

        Returns
        -------
        dask.array.Array
        """
        from .._interop.dask import lazy_draws

        generator = self._keys.generator if rng is None else arguments.generator(rng)
        return lazy_draws(self, arguments.shape_of(size), chunks, generator)
