"""Whether the user's function has the values of its graph, or those that it had before."""

from math import exp, inf, isfinite, isnan, log, nan
from typing import Any

import numpy as np

from .._errors import SamplingError
from .._graph.folding import range_failure
from .._graph.tape import Tape
from .._kernels.hull.noise import NOISE
from .._kernels.proof.cell import NOTHING, SMALLEST
from .._kernels.tape.steps import UNDEFINED
from .._runtime.messages import RANGE_ADVICE
from .._trace.tracing import Formula
from .base import Bounds, BoundViolation, Target

_HARMLESS = 1e-7  # a disagreement, times the share of the mass that it touches


def agree(value: Any, expected: Any) -> Any:
    """For numbers or arrays, within noise and the rounding of a long sum."""
    return (value == expected) | (abs(value - expected) < NOISE + 1e-10 * abs(expected))


def disagreement(x: float, value: float, expected: float) -> BoundViolation:
    reason = f"it acts differently when traced: logpdf({x!r}) is {value!r}, but its trace gives {expected!r}"
    return BoundViolation(x, value, reason)


def weigh(bounds: Bounds, target: Target, formula: Formula, tape: Tape, x: float, value: float) -> float:
    """Raise if a value differs from the graph's where that matters. Otherwise give the value to go on with."""
    jet = tape.enclose(x, x)
    low, high = jet.value
    if jet.state == UNDEFINED or high < NOTHING:
        if value > bounds.engine.hull.best - 750.0:
            raise disagreement(x, value, -inf if high < NOTHING else nan)
        return nan if isnan(value) and high > NOTHING else -inf
    slack = NOISE + 64 * (high - low)  # the user's sums round more than the kernel's
    if low - slack <= value <= high + slack and value < inf:
        return value
    error = min(abs(value - high), 0.1) if isfinite(value) else 0.1  # so it may fail grossly on 10^-6 of the mass
    if not slack < 64.0 or _share_at(bounds, target, x, value if value < inf else -inf, high) * error < _HARMLESS:
        return value if isfinite(value) else high if slack < 64.0 and formula.hazards else -inf
    if isfinite(value):
        raise disagreement(x, value, high)
    raised, failure = target.probe.failure(x, value), range_failure(formula.hazards, x)
    if failure and isinstance(raised, SamplingError):
        raise SamplingError(
            f"logpdf({x!r}) is {value!r} through {failure}, though the formula's exact value is {high:.6g} and "
            f"there is mass there. Spell it another way: {RANGE_ADVICE}"
        )
    if failure:
        raised.add_note(f"This looks like {failure} at {x!r}, where there is mass. {RANGE_ADVICE.capitalize()}")
    raise disagreement(x, value, high) if value == -inf else raised


def _share_at(bounds: Bounds, target: Target, x: float, value: float, expected: float) -> float:
    """At most what part of the mass lies around x, or beyond it."""
    first, middle, third = bounds.quantiles(0.25, 0.5, 0.75).tolist()
    before, below = bounds.shares_below(x - target.discrete / 2, x + target.discrete / 2).tolist()
    reach = min(max(abs(x - middle), third - first), *(abs(x - place) for place in (0.0, *target.extent)))
    around = exp(min(max(value, expected) + log(max(reach, SMALLEST, target.discrete)) - bounds.log_mass, 0.0))
    return around if value > expected + 1.0 else min(around, below, 1.0 - before)


def check_unchanged(xs: Any, before: Any, now: Any, name: str = "log-density") -> None:
    """A function stored by name may have been edited. Its sampler would then mix two densities."""
    same = np.isclose(now, before, rtol=1e-13, atol=2 * NOISE, equal_nan=True)
    if not same.all():
        i = int(same.argmin())
        raise ValueError(
            f"The {name} has changed since this sampler was stored: at {float(xs[i])!r} it was "
            f"{float(before[i])!r}, and now it is {float(now[i])!r}. Make a new sampler."
        )
