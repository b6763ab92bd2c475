"""The sampler that reads a formula, and chooses how to bound it."""

import copy
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bridge import arguments
from .._bridge.arguments import REALS, Array, Domain
from .._bridge.density import Function
from .._bridge.listing import MOST_LISTED, ListedBounds
from .._bridge.messages import MASS_FUNCTION, error_for, unread_advice
from .._bridge.scan import MOST_MENDS, Escaped, EstimatedBounds
from .._bridge.tiling import Probe, Tiling
from .._errors import ImproperDensityError, SamplingError
from .._formula.curvature import concave_nodes
from .._formula.distributions import MassFunction
from .._formula.folding import evaluate
from .._formula.graph import Unreadable
from .._formula.priors import Prior
from .._formula.program import work_of
from .._formula.proof import Misread, ProvedBounds
from .._formula.reading import Formula, read
from .._formula.vectorised import vectorised
from .._interop.pickling import check_unchanged
from .._interop.quadrature import Survey
from .._kernels.hull import faults
from .._kernels.hull.state import Counts, Hull
from .._kernels.methods.dispatch import visit
from .ars import ARS
from .exact import ExactSampler, hull_options
from .hull import DEFAULT_POINTS
from .output import Output

_CHEAP = 100  # operations; intervals cost a longer formula more than ARS would, so its concavity is looked at first
_LISTED_FIRST = 64  # integers; so few are listed sooner than their formula is read
_PLAN_FOR_WIDTH = 10  # draws; a hull for so many knows its density's width
_CUTS = np.r_[1.0, 2.0, 3.0, 4.5, 8.0 * 3.0 ** np.arange(8)]  # widths from a mode
_COSTLY = 1_000_000  # beyond this, intervals are not worth trying for a better message


