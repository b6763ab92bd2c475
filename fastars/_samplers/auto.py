"""Any formula in, exact draws out."""

import copy
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._bounds.base import Bounds, BoundViolation, Target
from .._bounds.choose import choose, restore
from .._bounds.sources.adaptive import DEFAULT_POINTS
from .._bounds.sources.estimated import MOST_REPAIRS
from .._errors import SamplingError
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Domain, Seed, Size
from .._runtime.cautions import warn_unproved
from .._runtime.density import Function
from .._runtime.watch import Watch
from .exact import ExactSampler, hull_options
from .output import Output

_SURVEYED = 10_000  # draws, for which the function is compared with its graph before quadrature takes the graph


class AutoSampler(ExactSampler):
    """Exact, independent draws from a density of any shape, given as a formula.

    It traces the function, by calling a copy of it with a tracer for `x`, and proves bounds on the formula
    that it finds. So heavy tails, poles, jumps, gaps and any number of modes need nothing from you. A function
    that cannot be traced is sampled as by `ARS`, or from estimated bounds. The `repr` says which.

    Parameters
    ----------
    logpdf, args, domain, rng
        As for `ARS`.
    dlogpdf, start
        As for `ARS`. Neither is needed, and a proof has no use for the slope.
    discrete : bool, default False
        The function is a log-mass on the integers. `domain` then includes its ends, and draws are int64.
    approximate : bool, default False
        Where nothing can be proved, estimate bounds from a wide scan. Any shape then gives independent
        draws, but a feature that the scan misses is lost.

    Attributes
    ----------
    proved : (float, float) or None
        The range over which the bounds are proved.

    Warns
    -----
    UnprovedWarning
        Once, if nothing can be proved and log-concavity is assumed.

    Raises
    ------
    ConcavityError
        If nothing can be proved, the density is not log-concave, and `approximate` is false.
    ImproperDensityError, DensityValueError, SamplingError
        For an infinite integral, a NaN beside the mass, or mass that floats cannot hold.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> two = fastars.AutoSampler(lambda x: np.logaddexp(-x * x / 2, -((x - 1000) ** 2) / 2), rng=1)
    >>> print(two.proved, np.mean(two.rvs(1_000_000) > 500).round(2))
    (-inf, inf) 0.5
    """

    _lasting = True  # whether the user's code runs between its calls
    _warned = False

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | str | None = None,
        *,
        args: object = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        discrete: bool = False,
        approximate: bool = False,
        rng: Seed = None,
    ) -> None:
        options = hull_options(args, domain, start, True, DEFAULT_POINTS)
        options |= {
            "discrete": arguments.flag("discrete", discrete),
            "approximate": arguments.flag("approximate", approximate),
        }
        self._create(rng, options | {"logpdf": logpdf, "dlogpdf": dlogpdf})

    def _configure(self, **options: Any) -> None:  # type: ignore[override]
        arguments.is_numeric(options["dlogpdf"])
        self._target = Target(**options, lasting=self._lasting)
        self._hold(Bounds(), self._target.discrete)

    @property
    def _watch(self) -> Watch | None:
        return self._target.watch

    def _begin(self) -> None:
        self._bounds = choose(self._target)
        self._announce()

    def _announce(self) -> None:
        """Where the warning is made an error, it is raised at each call."""
        if not (self._warned or self._bounds.proved or self._target.approximate):
            warn_unproved(self._bounds.obstacle, "use fastars.ARS")
            self._warned = True

    def _check_unchanged(self) -> None:
        if self._target.has_changed():
            raise self._refuse(
                SamplingError(
                    "The function has changed since this sampler was made: a global, a closure or an attribute that it "
                    "reads has another value. Make a new sampler, or see FamilySampler for values that change."
                )
            )

    def rvs(self, size: Size = None, **options: Any) -> Any:  # type: ignore[override]
        if self._buffer and (watch := self._target.watch) and watch.is_stale():  # such a draw was made ahead
            self._exclusively(self._check_unchanged)
        return super().rvs(size, **options)

    rvs.__doc__, rvs.__wrapped__ = ExactSampler.rvs.__doc__, ExactSampler.rvs  # type: ignore[attr-defined]

    @property
    def proved(self) -> Domain | None:
        """The range over which the bounds are proved, or None."""
        return None if self._failure else self._bounds.proved

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        before = self._counts.proposals, self._counts.accepted, self._counts.squeezed
        for repairs in range(MOST_REPAIRS + 2):
            if self._attempt(repairs, super()._fill, output, key, workers):
                return
            output.bar.restart()
            self._counts.proposals, self._counts.accepted, self._counts.squeezed = before

    def _plan(self, draws: int) -> None:
        self._check_unchanged()
        self._announce()
        if not self._attempt(0, super()._plan, draws):
            super()._plan(draws)

    def to_scipy(self) -> Any:
        self._exclusively(self._attempt, 0, self._bounds.audit, _SURVEYED)
        return super().to_scipy()

    to_scipy.__doc__ = ExactSampler.to_scipy.__doc__

    def _recover(self) -> None:
        self._attempt(0, super()._recover)

    def _attempt(self, repairs: int, action: Callable[..., None], *args: object) -> bool:
        """False if the bounds were violated. They have then been repaired or replaced."""
        try:
            action(*args)
            return True
        except BoundViolation as raised:
            violation = raised.with_traceback(None)
        try:
            self._table, evaluations = None, self._counts.evaluations
            if obstacle := self._bounds.repair(violation, repairs):
                if self._drawn:
                    raise SamplingError(f"The function has changed, or {violation}. Discard this sampler's draws.")
                self._hold(choose(self._target, obstacle), self._target.discrete)
                self._counts.evaluations += evaluations
        except SamplingError as error:
            raise self._refuse(error) from None
        self._announce()
        return False

    def _learned(self) -> dict[str, object]:
        return (
            {}
            if self._failure
            else super()._learned()
            | {"obstacle": self._bounds.obstacle, "proved": self.proved, "next_audit": self._bounds.next_audit}
            | {"warned": self._warned}
        )

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        self._bounds = restore(self._target, learned, verify)
        self._drawn, self._warned = learned["drawn"], learned.get("warned", False)
        self._planned = learned["planned"]
        self._bounds.next_audit = learned["next_audit"]

    def __copy__(self) -> Any:
        return super().__copy__() if self._failure else self._exclusively(self._copy_with_bounds)

    def _copy_with_bounds(self) -> Any:
        duplicate = object.__new__(type(self))
        duplicate._create(copy.deepcopy(self._keys.generator), self._options, begin=False)
        duplicate._bounds = copy.copy(self._bounds)
        duplicate._bounds.engine.take_counts(self._bounds.engine)
        duplicate._drawn, duplicate._planned, duplicate._warned = self._drawn, self._planned, self._warned
        duplicate._target.formula = self._target.formula
        duplicate._target.watch = copy.copy(self._watch)
        duplicate._buffer, duplicate._singles = self._buffer[:], self._singles
        return duplicate


class SingleUse(AutoSampler):
    """For one call, so it need not watch what the function reads."""

    _lasting = False
