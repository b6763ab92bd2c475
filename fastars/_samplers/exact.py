"""The base of the exact hull samplers: when to refine, when to use a table, and the hull's public face."""

import contextlib
import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable
from math import inf, log
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._bridge import arguments
from .._bridge.arguments import Array, Domain
from .._bridge.density import Density, Function
from .._bridge.keys import Keys
from .._bridge.stores import STREAM_FROM, fill_large
from .._bridge.table import make_table
from .._bridge.threads import Poll, run_tasks, safe_workers
from .._formula.vectorised import vectorised
from .._interop.quadrature import Survey
from .._kernels.drawing.bulk import BLOCK, fill_from_hull, fill_from_table
from .._kernels.drawing.table import Table
from .._kernels.hull import query
from .._kernels.hull.lattice import FEWEST_STEPS
from .._kernels.hull.state import EPSILON, RESERVE, Hull
from .._kernels.methods import concave
from .._kernels.search.beyond import look_beyond
from .._kernels.search.refinement import refine, tally_floats
from .base import IndependentSampler, add_counts
from .hull import HullSampler
from .output import Output
from .stream import Stream

if TYPE_CHECKING:
    from .._interop.plot import Picture

_SURVEY_PLAN = 1000  # draws for which `to_scipy` refines a hull, which also checks its shape
LOOK_FROM = 10_000  # draws that repay a look beyond the hull
TABLE_FROM = 256  # draws; a shorter run does not repay a table
_FIRST_PLAN, _FIXED_PLAN = 4, 100  # draws for which to refine a hull of one point, and one that will not adapt
_REPLAN = 4  # plan again when the draws have grown by this factor
_UNSTOCKED, _LARGEST_STOCK = 16, 4096
_TASK = 32 * BLOCK  # draws for which a thread runs without Python


def hull_options(args: Any, domain: Any, start: Any, adapt: Any, max_points: Any) -> dict[str, Any]:
    """The arguments that all exact hull samplers take, checked."""
    return {
        "args": arguments.parameters(args, private=True),
        "domain": arguments.bounds(domain),
        "start": arguments.starts(start),
        "adapt": arguments.flag("adapt", adapt),
        "max_points": arguments.point_limit(max_points),
    }


