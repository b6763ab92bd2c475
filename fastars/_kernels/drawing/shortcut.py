"""One trial, kept in registers, which halves its cost; and how a hull takes over from a trial."""

from math import exp, isnan, nan

from ..._native.jit import kernel
from ..._native.structs import Rows, Struct, local, struct
from ..hull.evaluation import call_density
from ..hull.insertion import keep
from ..hull.state import Hull
from ..methods.concave import examine
from ..search.start import open_further, settle_opening
from .inline_math import inline_log
from .loop import adapt_to
from .stream import uniform
from .trial import (
    ACCEPT,
    EVALUATE,
    HAND_OVER,
    REJECT,
    Luck,
    Reading,
    Trial,
    finish,
    is_inside,
    is_ordinary,
    make_envelope,
    make_proposal,
    place_first,
    place_further,
    place_second,
    straddles,
    take_further,
    take_proposal,
    take_reading,
    take_second,
)

_trial, _luck = local(Trial), local(Luck)


@struct
class Handover(Struct):
    """What a trial leaves for the hull."""

    readings: Rows[Reading]
    envelope: float  # at the last reading, if that is a proposal that awaits its decision; else NaN
    level: float


@kernel
def try_shortcut(hull: Hull, handover: Handover, tangents: bool) -> float:
    """A draw, or NaN if the hull must take over. `handover.readings` has room for MOST_WAITING."""
    trial, luck = _trial(), _luck()
    trial.lower, trial.upper, trial.centre, trial.scale, trial.hints = (
        hull.lower,
        hull.upper,
        hull.centre,
        hull.scale,
        hull.hints,
    )
    place_first(trial)
    outcome = HAND_OVER
    if _evaluate(hull, trial, handover):
        roll(hull, luck)  # early, so that the processor takes the logarithms while it waits for the density
        place_second(trial, tangents)
        usual = _evaluate(hull, trial, handover) and take_second(trial, tangents)
        if not tangents:
            usual = usual and _evaluate(hull, trial, handover) and take_further(trial, tangents)
        while usual and not straddles(trial, tangents):  # `place_further` counts the steps
            usual = place_further(trial, tangents) and _evaluate(hull, trial, handover)
            usual = usual and take_further(trial, tangents)
        if usual and make_envelope(trial, tangents):
            outcome = _propose_until_decided(hull, trial, handover, luck, tangents)
    if outcome == ACCEPT:
        x = finish(trial)
        hull.centre, hull.scale = trial.centre, trial.scale
        return x
    handover.readings.length, handover.envelope, handover.level = trial.waiting, trial.envelope, trial.level
    return nan


@kernel
def _propose_until_decided(hull: Hull, trial: Trial, handover: Handover, luck: Luck, tangents: bool) -> int:
    while True:  # a trial counts its evaluations and its proposals
        outcome = make_proposal(trial, luck, tangents)
        if outcome == EVALUATE:
            outcome = take_proposal(trial, tangents) if _evaluate(hull, trial, handover) else HAND_OVER
        if outcome != REJECT:
            return outcome
        roll(hull, luck)


@kernel
def _evaluate(hull: Hull, trial: Trial, handover: Handover) -> bool:
    if not is_inside(trial):
        return False
    value, slope, _ = call_density(hull, trial.fresh.x)
    take_reading(trial, value, slope, handover.readings[trial.waiting])
    return is_ordinary(trial)


@kernel
def roll(hull: Hull, luck: Luck) -> None:
    luck.side = uniform(hull.stream)
    luck.fall, luck.drop = -inline_log(1.0 - uniform(hull.stream)), -inline_log(1.0 - uniform(hull.stream))


@kernel
def catch_up(hull: Hull, handover: Handover) -> float:
    """Give the hull a trial's evaluations. If the last was a proposal that it accepts, gives that; else NaN."""
    readings = handover.readings
    for i in range(readings.length):
        x = readings[i].x
        examine(hull, x, readings[i].value, readings[i].slope, float(hull.density.tangents))
        if i == readings.length - 1 and not isnan(handover.envelope):
            accepted = adapt_to(
                hull, x, hull.density.fresh.value, handover.envelope, exp(handover.level - handover.envelope)
            )
            return x if accepted else nan
        keep(hull)
    if readings.length < 2:
        open_further(hull)
    settle_opening(hull)
    return nan
