"""A family of densities, and what has been proved about it."""

from math import isnan, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._gibbs.rows import RowSet
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Size
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.threads import progress_bar
from .._samplers.base import Learner
from .._samplers.stats import FamilyStats
from .._trace.tracing import Parameter
from .boxes import Boxes
from .columns import checked_columns
from .family import Family
from .model import Scope
from .stream import FamilyStream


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

    Examples
    --------
    >>> import fastars, numpy as np
    >>> student = fastars.FamilySampler(lambda x, v: -(v + 1) / 2 * np.log1p(x * x / v), rng=1)
    >>> x = student.rvs([1.0, 30.0], size=(100_000, 2))
    >>> print(np.mean(abs(x) < 1, axis=0).round(1), student.stats.proved)
    [0.5 0.7] True
    """

    def __init__(
        self, logpdf: Function, *, shared: Any = (), domain: Any = REALS, discrete: bool = False, rng: Any = None
    ) -> None:
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
        columns, _ = checked_columns((), domain, None, None, None, discrete)
        domain = tuple([each.astype(float) if each.ndim else float(each) for each in columns[:2]])
        shared = arguments.parameters(shared, True)
        self._create(rng, {"logpdf": logpdf, "shared": shared, "domain": domain, "discrete": bool(discrete)})

    def _configure(self, logpdf: Function, shared: Any, domain: Any, discrete: bool) -> None:  # type: ignore[override]
        self._family = Family(logpdf, None, shared, discrete, True)
        self._counts, self._dtype = self._family.counts, np.int64 if discrete else np.float64

    def _begin(self) -> None:
        """The first rows say what to trace."""

    def rvs(
        self,
        *parameters: ArrayLike,
        size: Size = None,
        domain: Any = None,
        rng: Any = None,
        out: Array | None = None,
        workers: int = 1,
        progress: bool = False,
    ) -> Any:
        """Draw once for each row.

        Parameters
        ----------
        *parameters : array_like
            They broadcast with each other, with the two bounds and with `size`. Floats arrive as float64; integers and
            booleans as int64.
        domain : (array_like, array_like), optional
            Replaces the sampler's own for this call.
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
        domain, discrete = self._options["domain"] if domain is None else domain, self._family.discrete
        columns, shape = checked_columns(parameters, domain, None, None, wanted, discrete)
        threads, keys = arguments.thread_count(workers), self._keys if rng is None else Keys(rng)
        draws = out if out is not None and out.flags.carray and not discrete else np.empty(shape)
        if any(np.may_share_memory(draws, column) for column in columns):
            draws = np.empty(shape)
        called = self._family.called(columns)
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

    def stream(self, rng: Any = None) -> FamilyStream:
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
    def stats(self) -> FamilyStats:
        """Whether the draws so far are proved, and what they have cost."""
        family, boxes = self._family, self._family.boxes
        proofs, count, size = (boxes.tree.proofs, boxes.tree.box_count, boxes.bytes) if boxes else (0, 0, 0)
        return FamilyStats(
            **vars(super().stats), proved=not family.obstacle, proofs=family.proofs + proofs, boxes=count, bytes=size
        )

    def __repr__(self) -> str:
        stats, obstacle = self.stats, self._family.obstacle
        verdict = (
            f"log-concavity assumed, since {obstacle}" if obstacle else "proved" if stats.accepted else "no rows yet"
        )
        return self._describe(
            verdict, f"{stats.boxes:,} boxes from {stats.proofs:,} proofs in {stats.bytes / 1e6:.1f} MB"
        )

    def _learned(self) -> dict[str, Any]:
        family, model = self._family, self._family.model
        learned: dict[str, Any] = {name: getattr(family, name) for name in ("obstacle", "proofs", "singly")}
        scope = model and [list(map(list, model.scope.parameters)), *model.scope[1:]]
        return learned | {"scope": scope, "boxes": family.boxes and family.boxes.state()}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        """The function is traced and the boxes are proved again, so a function that has changed does no harm."""
        family = self._family
        family.obstacle, family.proofs, family.singly = (learned[name] for name in ("obstacle", "proofs", "singly"))
        if learned["scope"]:
            ranges = tuple([Parameter(nan if isnan(low) else low, *rest) for low, *rest in learned["scope"][0]])
            columns = [np.zeros(1, int if each.whole else float) for each in ranges]
            model = family.adopt(
                family.called([np.zeros(1)] * FIRST_PARAMETER + columns), Scope(ranges, *learned["scope"][1:])
            )
            if learned["boxes"] and not model.obstacle:
                family.boxes = Boxes(model)
                family.boxes.restore(learned["boxes"])
