"""Long likelihoods, proved concave wherever they have mass in a few passes over the data instead of a hundred.

With a concave likelihood and a short `Prior` of any shape, enclosures show that the whole is concave far around its
mode. Further out the likelihood falls at least along its chord, and the prior stays below its maximum, which leaves no
room for mass. A likelihood of any other shape gets cells, and `proof/binned.py` spares those most of their passes.
"""

from collections.abc import Callable
from math import inf, log

import numpy as np

from .._graph.folding import evaluate
from .._graph.nodes import Node, in_order
from .._kernels.tape import steps
from .._kernels.tape.intervals import LARGEST
from .._runtime.arguments import Domain
from .._tapes.tape import Tape, work_of
from .._trace.tracing import Formula

_LONG, _SHORT = 2_000, 0.05  # operations; and the prior's share of them
_WIDTHS = 40.0
_MOST_PASSES = 11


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
