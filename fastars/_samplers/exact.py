"""The base of the exact hull samplers: when to refine, when to use a table, and the hull's public face."""

import copy
import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._bounds.base import Bounds
from .._bounds.sources.adaptive import DEFAULT_POINTS, AdaptiveBounds
from .._kernels.bulk.fill import BLOCK, fill_from_hull, fill_from_table
from .._kernels.bulk.poles import place_at_poles
from .._kernels.hull import query
from .._kernels.hull.state import Hull
from .._native.lanes import STREAMING_PAYS
from .._runtime import arguments
from .._runtime.arguments import Array, Domain, Seed
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.table import make_table
from .._runtime.threads import UNSHOWN, Poll, Task, run_tasks, safe_workers
from .._runtime.watch import Watch
from .base import IndependentSampler, add_counts
from .hull import HullSampler
from .output import Output
from .stream import Stream

if TYPE_CHECKING:
    from .._interop.plot import Picture

TABLE_FROM = 256  # draws; a shorter run does not repay a table
_REPLAN = 4  # plan again when the draws have grown by this factor
_UNBUFFERED, _LARGEST_BUFFER = 16, 4096
_STREAM_FROM = 1 << 21  # draws; a smaller output stays in the cache for whatever reads it next
_TASK = 32 * BLOCK  # draws for which a thread runs without Python


def hull_options(args: Any, domain: Any, start: Any, adapt: Any, max_points: Any) -> dict[str, Any]:
    """The arguments that all exact hull samplers take, checked."""
    return {
        "args": arguments.parameters(args, True),
        "domain": arguments.bounds(domain),
        "start": None if start is None else arguments.starts(start),
        "adapt": adapt is True or arguments.flag("adapt", adapt),
        "max_points": max_points if max_points is DEFAULT_POINTS else arguments.point_limit(max_points),
    }