class ExactSampler(HullSampler, IndependentSampler):
    def _configure(
        self,
        logpdf: Function,
        dlogpdf: Any,
        args: Any,
        c: float = 0.0,
        quiet: bool = False,
        discrete: bool = False,
        **options: Any,
    ) -> None:
        numeric = arguments.is_numeric(dlogpdf)
        density = Density(logpdf, None if numeric else dlogpdf, args, quiet=quiet, discrete=discrete)
        points = options["max_points"]
        if discrete:  # which takes three pieces for each point
            options |= {"domain": arguments.steps_of(options["domain"]), "max_points": 3 * (points + RESERVE) // 2}
        hull = self._allocate_exact(concave, density=density, **options)
        hull.c, hull.numeric = c, numeric and not discrete
        if discrete:
            hull.lattice, self._dtype = 1, np.int64
            hull.max_points, hull.density.points.length = max(points, FEWEST_STEPS), points + RESERVE

    def _allocate_exact(
        self, method: ModuleType, domain: Domain, start: Array | None, adapt: bool, max_points: int, **densities: Any
    ) -> Hull:
        hull = self._allocate(method, domain, max_points, **densities)
        hull.fixed, hull.learning = not adapt and start is not None, 1
        self._adapt = adapt
        self._drawn = self._planned = 0
        self._looked = False
        self._table: Table | None = None
        return hull

    def _begin(self) -> None:
        super()._begin()
        if self._hull.count < 2 and not self._hull.fixed:  # so that there is a squeeze to look at
            self._refine(_FIRST_PLAN)
        elif not self._adapt and not self._hull.fixed:
            self._refine(_FIXED_PLAN)

    def _refine(self, draws: float) -> None:
        max_points = self._options["max_points"]
        self._run(refine, draws, max_points, np.empty(tally_floats(max_points)))

    def _plan(self, draws: int) -> None:
        total = self._drawn + draws
        if self._adapt and total > _REPLAN * self._planned:
            self._table, self._planned = None, 0
            # A short run goes on adapting, and so needs only a head start.
            self._refine(total if total >= TABLE_FROM else total / 4)
            self._planned = total
        elif not self._hull.built:
            self._update()
        if total >= LOOK_FROM and not self._looked and self._hull.traits.unimodal:
            with warnings.catch_warnings(action="ignore") if self._engine.is_plain() else contextlib.nullcontext():
                self._run(look_beyond)
            self._looked = True

    def _freeze(self, draws: int) -> tuple[Hull, Any]:
        """Get ready for so many more draws. Gives the hull, and its table if the run repays one."""
        self._plan(draws)
        hull = self._hull
        tabled = self._planned >= TABLE_FROM
        hull.growing = self._adapt and not tabled and not hull.traits.tiled
        if tabled and self._table is None:
            self._table, self._table_storage = make_table(hull, self._planned)
        return hull, self._table

    def _recover(self) -> None:
        """Raise for a fault that a stream has met, or mend it."""
        self._check(self._hull)

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        hull, _ = self._freeze(output.size)
        if output.size <= BLOCK and output.flat is not None and output.bar is None:
            self._fill_blocks(hull, key, 0, output.flat)
        elif output.size > BLOCK and workers > 1:
            self._fill_on_threads(output, key, workers)
        else:
            length = self._task_length(output, _TASK)
            for first in range(0, output.size, length):
                self._fill_task(hull, output, key, first, length)
        self._drawn += output.size

    def _task_length(self, output: Output, wanted: int) -> int:
        return output.largest_chunk(min(_TASK, wanted)) if self._table else BLOCK

    def _fill_task(self, hull: Hull, output: Output, key: Array, first: int, length: int) -> None:
        fill = functools.partial(self._fill_blocks, hull, key, first // BLOCK)
        large = output.flat is not None and output.size >= STREAM_FROM
        output.write(first, length, functools.partial(fill_large, fill, output.size) if large else fill)

    def _fill_on_threads(self, output: Output, key: Array, workers: int) -> None:
        """The hull is frozen. Each thread has its own copy of the head, and shares the points and pieces."""
        length = self._task_length(output, -(-output.size // (4 * workers * BLOCK)) * BLOCK)
        heads: list[Hull] = []

        def make_worker(poll: Poll) -> Callable[[int], None]:
            hull = self._engine.copy_head()
            poll.watch(hull.counts)
            heads.append(hull)
            return lambda task: self._fill_task(hull, output, key, task * length, length)

        try:
            run_tasks(-(-output.size // length), safe_workers(workers, self._engine.densities.values()), make_worker)
        finally:
            for head in heads:
                add_counts(self._counts, head.counts)

    def _fill_blocks(self, hull: Hull, key: Array, first_block: int, out: Array, streaming: bool = False) -> None:
        if self._table is None:
            fill_from_hull(hull, key, first_block, out)
        else:
            fill_from_table(hull, self._table, key, first_block, out, streaming)
        if hull.fault.code:
            self._check(hull)

    def _draw_one(self) -> Any:
        """A call from Python costs as much as thousands of draws, so a run of single ones is served from a stock."""
        self._singles += 1
        if self._singles <= _UNSTOCKED or not self._adapt:
            return super()._draw_one()
        self._draw(Output(draws := np.empty(min(self._singles * 4, _LARGEST_STOCK), self._dtype)), self._keys, 1)
        self._singles += draws.size
        first, *rest = draws.tolist()
        self._stock.extend(rest)
        return first

    def to_scipy(self) -> Any:
        """The normalised density as a frozen SciPy distribution, whose `rvs` gives this sampler's exact draws.

        Its `cdf` and `ppf` come from quadrature over all the mass that the hull knows of, to about 1e-13 where
        the function and the floats allow. A moment that does not exist is inf or NaN.
        """
        from .._interop.frozen import frozen_distribution

        twin = copy.copy(self)
        return frozen_distribution(self, twin._exclusively(twin._survey))

    def _survey(self) -> Survey:
        """What quadrature needs. It changes the hull, so it is for a copy."""
        self._update()
        if self._hull.traits.unimodal and not self._looked:
            self._run(look_beyond)
        if not self._hull.traits.tiled:
            self._refine(_SURVEY_PLAN)
        return Survey(self._engine, vectorised(self._engine), [])

    def stream(self, rng: Any = None) -> Stream:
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
        """The hull's points, in order."""
        return self._exclusively(lambda: self._engine.points()["x"].copy())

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
        return self._exclusively(self._log_masses)

    def _log_masses(self) -> tuple[float, float]:
        self._update()
        hull = self._hull
        squeezed = query.squeeze_mass(hull)
        rounding = EPSILON * (2 * abs(hull.top) + abs(log(hull.area)) + 16 * hull.piece_count)
        lower = hull.top + log(squeezed) - rounding if squeezed > 0.0 else -inf
        return lower, hull.top + log(hull.area) + rounding

    def _picture(self) -> "Picture":
        return dataclasses.replace(super()._picture(), log_squeeze=self.log_squeeze)

    def _learned(self) -> dict[str, Any]:
        return super()._learned() | {"drawn": self._drawn, "planned": self._planned, "looked": self._looked}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        super()._resume(learned, verify)
        self._drawn, self._planned = learned["drawn"], learned["planned"]
        self._looked = learned["looked"]

    def _describe_domain(self) -> str:
        return f"{'integers in ' if self._dtype is np.int64 else 'domain='}{self._options['domain']}"

    def __repr__(self) -> str:
        hull = self._hull
        slopes = any(self._engine.part(name).tangents for name in self._engine.part_names[:2])
        kind = "numeric slopes" if hull.numeric else "tangents" if slopes else "chords"
        return self._describe(
            *([f"c={hull.c!r}"] if hull.c else []),
            self._describe_domain(),
            f"{hull.count} {'' if self._adapt else 'fixed '}points with {kind}",
        )
