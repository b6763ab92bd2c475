"""A family of densities, and what has been proved about it."""

from math import isnan, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bounds.verdict import common_range
from .._gibbs.rows import Called, RowSet
from .._graph.lookups import Facts
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Domain, Seed, Size
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.threads import progress_bar
from .._samplers.base import Learner
from .._samplers.stats import FamilyStats
from .columns import checked_columns
from .family import Family
from .record import Options
from .routes.boxes import Boxes
from .scope import Scope
from .shared import Shared
from .stream import FamilyStream

_RECORDED = ("obstacle", "proofs", "singly", "covered", "warned")


class FamilySampler(Learner):
    """One exact draw for each row of parameters, from a family of any shape. It keeps what it has proved.

    It proves bounds that hold for a whole box of parameters at once, and splits the boxes where that repays. They
    take at most 64 MB. Nobody states a parameter's range.

    Parameters
    ----------
    logpdf : callable
        The log-density up to a constant, called as ``logpdf(x, *parameters, *shared)``.
    shared : tuple, optional
        Arguments that every row gets whole, such as a data matrix. They are copied.
    domain, discrete, rng
        As for `AutoSampler`.
    concave, approximate
        As for `draw_each`.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> student = fastars.FamilySampler(lambda x, v: -(v + 1) / 2 * np.log1p(x * x / v), rng=1)
    >>> x = student.rvs([1.0, 30.0], size=(100_000, 2))
    >>> print(np.mean(abs(x) < 1, axis=0).round(1), student.stats.proved)
    [0.5 0.7] True
    """

    def __init__(
        self,
        logpdf: Function,
        *,
        shared: object = (),
        domain: object = REALS,
        discrete: bool = False,
        rng: Seed = None,
        concave: bool = False,
        approximate: bool = False,
    ) -> None:
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
        columns, _ = checked_columns((), domain, None, None, None, discrete)
        domain = tuple([each.astype(float) if each.ndim else float(each) for each in columns[:2]])
        options = {"logpdf": logpdf, "shared": arguments.parameters(shared, True), "domain": domain}
        flags = {"discrete": discrete, "concave": concave, "approximate": approximate}
        self._create(rng, options | {name: arguments.flag(name, value) for name, value in flags.items()})
        self._family.options.shared.remember(shared)

    def _configure(  # type: ignore[override]
        self,
        logpdf: Function,
        shared: tuple[object, ...],
        domain: object,
        discrete: bool,
        concave: bool = False,
        approximate: bool = False,
    ) -> None:
        self._family = Family(Options(logpdf, None, Shared(shared), discrete, concave, approximate, lasting=True))
        self._counts, self._dtype = self._family.record.counts, np.int64 if discrete else np.float64

    def _begin(self) -> None:
        """The first rows say what to trace."""

    def rvs(
        self,
        *parameters: ArrayLike,
        size: Size = None,
        domain: Any = None,
        rng: Seed = None,
        out: Array | None = None,
        workers: int = 1,
        progress: bool = False,
        shared: object = None,
    ) -> Any:
        """Draw once for each row.

        Parameters
        ----------
        *parameters : array_like
            They broadcast with each other, with the two bounds and with `size`. Floats arrive as float64; integers and
            booleans as int64.
        domain : (array_like, array_like), optional
            Replaces the sampler's own for this call.
        shared : tuple, optional
            Replaces the sampler's own from this call on. Numbers, and arrays of the same shape and type, need no new
            trace once they have changed for the first time.
        size, rng, out, workers, progress
            As for `AutoSampler.rvs`. The default size is the broadcast shape.

        Returns
        -------
        ndarray, or one number if all is scalar and neither `size` nor `out` is given

        Raises
        ------
        SamplingError
            For a bad row, with its index and its parameters. The sampler can still be used.
        """
        wanted = size if out is None else arguments.output(size, out, self._dtype).shape
        domain, discrete = self._options["domain"] if domain is None else domain, self._options["discrete"]
        columns, shape = checked_columns(parameters, domain, None, None, wanted, discrete)
        threads, keys = arguments.thread_count(workers), self._keys if rng is None else Keys(rng)
        draws = out if out is not None and out.flags.carray and not discrete else np.empty(shape)
        if any(np.may_share_memory(draws, column) for column in columns):
            draws = np.empty(shape)
        called = self._exclusively(self._called, columns, shared)
        with progress_bar(progress, draws.size, "draw") as shown:
            rows = RowSet(columns, np.asarray(draws), False, False, keys.next())
            rows.bar = shown
            self._exclusively(self._family.draw_or_keep, rows, called, threads)
        if out is None:
            draws = draws.astype(self._dtype, copy=False)
            return draws.item() if size is None and not draws.ndim else draws
        if draws is not out:
            out[...] = draws
        return out

    def _called(self, columns: list[np.ndarray], shared: object) -> Called:
        family, values = self._family, self._family.options.shared
        if shared is None:
            values.warn_if_changed_in_place()
            return family.called(columns)
        called = family.called(columns, arguments.parameters(shared, True))  # a wrong one must change nothing
        if not values.replace(called.shared, shared):
            family.forget()
        self._options = self._options | {"shared": values.values}
        return called

    def stream(self, rng: Seed = None) -> FamilyStream:
        """An object whose ``next(*parameters)`` gives one draw, in ``@njit`` code and in Python.

        It works on its own copy of this sampler, and goes on learning there. Each thread needs its own.

        Parameters
        ----------
        rng : Generator or seed, optional
            Used in place of the sampler's own.

        Examples
        --------
        >>> import fastars, numba, numpy as np
        >>> @numba.njit
        ... def walk(stream, steps):
        ...     x = 0.0
        ...     for _ in range(steps):
        ...         x = stream.next(x / 2)
        ...     return x
        >>> cauchy = fastars.FamilySampler(lambda x, m: -np.log1p((x - m) ** 2), rng=1)
        >>> print(np.isfinite(walk(cauchy.stream(), 1000)))
        True
        """
        if any(np.ndim(each) for each in self._options["domain"]):
            raise ValueError("A stream needs one domain for all rows. Write bounds that vary into the formula.")
        return FamilyStream(self.__copy__(), self._keys if rng is None else Keys(rng))

    @property
    def proved(self) -> Domain | None:
        """The range that every row's proof covers, within its own bounds; or None if any draw is not proved."""
        record, domain = self._family.record, self._options["domain"]
        own = REALS if any(map(np.ndim, domain)) else domain
        return None if record.obstacle else own if record.covered == REALS else common_range(record.covered, own)

    @property
    def stats(self) -> FamilyStats:
        """Whether the draws so far are proved, and what they have cost."""
        family = self._family
        trees = list(family.all_boxes())
        return FamilyStats(
            **vars(super().stats),
            proved=not family.record.obstacle,
            proofs=family.record.proofs + sum(each.tree.proofs for each in trees),
            boxes=sum(each.tree.box_count for each in trees),
            bytes=sum(each.bytes for each in trees),
        )

    def __repr__(self) -> str:
        stats, record = self.stats, self._family.record
        if record.obstacle:
            how = "bounds estimated" if self._family.options.approximate else "log-concavity assumed"
            verdict = f"{how}, since {record.obstacle}"
        else:
            verdict = "proved" if stats.accepted else "no rows yet"
        sizes = f"{stats.boxes:,} boxes from {stats.proofs:,} proofs in {stats.bytes / 1e6:.1f} MB"
        partly = not record.obstacle and record.covered != REALS
        return self._describe(verdict, *[f"on {self.proved}"] * partly, sizes)

    def _learned(self) -> dict[str, object]:
        family = self._family
        learned = {name: getattr(family.record, name) for name in _RECORDED}
        if not family.model or family.model.scope.shared:
            return learned | {"scope": None, "boxes": None}
        parameters, *rest, _ = family.model.scope
        return learned | {"scope": [list(map(list, parameters)), *rest], "boxes": family.boxes and family.boxes.state()}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        """The function is traced and the boxes are proved again, so a function that has changed does no harm."""
        family = self._family
        for name in learned.keys() & _RECORDED:
            setattr(family.record, name, learned[name])
        if learned["scope"]:
            parameters, domain, fixed, floors = learned["scope"]
            ranges = tuple([Facts(nan if isnan(low) else low, *rest) for low, *rest in parameters])
            columns = [np.zeros(1, int if each.whole else float) for each in ranges]
            called = family.called([np.zeros(1)] * FIRST_PARAMETER + columns)
            if not floors:  # as format 3 has it, where all rows went without
                family = family.unfloored = Family(family.options, family.record, floors)
            model = family.adopt(called, Scope(ranges, domain, fixed, floors))
            if learned["boxes"] and not model.obstacle:
                family.boxes = Boxes(model)
                family.boxes.restore(learned["boxes"])
