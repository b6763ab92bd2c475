"""Tangents or chords, on a concavity that is proved from the formula or else assumed."""

import warnings
from typing import Any, Self

import numpy as np

from ..._graph.folding import evaluate
from ..._kernels.methods.dispatch import visit
from ..._kernels.search.beyond import HIGHEST, LOWEST, MOST_EVALUATIONS, follow_uphill
from ..._trace.tracing import Formula
from .. import verdict
from ..base import BoundViolation, Obstacle, Target
from ..comparison import Comparison, agree, bounds_at, disagreement, next_look, scan, strata
from ..likelihoods import Prior
from .adaptive import AdaptiveBounds

_FIRST_STRATA = 32
_NEAR = 16.0  # times the distance between the quartiles; further out a value may be garbage, and must lead to a mode
_CLEAR = 1e-3  # a breach of concavity that is worth a closer look
PLAN_FOR_WIDTH = 10  # draws; a hull for so many knows its density's width


class ConcaveBounds(AdaptiveBounds):
    with_prior, next_audit = False, 0

    def __init__(self, target: Target) -> None:
        super().__init__(target.start)
        self.target, density = target, target.probe.density
        self.allocate_concave(density.logpdf, target.dlogpdf, density.args, target.domain, target.discrete, quiet=True)

    def __copy__(self) -> Self:
        duplicate = type(self)(self.target)
        duplicate.resume(self.learned(), False)
        duplicate.proved, duplicate.obstacle, duplicate.comparison = self.proved, self.obstacle, self.comparison
        duplicate.next_audit = self.next_audit
        return duplicate

    def prove(self, formula: Formula, work: int, prior: Prior | None) -> Obstacle | None:
        """For a formula that is concave but for its prior. If that may add mass far out, it stays unproved."""
        self.open()
        peak = self.engine.points()[self.engine.hull.peak]
        x, value = float(peak["x"]), float(peak["value"])
        if not agree(value, expected := evaluate(formula.root, x)):
            return self.repair(disagreement(x, value, expected), 0)
        if prior:
            self.refine(PLAN_FOR_WIDTH)
        self.proved, self.looked = verdict.of_concavity(self, self.target, prior), True
        self.comparison, self.with_prior = Comparison(self.target, formula, work, None), bool(prior)
        try:
            self.audit(0)
        except BoundViolation as violation:
            return self.repair(violation, 0)
        return None

    def assume(self, evidence: tuple[float, ...]) -> None:
        self.open()
        for x in evidence:
            if np.isfinite(self.target.probe(x)):
                self.run(visit, x)
        self.update()
        self.audit(0)

    def audit(self, draws: int) -> None:
        if draws >= self.next_audit:
            if self.comparison:
                self.comparison.audit(self, draws)
            elif not 0 < draws < next_look(next_look(0)):
                self._look_for_flaws(draws)
            super().audit(draws)
            self.next_audit = next_look(draws)

    def _look_for_flaws(self, draws: int) -> None:
        """Show the hull the places of a scan that a concave function could not have. It then finds the fault itself."""
        with warnings.catch_warnings(action="ignore"):
            xs, values = scan(self, self.target, strata(draws, _FIRST_STRATA), draws)
        hull, order = self.engine.hull, np.argsort(xs)
        xs, values = xs[order], np.where(values[order] < hull.best + HIGHEST, values[order], -np.inf)
        (low, high), (first, middle, third) = bounds_at(self, xs), self.quantiles(0.25, 0.5, 0.75)
        heavy, near = values > hull.best + LOWEST, abs(xs - middle) < _NEAR * (third - first)
        for x in xs[heavy & ~near & (values > high + 1.0)][:: xs.size // 8 + 1][:2].tolist():
            self.run(follow_uphill, x, self.counts.evaluations + MOST_EVALUATIONS)
        outside = (heavy & near & (values > high + _CLEAR)) | ((low > hull.best + LOWEST) & (values < low - _CLEAR))
        places, level = xs[outside][:4].tolist(), np.where(near, values, -np.inf)
        rims = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
        for i in np.flatnonzero((rims > hull.best + LOWEST) & (level < rims - _CLEAR))[:1]:  # a valley
            places += [xs[level[:i].argmax()], xs[i + level[i:].argmax()], xs[i]]
        for x in places:
            self.run(visit, x)
        self.update()

    def describe(self) -> list[str]:
        if not self.proved:
            return [f"log-concavity assumed, since {self.obstacle}"]
        return ["proved, as log-concave wherever it has mass" if self.with_prior else "proved log-concave"]

    def learned(self) -> dict[str, object]:
        return super().learned() | {"bounds": None, "with_prior": self.with_prior}

    def resume(self, learned: dict[str, Any], verify: bool) -> None:
        super().resume(learned, verify)
        self.with_prior = learned.get("with_prior", False)