class ExactSampler(HullSampler, IndependentSampler):
    _planned: int
    _table: Array | None

    @property
    def _watch(self) -> Watch | None:
        """Only a sampler that traces knows what its function reads."""
        return None

    def _configure(
        self,
        logpdf: Function,
        dlogpdf: object,
        args: object,
        domain: Domain,
        start: Array | None,
        adapt: bool,
        max_points: int,
        c: float = 0.0,
        discrete: bool = False,
    ) -> None:
        self._hold(bounds := AdaptiveBounds(start, adapt, max_points), discrete)
        bounds.allocate_concave(logpdf, dlogpdf, args, domain, discrete)
        if c:
            bounds.engine.hull.c = c

    def _hold(self, bounds: Bounds, discrete: bool = False) -> None:
        self._bounds, self._dtype = bounds, np.int64 if discrete else np.float64
        self._adapt, self._planned, self._table = self._options["adapt"], 0, None

    def _plan(self, draws: int) -> None:
        total = self._drawn + draws
        if self._adapt and total > _REPLAN * self._planned:
            self._table, self._planned = None, 0
            # A short run goes on adapting, and so needs only a head start.
            self._bounds.refine(total if total >= TABLE_FROM else total / 4)
            self._planned = total
        else:
            self._bounds.update()
        if total >= self._bounds.next_audit:
            self._bounds.audit(total)

    def _freeze(self, draws: int) -> tuple[Hull, Array | None]:
        """Get ready for so many more draws. Gives the hull, and its table if the run repays one."""
        self._plan(draws)
        hull = self._bounds.engine.hull
        tabled = self._planned >= TABLE_FROM
        hull.growing = self._adapt and not tabled and not hull.traits.piecewise
        if tabled and self._table is None:
            self._table = make_table(hull, self._planned)
        return hull, self._table

    def _recover(self) -> None:
        """Raise for a fault that a stream has met, or repair it."""
        self._bounds.check(self._hull)

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        hull, _ = self._freeze(output.size)
        if output.size <= BLOCK and output.flat is not None and output.bar is UNSHOWN:
            self._fill_blocks(hull, key, 0, output.flat)
        elif output.size > BLOCK and workers > 1:
            self._fill_on_threads(output, key, workers)
        else:
            length = self._task_length(output, _TASK)
            for first in range(0, output.size, length):
                self._fill_task(hull, output, key, first, length)
        self._drawn += output.size

    def _task_length(self, output: Output, wanted: int) -> int:
        return output.largest_chunk(min(_TASK, wanted)) if self._table is not None else BLOCK

    def _fill_task(self, hull: Hull, output: Output, key: Array, first: int, length: int) -> None:
        streaming = STREAMING_PAYS and output.flat is not None and output.size >= _STREAM_FROM
        output.write(first, length, lambda out: self._fill_blocks(hull, key, first // BLOCK, out, streaming))

    def _fill_on_threads(self, output: Output, key: Array, workers: int) -> None:
        """The hull is frozen. Each thread has its own copy of the head, and shares the points and pieces."""
        length = self._task_length(output, -(-output.size // (4 * workers * BLOCK)) * BLOCK)
        heads: list[Hull] = []

        def make_worker(poll: Poll) -> Task:
            hull = self._bounds.engine.copy_head()
            poll.watch(hull.counts)
            heads.append(hull)
            return lambda task: self._fill_task(hull, output, key, task * length, length)

        try:
            run_tasks(
                -(-output.size // length), safe_workers(workers, self._bounds.engine.densities.values()), make_worker
            )
        finally:
            for head in heads:
                add_counts(self._counts, head.counts)

    def _fill_blocks(self, hull: Hull, key: Array, first_block: int, out: Array, streaming: bool = False) -> None:
        if self._table is None:
            fault = fill_from_hull(hull, key, first_block, out)
        else:
            fault = fill_from_table(hull, self._table, key, first_block, out, streaming)
        if fault:
            self._bounds.check(hull)
        if self._bounds.poles is not None:
            place_at_poles(self._bounds.poles, key, first_block, out)

    def _draw_one(self) -> Any:
        """A call from Python costs as much as thousands of draws, so a run of single ones is served from a buffer."""
        self._singles += 1
        if self._singles <= _UNBUFFERED or not self._adapt:
            return super()._draw_one()
        self._draw(draws := Output(min(self._singles * 4, _LARGEST_BUFFER), None, self._dtype), self._keys, 1)
        self._singles += draws.size
        first, *rest = draws.array.tolist()
        self._buffer.extend(rest)
        return first

    def to_scipy(self) -> Any:
        """The normalised density as a frozen SciPy distribution, whose `rvs` gives this sampler's exact draws.

        Its `cdf` and `ppf` come from quadrature over all the mass that the hull knows of, to about 1e-13 where
        the function and the floats allow. A moment that does not exist is inf or NaN.
        """
        from .._interop.frozen import frozen_distribution

        duplicate = copy.copy(self)
        return frozen_distribution(self, duplicate._exclusively(duplicate._bounds.survey))

    def stream(self, rng: Seed = None) -> Stream:
        """An object to pass into ``@njit`` code, where ``stream.next()`` gives a draw, as it does in Python.

        Each thread needs its own. It draws from a copy of this sampler, so it adds nothing to `stats`.

        Parameters
        ----------
        rng : Generator or seed, optional
            Seeds the stream, in place of the sampler's own.
        """
        return Stream(self, self._keys if rng is None else Keys(rng))

    @property
    def points(self) -> Array:
        """The hull's points, in order. Under proved or estimated bounds they are the centres of the cells."""
        return self._exclusively(self._bounds.points)

    def log_envelope(self, x: ArrayLike) -> Any:
        """The upper bound on the log-density at `x`; -inf outside the domain."""
        return self._query(query.log_bounds, "x", x, True)

    def log_squeeze(self, x: ArrayLike) -> Any:
        """The lower bound on the log-density at `x`; -inf beyond the outer points."""
        return self._query(query.log_bounds, "x", x, False)

    def envelope_cdf(self, x: ArrayLike) -> Any:
        """The part of the envelope's mass that lies to the left of `x`."""
        return self._query(query.cdf, "x", x)

    def envelope_ppf(self, u: ArrayLike) -> Any:
        """The inverse of `envelope_cdf`; NaN outside [0, 1]."""
        return self._query(query.ppf, "u", u)

    @property
    def log_normalizer(self) -> tuple[float, float]:
        """Lower and upper bounds on the log of the density's integral. Drawing brings them closer."""
        return self._exclusively(self._bounds.log_mass_range)

    def _picture(self) -> "Picture":
        return dataclasses.replace(super()._picture(), log_squeeze=self.log_squeeze)

    def _learned(self) -> dict[str, object]:
        return super()._learned() | {"drawn": self._drawn, "planned": self._planned}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        super()._resume(learned, verify)
        self._drawn, self._planned = learned["drawn"], learned["planned"]

    def __repr__(self) -> str:
        c, kind = self._options.get("c"), "integers in " if self._dtype is np.int64 else "domain="
        return self._describe(
            *[f"c={c!r}"] * bool(c),
            f"{kind}{self._options['domain']}",
            *([] if self._failure else self._bounds.describe()),
        )
