"""Exact draws of two to four coordinates at once."""

import copy
import math
from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bounds import verdict
from .._bounds.comparison import strata
from .._errors import SamplingError
from .._kernels.family.proposals import seed_drawer
from .._kernels.family.state import Drawer
from .._kernels.hull.state import Counts
from .._kernels.joint.drawing import CONTRADICTED, HOPELESS, draw_joint
from .._kernels.tape.lanes import MOST_DIMENSIONS
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Domain, Seed, Size
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.threads import UNSHOWN, Poll, Progress, Task, progress_bar, run_tasks
from .._runtime.watch import Watch
from .._samplers.base import Learner, add_counts
from .._samplers.output import Output
from .._tapes.tape import Pointwise
from .boxes import Boxes
from .formula import JointFormula
from .stream import JointStream

if TYPE_CHECKING:
    import dask.array
    from matplotlib.axes import Axes

_BLOCK, _AHEAD = 1 << 14, 256  # draws of one task; and those that are made ahead for single calls
_CHECKING_KEY = np.ones(3)  # for the draws at which the function is compared with its formula


class JointSampler(Learner):
    """Exact, independent draws of two to four coordinates, from a density of any shape.

    It traces the function, and proves flat bounds on boxes. Those tighten as the run grows, within 60 MB.

    Parameters
    ----------
    logpdf : callable
        The log-density up to a constant, called as ``logpdf(x0, x1, ..., *args)``.
    domain : sequence of (float, float)
        A pair of bounds for each coordinate. Any may be infinite.
    args : tuple, optional
        They are copied.
    rng : Generator or seed, optional

    Raises
    ------
    SamplingError
        If the function cannot be traced, has no finite integral, or has a shape that boxes cannot follow.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> ring = fastars.JointSampler(lambda x, y: -8 * (np.hypot(x, y) - 3) ** 2, [(-np.inf, np.inf)] * 2, rng=1)
    >>> points = ring.rvs(100_000)
    >>> print(points.shape, np.hypot(*points.T).mean().round(1))
    (100000, 2) 3.0
    """

    _lasting = True  # else it serves one call, and need not watch what the function reads

    def __init__(self, logpdf: Function, domain: Sequence[Domain], *, args: object = (), rng: Seed = None) -> None:
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
        self._create(
            rng, {"logpdf": logpdf, "domain": _checked_domain(domain), "args": arguments.parameters(args, True)}
        )

    def _configure(self, logpdf: Function, domain: Array, args: tuple[object, ...]) -> None:  # type: ignore[override]
        self._counts, self._dimensions = Counts(), len(domain)
        self._watch = Watch() if self._lasting else None

    def _trace(self) -> JointFormula:
        return JointFormula(self._options["logpdf"], self._options["args"], self._options["domain"], self._watch)

    def _begin(self) -> None:
        formula = self._trace()
        self._formula, self._boxes = formula, self._checked(formula, Boxes(formula.tape, self._options["domain"]))

    def _checked(self, formula: JointFormula, boxes: Boxes) -> Boxes:
        """At some draws, and in boxes of any mass, in case the function has mass that its formula lacks."""
        count = strata(boxes.draws, 0) // 2 * (16 if formula.takes_arrays else 1)
        count, rng = min(count, 4_096 if formula.takes_arrays else 256), np.random.default_rng(boxes.draws)
        worker = _Worker(formula, boxes, Poll())
        worker.draw(_CHECKING_KEY, 0, draws := np.empty((count, self._dimensions)))
        sides = boxes.sides[rng.integers(len(boxes.sides), size=count)]
        formula.compare(draws, rng.uniform(sides[..., 0], sides[..., 1]))
        if len(boxes.undefined):
            formula.check_undefined(draws[0], boxes.undefined)
        self._counts.evaluations += 2 * count
        return boxes

    def _plan(self, draws: int) -> None:
        """Follow a function that has changed, and tighten the bounds for so many more draws."""
        if self._watch and self._watch.is_stale():
            try:
                with self._watch.anew():
                    if not self._trace().formula.is_same(self._formula.formula):
                        self._buffer.clear()
                        self._begin()
            except SamplingError as error:
                raise self._refuse(error) from None
        while 2 * self._boxes.draws < self._drawn + draws:
            self._boxes = self._checked(self._formula, self._boxes.tightened())

    def _fill(self, output: Output, key: Array, threads: int, bar: Progress = UNSHOWN) -> None:
        d, workers = self._dimensions, list[_Worker]()
        self._plan(count := output.size // d)

        def make_worker(poll: Poll) -> Task:
            workers.append(worker := _Worker(self._formula, self._boxes, poll))

            def draw(block: int) -> None:
                output.write(block * _BLOCK * d, _BLOCK * d, lambda out: worker.draw(key, block, out))
                bar.advance(min(_BLOCK, count - block * _BLOCK))

            return draw

        try:
            run_tasks(-(-count // _BLOCK), threads, make_worker)
        except SamplingError as error:
            raise self._refuse(error) from None
        for worker in workers:
            add_counts(self._counts, worker.drawer.counts)
        self._drawn += count

    def rvs(
        self,
        size: Size = None,
        *,
        rng: Seed = None,
        out: Array | None = None,
        workers: int = 1,
        progress: bool = False,
    ) -> Array:
        """Draw from the density.

        Parameters
        ----------
        size : int or tuple of ints, optional
        out : ndarray of float64, optional
            Filled and returned. Its last axis is that of the coordinates.
        rng, workers, progress
            As for `AutoSampler.rvs`.

        Returns
        -------
        ndarray of shape (*size, number of coordinates)
        """
        d, threads, keys = self._dimensions, arguments.thread_count(workers), self._keys if rng is None else Keys(rng)
        if size is None and rng is None and out is None:
            return np.array(self._exclusively(self._draw_one))
        shape = None if size is None and out is not None else (*arguments.shape_of(() if size is None else size), d)
        output = Output(shape, out, np.float64)
        if output.array.shape[-1:] != (d,):
            raise ValueError(
                f"The last axis of out must hold the {d} coordinates, but its shape is {output.array.shape}."
            )
        with progress_bar(progress, output.size // d, "draw") as bar:
            self._exclusively(self._fill, output, keys.next(), threads, bar)
        return output.array if out is None else out

    def _draw_one(self) -> list[float]:
        self._plan(0)
        if not self._buffer:
            self._fill(output := Output((_AHEAD, self._dimensions), None, np.float64), self._keys.next(), 1)
            self._buffer += output.array.tolist()
        return self._buffer.pop()

    @property
    def proved(self) -> tuple[Domain, ...]:
        """The box that the proof covers. The values beyond it suggest next to no mass."""
        return self._boxes.proved

    @property
    def log_normalizer(self) -> tuple[float, float]:
        """Lower and upper bounds on the log of the density's integral. Drawing brings them closer."""
        return self._boxes.log_masses

    def stream(self, rng: Seed = None) -> JointStream:
        """An object whose ``next()`` gives one draw as a tuple, in ``@njit`` code and in Python.

        It works on its own copy of this sampler. Each thread needs its own.

        Parameters
        ----------
        rng : Generator or seed, optional
            Used in place of the sampler's own.
        """
        own, keys = copy.copy(self), Keys((self._keys if rng is None else Keys(rng)).next().view(np.uint64).tolist())
        return JointStream(own, keys.generator)

    def to_dask(self, size: Size, *, chunks: object = "auto", rng: Seed = None) -> "dask.array.Array":
        """A lazy array of shape ``(*size, number of coordinates)``, as from `AutoSampler.to_dask`."""
        from .._interop.dask import lazy_draws

        shape, generator = arguments.shape_of(size), self._keys.generator if rng is None else arguments.generator(rng)
        return lazy_draws(self, shape, chunks, generator, (self._dimensions,))

    def plot(self, ax: "Axes | None" = None, *, samples: ArrayLike | None = None) -> "Axes | np.ndarray":
        """Show the density with its boxes and some draws; or with over two coordinates, the draws for each pair.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw two coordinates. The default is a new figure.
        samples : array_like, optional
            The draws to show. The default is new ones, which do not advance the sampler's generator.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        from .plot import plot

        draws = copy.copy(self).rvs(2_000 if self._dimensions == 2 else 20_000, rng=0)
        shown = draws if samples is None else arguments.reals("samples", samples).reshape(-1, self._dimensions)
        return plot(self._formula, self._boxes, draws, shown, ax)

    def __repr__(self) -> str:
        if not hasattr(self, "_boxes"):
            return self._describe()
        covered = " x ".join(f"({lower:.3g}, {upper:.3g})" for lower, upper in self.proved)
        return self._describe(f"proved on {covered}", f"{len(self._boxes.boxes):,} boxes")

    def _learned(self) -> dict[str, object]:
        """The boxes are proved again on loading, so that no pickle holds a bound."""
        return {} if self._failure else {"drawn": self._drawn, "planned": self._boxes.draws}

    def _resume(self, learned: dict[str, int], verify: bool) -> None:  # type: ignore[override]
        self._begin()
        self._plan(learned["planned"])
        self._drawn = learned["drawn"]

    def __copy__(self) -> Self:
        if self._failure:
            return super().__copy__()
        made = object.__new__(type(self))
        with self._lock:
            made._create(copy.deepcopy(self._keys.generator), self._options, begin=False)
            made._formula, made._boxes, made._watch = self._formula, self._boxes, copy.copy(self._watch)
            made._drawn, made._buffer = self._drawn, self._buffer[:]
            add_counts(made._counts, self._counts)
        return made


class SingleUseJoint(JointSampler):
    _lasting = False


class _Worker:
    """One thread's draws."""

    def __init__(self, formula: JointFormula, boxes: Boxes, poll: Poll) -> None:
        self.formula, self.boxes, self.program = formula, boxes, Pointwise(formula.tape, poll)
        self.drawer, self.odd = Drawer(self.program.address), np.full(len(boxes.domain), nan)

    def draw(self, key: Array, block: int, out: Array) -> None:
        seed_drawer(self.drawer, key, block, 0)
        outcome = draw_joint(self.boxes.envelope, self.drawer, out, self.odd)
        if outcome == CONTRADICTED:
            raise verdict.contradiction(str(tuple(self.odd.tolist())))
        if outcome == HOPELESS:
            raise SamplingError("A million proposals in a row were rejected. fastars.gibbs needs no bounds.")
        if not math.isnan(self.odd[0]) and not block & block - 1:  # ever more rarely
            self.formula.check_undefined(out.reshape(-1)[: self.odd.size], self.odd[None])
        self.odd[:] = nan


def is_list_of_pairs(domain: object) -> bool:
    listed = isinstance(domain, list | tuple | np.ndarray) and np.iterable(domain) and len(domain) > 0
    return listed and all(type(each) is not float and np.shape(each) == (2,) for each in domain)  # type: ignore[attr-defined]


def _checked_domain(domain: Sequence[Domain]) -> Array:
    if not is_list_of_pairs(domain) or len(domain) < 2:
        raise ValueError(f"domain must hold a pair (lower, upper) for each of two to four coordinates, not {domain!r}.")
    if len(domain) > MOST_DIMENSIONS:
        raise ValueError(
            f"Boxes can bound up to {MOST_DIMENSIONS} coordinates, and this domain has {len(domain)}. "
            "fastars.gibbs takes any number, but its draws are a Markov chain."
        )
    sides = arguments.reals(
        "domain", [[end if x is None else x for x, end in zip(each, REALS, strict=True)] for each in domain]
    )
    for j in np.flatnonzero(~(sides[:, 0] < sides[:, 1])):
        raise ValueError(f"The domain of coordinate {j} must have lower < upper, not {tuple(sides[j].tolist())}.")
    return sides
