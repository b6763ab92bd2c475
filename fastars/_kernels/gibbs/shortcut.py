"""One two-tangent state, kept in registers, which halves its cost; and the fallback to a hull."""

from math import exp, isnan, nan

from ..._native.jit import kernel
from ..._native.structs import Rows, Struct, local, struct
from ..drawing.loop import adapt_to
from ..drawing.uniforms import uniform
from ..hull.evaluation import call_density
from ..hull.insertion import keep
from ..hull.state import Hull
from ..methods.concave import examine
from ..search.start import open_further, settle_opening
from ..tape.inline_math import inline_log
from . import two_tangents as step
from .two_tangents import ACCEPT, EVALUATE, FALL_BACK, REJECT, Evaluation, TwoTangents, Variates

_state, _variates = local(TwoTangents), local(Variates)


@struct
class Fallback(Struct):
    """What a state leaves for the hull."""

    evaluations: Rows[Evaluation]
    envelope: float  # at the last evaluation, if that is a proposal that awaits its decision; else NaN
    level: float


@kernel
def try_shortcut(hull: Hull, fallback: Fallback, tangents: bool) -> float:
    """A draw, or NaN if the hull must take over. `fallback.evaluations` has room for MOST_WAITING."""
    state, variates = _state(), _variates()
    state.lower, state.upper, state.centre = hull.lower, hull.upper, hull.centre
    state.scale, state.hints = hull.scale, hull.hints
    step.place_first(state)
    outcome = FALL_BACK
    if _evaluate(hull, state, fallback):
        roll(hull, variates)  # early, so that the processor takes the logarithms while it waits for the density
        step.place_second(state, tangents, False)
        usual = _evaluate(hull, state, fallback) and step.take_second(state, tangents)
        if not tangents:
            usual = usual and _evaluate(hull, state, fallback) and step.take_further(state, tangents)
        while usual and not step.straddles(state, tangents):  # `place_further` counts the steps
            usual = step.place_further(state, tangents) and _evaluate(hull, state, fallback)
            usual = usual and step.take_further(state, tangents)
        if usual and step.make_envelope(state, tangents):
            outcome = _propose_until_decided(hull, state, fallback, variates, tangents)
    if outcome == ACCEPT:
        x = step.finish(state)
        hull.centre, hull.scale = state.centre, state.scale
        return x
    fallback.evaluations.length, fallback.envelope, fallback.level = state.waiting, state.envelope, state.level
    return nan


@kernel
def _propose_until_decided(
    hull: Hull, state: TwoTangents, fallback: Fallback, variates: Variates, tangents: bool
) -> int:
    while True:  # a state counts its evaluations and its proposals
        outcome = step.make_proposal(state, variates, tangents)
        if outcome == EVALUATE:
            outcome = step.take_proposal(state, tangents) if _evaluate(hull, state, fallback) else FALL_BACK
        if outcome != REJECT:
            return outcome
        roll(hull, variates)


@kernel
def _evaluate(hull: Hull, state: TwoTangents, fallback: Fallback) -> bool:
    if not step.is_inside(state):
        return False
    value, slope, _ = call_density(hull, state.fresh.x)
    step.take_evaluation(state, value, slope, fallback.evaluations[state.waiting])
    return step.is_ordinary(state)


@kernel
def roll(hull: Hull, variates: Variates) -> None:
    variates.side = uniform(hull.stream)
    variates.fall, variates.drop = -inline_log(1.0 - uniform(hull.stream)), -inline_log(1.0 - uniform(hull.stream))


@kernel
def replay(hull: Hull, fallback: Fallback) -> float:
    """Give the hull a state's evaluations. If the last was a proposal that it accepts, gives that; else NaN."""
    evaluations = fallback.evaluations
    for i in range(evaluations.length):
        x = evaluations[i].x
        examine(hull, x, evaluations[i].value, evaluations[i].slope, float(hull.density.tangents))
        if i == evaluations.length - 1 and not isnan(fallback.envelope):
            accepted = adapt_to(
                hull, x, hull.density.fresh.value, fallback.envelope, exp(fallback.level - fallback.envelope)
            )
            return x if accepted else nan
        keep(hull)
    if evaluations.length < 2:
        open_further(hull)
    settle_opening(hull)
    return nan
