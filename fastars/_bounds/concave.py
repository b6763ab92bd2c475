"""Tangents or chords, on a concavity that is proved from the formula or else assumed."""

from typing import Any, Self

import numpy as np

from .._graph.folding import evaluate
from .._kernels.methods.dispatch import visit
from .._trace.tracing import Formula
from . import verdict
from .adaptive import AdaptiveBounds
from .base import Obstacle, Target
from .comparison import agree, disagreement
from .priors import Prior

PLAN_FOR_WIDTH = 10  # draws; a hull for so many knows its density's width


class ConcaveBounds(AdaptiveBounds):
    def __init__(self, target: Target) -> None:
        super().__init__(target.start)
        self.target, density = target, target.probe.density
        self.allocate_concave(
            density.logpdf, target.dlogpdf, density.args, target.domain, quiet=True, discrete=target.discrete
        )

    def __copy__(self) -> Self:
        duplicate = type(self)(self.target)
        duplicate.resume(self.learned(), False)
        duplicate.proved, duplicate.obstacle = self.proved, self.obstacle
        return duplicate

    def prove(self, formula: Formula, prior: Prior | None) -> Obstacle | None:
        """For a formula that is concave but for its prior. If that outweighs the rest, `proved` stays None."""
        self.open()
        peak = self.engine.points()[self.engine.hull.peak]
        x, value = float(peak["x"]), float(peak["value"])
        if not agree(value, expected := evaluate(formula.root, x)):
            return self.repair(disagreement(x, value, expected), 0)
        if prior:
            self.refine(PLAN_FOR_WIDTH)
        self.proved, self.looked = verdict.of_concavity(self, self.target, prior), True
        return None

    def assume(self, evidence: tuple[float, ...]) -> None:
        self.open()
        for x in evidence:
            if np.isfinite(self.target.probe(x)):
                self.run(visit, x)
        self.update()

    def describe(self) -> list[str]:
        return ["proved log-concave" if self.proved else f"log-concavity assumed, since {self.obstacle}"]

    def learned(self) -> dict[str, Any]:
        return super().learned() | {"bounds": None}
