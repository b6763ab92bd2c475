"""Comparisons and branches, on intervals."""

import numpy as np

from ..._native.jit import kernel
from .intervals import TINY, join, within
from .jets import set_either, set_flat
from .steps import EQUAL, LESS, PARTIAL, ROUGH, SMOOTH, UNDEFINED, Jet, Step


@kernel
def set_comparison(out: Jet, a: Jet, b: Jet, step: Step) -> None:
    """1 where it holds and 0 elsewhere. As with NaN, it fails where a side is undefined.

    It is smooth only if both sides are. 1 / x > 0 is decided on each side of 0, and yet it jumps there.
    """
    (low, high), (least, most), state = a.value, b.value, max(a.state, b.state)
    code, doubtful = step.code, step.count != 0  # then even a zero may be on either side
    low, high = (low - TINY, high + TINY) if doubtful else (low, high)
    if code == EQUAL and step.a == step.b:  # how isnan asks
        always, never = True, False
    elif code == EQUAL:
        always, never = low == high == least == most, high < least or low > most
    elif code == LESS:
        always, never = high < least, low >= most
    else:
        always, never = high <= least, low > most
    always &= state < PARTIAL
    never |= state == UNDEFINED
    set_flat(out, (1.0 if always else 0.0, 0.0 if never else 1.0), SMOOTH if (always or never) and not state else ROUGH)


@kernel
def copy_jet(out: Jet, a: Jet) -> None:
    out.value, out.slope, out.curvature = a.value, a.slope, a.curvature
    out.central_value, out.central_slope, out.state = a.central_value, a.central_slope, a.state


@kernel
def set_selected(out: Jet, condition: Jet, chosen: Jet, otherwise: Jet) -> None:
    if condition.value[0] > 0.0 or condition.value[1] == 0.0:
        copy_jet(out, chosen if condition.value[0] > 0.0 else otherwise)
        out.state = max(out.state, min(condition.state, ROUGH))
    elif chosen.state == UNDEFINED or otherwise.state == UNDEFINED:
        copy_jet(out, chosen if otherwise.state == UNDEFINED else otherwise)
        out.state = max(out.state, PARTIAL)
    else:
        set_either(out, chosen, otherwise)
        out.state = max(out.state, ROUGH)


@kernel
def set_floor(out: Jet, a: Jet) -> None:
    low, high = np.floor(a.value[0]), np.floor(a.value[1])
    set_flat(out, (low, high), max(a.state, ROUGH if low < high else SMOOTH))


@kernel
def set_within(out: Jet, a: Jet, b: Jet, c: Jet) -> None:
    (low, high), (least, most) = join(b.value, c.value), join(b.central_value, c.central_value)
    copy_jet(out, a)
    out.value, out.central_value = within(a.value, low, high), within(a.central_value, least, most)