class AutoSampler(ExactSampler):
    """Exact, independent draws from a density of any shape, given as a formula.

    It reads the function by calling a copy of it with a stand-in for `x`, and proves bounds on what it
    reads. So heavy tails, poles, jumps, gaps and any number of modes need nothing from you. A function
    that cannot be read is sampled as by `ARS`, or from estimated bounds. The `repr` says which.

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

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | str | None = None,
        *,
        args: Any = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        discrete: bool = False,
        approximate: bool = False,
        rng: Any = None,
    ) -> None:
        options = hull_options(args, domain, start, True, DEFAULT_POINTS)
        options |= {
            "discrete": arguments.flag("discrete", discrete),
            "approximate": arguments.flag("approximate", approximate),
        }
        self._create(rng, logpdf=logpdf, dlogpdf=dlogpdf, **options)

    def _configure(self, logpdf: Function, dlogpdf: Any, args: Any, **options: Any) -> None:  # type: ignore[override]
        """Which hull it will have is not yet known."""
        if not (dlogpdf is None or arguments.is_numeric(dlogpdf) or callable(dlogpdf)):
            raise TypeError(f"dlogpdf must be a function or None, not {dlogpdf!r}.")
        discrete = options["discrete"]
        self._domain = arguments.steps_of(options["domain"]) if discrete else options["domain"]
        arguments.check_hints(self._domain, options["start"], discrete)
        self._probe, self._dtype = Probe(logpdf, args, discrete), np.int64 if discrete else np.float64
        self._bounds: Tiling | None = None
        self._proved: Domain | None = None
        self._obstacle = ""
        self._adapt, self._drawn, self._planned, self._table = True, 0, 0, None
        self._counts, self._looked = Counts(), False

    @property
    def proved(self) -> Domain | None:
        """The range over which the bounds are proved, or None."""
        return self._bounds.proved if self._bounds else self._proved

    def _begin(self) -> None:
        if self._can_list(_LISTED_FIRST):
            self._open(ListedBounds(self._probe, self._domain))
            return
        try:
            formula = self._read()
            try:
                self._prove(formula)
            except ImproperDensityError:
                if not formula.floors:
                    raise
                self._prove(self._read(keep_floors=False))  # log(pdf + 1e-300) is meant to be log(pdf)
        except MassFunction as obstacle:
            raise self._refuse(SamplingError(f"{obstacle}. {MASS_FUNCTION}")) from None
        except Unreadable as obstacle:
            reason, evidence = str(obstacle), self._evidence(obstacle)
        else:
            return
        self._do_without_proof(reason, evidence)

    def _can_list(self, most: int) -> bool:
        return self._probe.discrete and self._domain[1] - self._domain[0] <= most

    def _read(self, keep_floors: bool = True) -> Formula:
        density = self._probe.density
        return read(density.logpdf, density.args, self._options["domain"], self._probe.discrete, keep_floors)

    def _prove(self, formula: Formula) -> None:
        work = work_of(formula.nodes)
        terms = concave_nodes(formula.root) if work > _CHEAP else set()
        concave = formula.root in terms
        prior = None if concave or self._probe.discrete else Prior(formula, terms, work, self._domain)
        if concave or prior:
            try:
                if self._prove_concave(formula, prior):
                    return
            except (ValueError, ArithmeticError) as error:
                if concave and (work > _COSTLY or not isinstance(error, SamplingError)):
                    raise
                self._failure = None
        cuts = self._cuts_around_mode() if work > _COSTLY / 10 else None
        self._open(ProvedBounds(formula, self._probe, self._domain), cuts).verify(self._starts_clear)

    def _open(self, bounds: Any, cuts: Array | None = None) -> Any:
        self._bounds, counts = bounds, self._counts
        bounds.open(self._options["start"] if cuts is None else cuts)
        self._take_hull()
        self._counts.evaluations += counts.evaluations
        return bounds

    def _take_hull(self) -> None:
        if self._bounds:
            self._engine, self._hull, self._table = self._bounds.engine, self._bounds.engine.hull, None
            self._counts = self._hull.counts

    def _prove_concave(self, formula: Formula, prior: Prior | None) -> bool:
        self._assume_concavity()
        peak = self._engine.points()[self._hull.peak]
        x, value = float(peak["x"]), float(peak["value"])
        if not abs((expected := evaluate(formula.root, x)) - value) < 1e-6 + 1e-10 * abs(value):
            raise Misread(x, value, expected)
        if prior:
            self._refine(_PLAN_FOR_WIDTH)
            if not prior.is_outweighed(
                self._probe, self._engine.points(), self._log_masses()[0], 0.4 * self._hull.area
            ):
                return False
        self._proved, self._looked = self._options["domain"], True
        return True

    def _allocate_concave(self) -> None:
        options, counts, drawn = dict(self._options), self._counts, self._drawn
        del options["approximate"]
        super()._configure(**options, quiet=True)
        self._bounds, self._drawn, self._counts.evaluations = None, drawn, counts.evaluations

    def _assume_concavity(self) -> None:
        self._allocate_concave()
        super()._begin()

    def _starts_clear(self) -> bool:
        """Whether `start` keeps ARS away from where the function is undefined, so that `ARS` would work too."""
        return self._try_ars() is not None

    def _try_ars(self, draws: int = 0) -> ARS | None:
        try:
            ars = ARS(self._probe, **{key: self._options[key] for key in ("domain", "start", "discrete")})
            ars._plan(draws)
        except SamplingError:
            return None
        return ars

    def _cuts_around_mode(self) -> Array | None:
        """Values cost far less than enclosures, so they find the first cells. The proof does not depend on that."""
        if not (ars := self._try_ars(4 * _PLAN_FOR_WIDTH)):
            return None
        mode, width = ars.envelope_ppf(0.5), 0.4 * ars._hull.area
        offsets = width * _CUTS[width * _CUTS < max(abs(mode), 1.0) / 2]
        return np.r_[mode - offsets, mode, mode + offsets]

    def _evidence(self, obstacle: BaseException) -> list[float]:
        """What a failed proof has seen must not be lost: a second mode, or the place of a disagreement."""
        peaks = self._bounds.peaks() if isinstance(self._bounds, ProvedBounds) else []
        return (peaks if len(peaks) > 1 else []) + ([obstacle.x] if isinstance(obstacle, Misread) else [])

    def _do_without_proof(self, reason: str, evidence: list[float]) -> None:
        self._obstacle, self._proved, self._planned = reason, None, 0
        if (listed := self._can_list(MOST_LISTED)) or self._options["approximate"]:
            self._open((ListedBounds if listed else EstimatedBounds)(self._probe, self._domain))
            return
        self._assume_concavity()
        for x in evidence:
            if np.isfinite(self._probe(x)):
                self._run(visit, x)
        self._update()

    def _check(self, hull: Hull) -> None:
        if self._bounds and hull.fault.code == faults.OBJECTION:
            hull.fault.code, objection = 0, self._bounds.objections.pop(hull.fault.first.x)
            raise self._refuse(objection) if isinstance(objection, SamplingError) else objection
        if hull.fault.code:
            raise self._refuse(error_for(hull.fault, advice=unread_advice(self._obstacle) if self._obstacle else None))

    def _refine(self, draws: float) -> None:
        if not self._bounds:
            return super()._refine(draws)
        try:
            self._bounds.refine(draws)
        finally:
            self._take_hull()

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        before = self._counts.proposals, self._counts.accepted, self._counts.squeezed
        for mends in range(MOST_MENDS + 2):
            try:
                return super()._fill(output, key, workers)
            except (Escaped, Misread) as objection:
                self._mend(objection.with_traceback(None), mends)
            output.restart()
            self._counts.proposals, self._counts.accepted, self._counts.squeezed = before

    def _recover(self) -> None:
        try:
            super()._recover()
        except (Escaped, Misread) as objection:
            self._mend(objection, 0)

    def _mend(self, objection: BaseException, mends: int) -> None:
        if isinstance(self._bounds, EstimatedBounds):
            self._bounds.mend(objection.args[0], objection.args[1], mends)
        elif self._drawn:
            error = SamplingError(f"The function has changed, or {objection}. Discard this sampler's draws.")
            raise self._refuse(error) from None
        else:
            self._do_without_proof(str(objection), self._evidence(objection))
        self._take_hull()

    @property
    def points(self) -> Array:
        """The hull's points, in order. Under proved or estimated bounds they are the centres of the cells."""
        if not self._bounds:
            return super().points
        points = self._exclusively(lambda: self._engine.points().copy())
        return points["x"][points["high"] > -inf]

    def _survey(self) -> Survey:
        if not self._bounds:
            return super()._survey()
        self._bounds.resolve()
        self._take_hull()
        formula = self._bounds.formula if isinstance(self._bounds, ProvedBounds) else None
        return Survey(self._engine, vectorised(self._engine, formula), self._bounds.singular_points())

    def _log_density(self, xs: Array) -> Array:
        return self._probe.values(xs, self._domain) if self._bounds else super()._log_density(xs)

    def _learned(self) -> dict[str, Any]:
        if self._failure:
            return {}
        learned = {"drawn": self._drawn, "planned": self._planned, "obstacle": self._obstacle, "proved": self._proved}
        if not self._bounds:
            return super()._learned() | learned | {"bounds": None}
        xs = np.array(list(map(self._bounds.place, self._bounds.quantiles(0.1, 0.3, 0.5, 0.7, 0.9).tolist())))
        checks = {"x": xs.tolist(), "value": self._log_density(xs).tolist()}
        return learned | {"bounds": self._bounds.description, "state": self._bounds.learned(), "checks": checks}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        self._obstacle, self._proved = learned["obstacle"], learned["proved"]
        if not learned["bounds"]:
            self._allocate_concave()
            return super()._resume(learned, verify)
        xs, before = learned["checks"]["x"], learned["checks"]["value"]
        check_unchanged(xs, before, self._probe.values(np.array(xs), self._domain))
        if learned["bounds"] != ProvedBounds.description:
            kind: Any = ListedBounds if learned["bounds"] == ListedBounds.description else EstimatedBounds
            self._bounds = bounds = kind(self._probe, self._domain)
            bounds.resume(learned["state"])
        else:  # the proof is made again, so that no pickle holds the kernel's steps
            self._begin()
            for draws in learned["state"]["plans"]:
                self._refine(draws)
        self._take_hull()
        self._drawn, self._planned = learned["drawn"], learned["planned"]

    def __copy__(self) -> Any:
        if self._failure or not self._bounds:
            return super().__copy__()
        return self._exclusively(self._copy_with_bounds)

    def _copy_with_bounds(self) -> Any:
        twin = object.__new__(type(self))
        twin._prepare(copy.deepcopy(self._keys.generator()), self._options)
        twin._bounds, twin._obstacle = copy.copy(self._bounds), self._obstacle
        twin._take_hull()
        twin._engine.take_counts(self._engine)
        twin._drawn, twin._planned = self._drawn, self._planned
        twin._stock, twin._singles = self._stock[:], self._singles
        return twin

    def __repr__(self) -> str:
        domain = self._describe_domain()
        if isinstance(self._bounds, ListedBounds):
            return self._describe(domain, "bounds proved by listing")
        if self._failure or self._proved:
            return self._describe(domain, *(["proved log-concave"] if self._proved else []))
        if self.proved:
            return self._describe(domain, f"bounds proved on {self.proved}", f"{self._hull.count} cells")
        way = "bounds estimated" if self._bounds else "log-concavity assumed"
        return self._describe(domain, f"{way}, since {self._obstacle}")
