"""Long likelihoods, proved concave wherever they have mass in a few passes over the data instead of a hundred.

With a concave likelihood and a short `Prior` of any shape, enclosures show that the whole is concave far around its
mode. Further out the likelihood falls at least along its chord, and the prior stays below its maximum, which leaves no
room for mass. A likelihood of any other shape is enclosed with its rows in bins, which is enough to find its `Core`.
"""

import heapq
import itertools
from collections.abc import Callable
from math import copysign, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from .._graph.folding import evaluate
from .._graph.nodes import Node, in_order
from .._graph.tape import Tape, work_of
from .._kernels.tape import steps
from .._kernels.tape.intervals import LARGEST
from .._runtime.arguments import Domain
from .._trace.tracing import Formula

_LONG, _SHORT = 2_000, 0.05  # operations; and the prior's share of them
_WIDTHS = 40.0
_MOST_PASSES = 11
_BINNED_FROM, _MOST_CELLS, _DEPTH = 200_000, 600, 100.0  # operations; and how far below the top a cell is dropped


class Prior:
    """The terms of a sum that are not concave. It is false unless they are short and bounded above."""

    def __init__(self, formula: Formula, concave: set[Node], work: int, domain: Domain) -> None:
        self.formula, self.domain, self.highest = formula, domain, inf
        self.terms: list[Node] = []
        if work < _LONG:
            return
        pending, room = [formula.root], _SHORT * work
        while pending and room > 0:
            term, room = pending.pop(), room - 1
            if term in concave:
                continue
            if term.op == steps.ADD:
                pending += term.inputs
            else:
                self.terms.append(term)
                room -= work_of(in_order(term))
        if room > 0:
            jets = [
                Tape(in_order(term)).enclose(max(domain[0], -LARGEST), min(domain[1], LARGEST)) for term in self.terms
            ]
            self.highest = sum(jet.value[1] if jet.state < steps.PARTIAL else inf for jet in jets)

    def __bool__(self) -> bool:
        return self.highest < inf

    def core(self, logpdf: Callable[[float], float], points: np.ndarray, width: float) -> tuple[Domain, float]:
        """A stretch around a hull's points, and a bound on the log-mass on either side of it."""

        def likelihood(x: float, value: float) -> float:
            return value - sum(evaluate(term, x) for term in self.terms)

        mode, top = (float(points[points["value"].argmax()][name]) for name in ("x", "value"))
        left = max(min(float(points["x"][0]), mode - _WIDTHS * width), self.domain[0])
        right = min(max(float(points["x"][-1]), mode + _WIDTHS * width), self.domain[1])
        beyond = -inf
        for edge in {left, right} - set(self.domain):
            value = likelihood(edge, logpdf(edge))
            slope = (likelihood(mode, top) - value) / abs(edge - mode)
            beyond = max(beyond, self.highest + value - log(slope) if 0.0 < slope < inf else inf)
        return (left, right), beyond

    def is_concave_on(self, left: float, right: float) -> bool:
        program, pending = Tape(self.formula.nodes), [(left, right)]
        for _ in range(_MOST_PASSES):
            left, right = pending.pop()
            jet, cut = program.enclose(left, right), left / 2 + right / 2
            if jet.state != steps.SMOOTH:
                return False
            if not jet.curvature[1] <= 0.0:  # the halves overlap, so that no kink can hide between them
                pending += [(left, cut + (right - left) / 64), (cut, right)]
            if not pending:
                return True
        return False


class Core(NamedTuple):
    """A stretch on which a formula is concave, a place near its mode, and a bound on the log-mass outside."""

    domain: Domain
    start: float
    beyond: float
    tape: Tape


def find_core(formula: Formula, work: int, domain: Domain) -> Core | None:
    """By branch and bound: split the heaviest cell until each is concave or next to empty."""
    if work < _BINNED_FROM or (tape := Tape(formula.nodes, coarse=True)).work > work / 8:
        return None
    lower, upper = max(domain[0], -LARGEST), min(domain[1], LARGEST)
    cuts, best, concave = [lower, *(cut for cut in (-1.0, 0.0, 1.0) if lower < cut < upper), upper], (-inf, 0.0), []
    pending = [(-inf, *cell, False) for cell in itertools.pairwise(cuts)]  # by minus the log-mass, or their parent's
    for _ in range(_MOST_CELLS):
        if not pending or -pending[0][0] < best[0] - _DEPTH:
            break
        _, left, right, enclosed = heapq.heappop(pending)
        near, far, centre = max(min(abs(left), abs(right)), 1e-300), max(abs(left), abs(right)), left / 2 + right / 2
        if enclosed:
            cut = (
                centre
                if far < 4 * near or near < 1.0
                else copysign(min(sqrt(near) * sqrt(far), near * max(near, 4.0)), centre)
            )
            pending = [(-inf, left, cut, False), (-inf, cut, right, False), *pending]
            heapq.heapify(pending)
            continue
        margin = (right - left) / 64 if far < 4 * max(near, 1.0) else 0.0  # so that no kink can hide between two cells
        jet = tape.enclose(max(left - margin, lower), min(right + margin, upper))
        best = max(best, (jet.central_value[0] if jet.state == steps.SMOOTH else -inf, centre))
        if margin and jet.state == steps.SMOOTH and jet.curvature[1] <= 0.0:
            concave.append((left, right, jet.value[1] + log(right - left)))
        elif (
            jet.value[1] - jet.central_value[1] > 1.0 or jet.value[1] < best[0] - _DEPTH or jet.state
        ):  # so a split may help
            heapq.heappush(pending, (-jet.value[1] - log(right - left), left, right, True))
        else:
            return None
    else:
        return None
    heavy = [cell for cell in concave if cell[2] > best[0] - _DEPTH or cell[0] < best[1] < cell[1]]
    left, right = min((cell[0] for cell in heavy), default=inf), max((cell[1] for cell in heavy), default=-inf)
    if not left < best[1] < right or any(left <= cell[1] < right for cell in pending):
        return None
    return Core((left, right), best[1], best[0] - _DEPTH + log(_MOST_CELLS), tape)
