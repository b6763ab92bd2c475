"""The rules of differentiation, on intervals. Each writes `out`, which may be one of its operands."""

from math import copysign, exp, inf, isnan, log1p, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, local
from .intervals import (
    EVERYTHING,
    LARGEST,
    TINY,
    ZERO,
    Interval,
    add,
    divide,
    join,
    multiply,
    multiply_in_lanes,
    negate,
    outward,
    scale,
    square,
)
from .primitives import BESSEL, MOST_CRITICAL, derivatives
from .special import bessel_j_bound
from .steps import PARTIAL, ROUGH, SMOOTH, UNDEFINED, Jet, Step

# Where a primitive's facts lie in the data, from `step.c` on.
DOMAIN, IMAGE, ERROR, PERIODIC, CRITICAL = 0, 2, 4, 5, 6
_DERIVATIVE_ERROR = 1e4  # times the value's relative error; it only costs the bounds digits that no one needs

_jet = local(Jet)


@kernel
def set_flat(out: Jet, value: Interval, state: int) -> None:
    """A constant; or else a function of which only the range is known, as the family of all constants in it."""
    out.value = out.central_value = value
    out.slope = out.curvature = out.central_slope = ZERO
    out.state = state


@kernel
def set_constant(out: Jet, number: float) -> None:
    if isnan(number):
        set_flat(out, EVERYTHING, UNDEFINED)
    else:
        set_flat(out, (min(number, LARGEST), max(number, -LARGEST)), SMOOTH)


@kernel
def tighten(out: Jet, radius: float) -> None:
    """Narrow the value by the mean value theorem, which undoes much of what a repeated variable costs."""
    reach = max(-out.slope[0], out.slope[1]) * radius
    if reach < inf:
        reach = outward(reach, reach + TINY)[1]
        low, high = add(out.central_value, (-reach, reach))
        out.value = max(out.value[0], low), min(out.value[1], high)
    else:
        set_flat(out, out.value, max(out.state, ROUGH))


@kernel
def set_negative(out: Jet, a: Jet) -> None:
    out.value, out.slope, out.curvature = negate(a.value), negate(a.slope), negate(a.curvature)
    out.central_value, out.central_slope, out.state = negate(a.central_value), negate(a.central_slope), a.state


@kernel
def set_sum(out: Jet, a: Jet, b: Jet) -> None:
    out.value, out.slope, out.curvature = add(a.value, b.value), add(a.slope, b.slope), add(a.curvature, b.curvature)
    out.central_value, out.central_slope = add(a.central_value, b.central_value), add(a.central_slope, b.central_slope)
    out.state = max(a.state, b.state)


@kernel
def set_scaled(out: Jet, a: Jet, factor: float) -> None:
    out.value, out.slope, out.curvature = scale(a.value, factor), scale(a.slope, factor), scale(a.curvature, factor)
    out.central_value, out.central_slope = scale(a.central_value, factor), scale(a.central_slope, factor)
    out.state = a.state


@kernel
def _is_flat(a: Jet) -> bool:
    """As a parameter is. Half of the terms then vanish."""
    return max(-a.slope[0], a.slope[1], -a.curvature[0], a.curvature[1]) == 0.0


@entry
def set_product(out: Jet, a: Jet, b: Jet) -> None:
    a, b = (b, a) if _is_flat(a) else (a, b)
    slope, central_slope = multiply(a.slope, b.value), multiply(a.central_slope, b.central_value)
    curvature = multiply(a.curvature, b.value)
    if not _is_flat(b):
        cross = multiply(a.slope, b.slope)
        curvature = add(add(curvature, multiply(a.value, b.curvature)), add(cross, cross))
        slope = add(slope, multiply(a.value, b.slope))
        central_slope = add(central_slope, multiply(a.central_value, b.central_slope))
    out.slope, out.central_slope, out.curvature = slope, central_slope, curvature
    out.value, out.central_value = multiply(a.value, b.value), multiply(a.central_value, b.central_value)
    out.state = max(a.state, b.state)


@entry
def set_quotient(out: Jet, a: Jet, b: Jet, lattice: int) -> None:
    """A divisor that ends at zero takes the side of the rest. That leaves out one point, which must have no mass."""
    value, central = divide(a.value, b.value), divide(a.central_value, b.central_value)
    flat, central_slope, curvature = _is_flat(b), a.central_slope, a.curvature
    slope = divide(a.slope if flat else add(a.slope, negate(multiply(value, b.slope))), b.value)
    if not flat:
        cross = multiply(slope, b.slope)
        curvature = add(curvature, negate(add(add(cross, cross), multiply(value, b.curvature))))
        central_slope = add(central_slope, negate(multiply(central, b.central_slope)))
    out.curvature, out.central_slope = divide(curvature, b.value), divide(central_slope, b.central_value)
    out.slope = EVERYTHING if b.value[0] <= 0.0 <= b.value[1] else slope
    out.value, out.central_value, out.state = value, central, max(a.state, b.state)
    if b.value[0] <= 0.0 <= b.value[1] and (lattice or (flat and (b.state == SMOOTH or b.value[0] < 0.0))):
        set_flat(out, EVERYTHING, max(out.state, ROUGH))


@kernel
def set_either(out: Jet, a: Jet, b: Jet) -> None:
    """A function that is a in some places, and b in the others."""
    out.value, out.slope, out.curvature = join(a.value, b.value), join(a.slope, b.slope), join(a.curvature, b.curvature)
    out.central_value = join(a.central_value, b.central_value)
    out.central_slope = join(a.central_slope, b.central_slope)
    out.state = max(a.state, b.state)


@kernel
def _larger(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), max(a[1], b[1])


@kernel
def set_maximum(out: Jet, a: Jet, b: Jet) -> None:
    state = max(a.state, b.state)
    if a.value[0] >= b.value[1] or b.value[0] >= a.value[1]:
        set_scaled(out, a if a.value[0] >= b.value[1] else b, 1.0)
    else:
        value, central = _larger(a.value, b.value), _larger(a.central_value, b.central_value)
        set_either(out, a, b)
        out.value, out.central_value, out.curvature = value, central, (out.curvature[0], inf)  # a kink is convex
    out.state = state


@kernel
def _log_add_exp(a: Interval, b: Interval) -> Interval:
    low, high = _larger(a, b)
    below = log1p(exp(-abs(a[0] - b[0]))) if low > -inf else 0.0
    above = log1p(exp(-abs(a[1] - b[1]))) if high < inf else 0.0
    return add((low, high), (max(below * (1.0 - 1e-12) - TINY, 0.0), above * (1.0 + 1e-12) + TINY))


@kernel
def _share(a: Interval, b: Interval) -> Interval:
    """exp(b) / (exp(a) + exp(b))"""
    low, high = add(a, negate(b))
    return max(1.0 / (1.0 + exp(high)) * (1.0 - 1e-14) - TINY, 0.0), min((1.0 + 1e-14) / (1.0 + exp(low)) + TINY, 1.0)


@kernel
def blend(a: Interval, b: Interval, of_a: Interval, of_b: Interval) -> Interval:
    """A mean with weights that add up to 1, so it also lies between the two."""
    mean, both = add(multiply_in_lanes(a, of_a), multiply_in_lanes(b, of_b)), join(a, b)
    return max(mean[0], both[0]), min(mean[1], both[1])


@entry
def set_log_add_exp(out: Jet, a: Jet, b: Jet) -> None:
    """It is one operation, since in a + softplus(b - a) a huge a would cancel."""
    of_a, of_b = _share(b.value, a.value), _share(a.value, b.value)
    bend = multiply(multiply(of_a, of_b), square(add(a.slope, negate(b.slope))))
    out.curvature = add(blend(a.curvature, b.curvature, of_a, of_b), bend)
    out.slope = blend(a.slope, b.slope, of_a, of_b)
    of_a, of_b = _share(b.central_value, a.central_value), _share(a.central_value, b.central_value)
    out.central_slope = blend(a.central_slope, b.central_slope, of_a, of_b)
    out.value, out.central_value = _log_add_exp(a.value, b.value), _log_add_exp(a.central_value, b.central_value)
    out.state = max(a.state, b.state)


@kernel
def _take_in(so_far: Interval, number: float, relative: float, absolute: float) -> Interval:
    if isnan(number):
        return EVERYTHING
    finite = min(max(number, -LARGEST), LARGEST)
    error = abs(finite) * relative + absolute + TINY
    return min(so_far[0], finite - error), max(so_far[1], finite + error)


@kernel
def enclose_primitive(out: Jet, step: Step, data: Rows[float], argument: Interval) -> None:
    """The primitive and its derivatives on an interval, in `out.value`, `out.slope` and `out.curvature`."""
    facts, error = step.c, data[step.c + ERROR]
    low, high = max(argument[0], data[facts + DOMAIN]), min(argument[1], data[facts + DOMAIN + 1])
    value = slope = curvature = inf, -inf
    for i in range(2 + MOST_CRITICAL):
        t = low if i == 0 else (high if i == 1 else data[facts + CRITICAL + i - 2])
        if i == 0 or (low < t < high if i > 1 else low < high):
            f, first, second, cancelled = derivatives(step.b, t, step)
            own = _take_in((inf, -inf), f, error, cancelled)
            if cancelled == 0.0 and not isnan(f):  # underflow keeps the sign
                own = (max(own[0], 0.0), own[1]) if copysign(1.0, f) > 0.0 else (own[0], min(own[1], 0.0))
            value = join(value, own)
            slope = _take_in(slope, first, _DERIVATIVE_ERROR * error, cancelled)
            curvature = _take_in(curvature, second, _DERIVATIVE_ERROR * error, cancelled)
        elif isnan(t):
            break
    if data[facts + PERIODIC] == BESSEL:
        value, slope = _ripple(value, step.p, 0, low, high), _ripple(slope, step.p, 1, low, high)
        curvature = _ripple(curvature, step.p, 2, low, high)
    elif data[facts + PERIODIC]:
        value, slope = _wave(value, slope), _wave(slope, value)
        value, slope = (value, slope) if high - low < 1.5 else ((-1.0, 1.0), (-1.0, 1.0))
        curvature = negate(value)
    out.value = max(value[0], data[facts + IMAGE]), min(value[1], data[facts + IMAGE + 1])
    out.slope, out.curvature = slope, curvature


@entry
def _ripple(ends: Interval, order: float, derivative: int, low: float, high: float) -> Interval:
    """A derivative of Bessel's J strays from the chord between its ends by no more than its own curvature allows."""
    size = bessel_j_bound(order, derivative, low, high)
    sag = (high - low) ** 2 / 7.99 * bessel_j_bound(order, derivative + 2, low, high) if low < high else 0.0
    return (max(ends[0] - sag, -size), min(ends[1] + sag, size)) if sag < inf else (-size, size)


@kernel
def _wave(own: Interval, other: Interval) -> Interval:
    """Within a quarter period, a sine or cosine has an extreme only where the other one changes sign."""
    if other[0] > 0.0 or other[1] < 0.0:
        return own
    return (own[0], 1.0) if own[0] + own[1] > 0.0 else (-1.0, own[1])


@entry
def set_applied(out: Jet, a: Jet, step: Step, data: Rows[float]) -> None:
    """The chain rule."""
    least, most = data[step.c + DOMAIN], data[step.c + DOMAIN + 1]
    clipped = a.value[0] < least or a.value[1] > most
    if a.value[1] < least or a.value[0] > most or a.state == UNDEFINED:
        set_constant(out, nan)
        return
    whole, central = _jet(), _jet()
    thin = a.value[0] == a.central_value[0] and a.value[1] == a.central_value[1]
    for stage in range(1 if thin or clipped else 2):
        argument = (max(a.central_value[0], a.value[0]), min(a.central_value[1], a.value[1])) if stage else a.value
        enclose_primitive(central, step, data, argument)
        if stage == 0:
            whole.value, whole.slope, whole.curvature = central.value, central.slope, central.curvature
    if clipped:
        set_flat(out, whole.value, PARTIAL)
        return
    out.curvature = add(multiply(whole.curvature, square(a.slope)), multiply(whole.slope, a.curvature))
    out.slope, out.central_slope = multiply(whole.slope, a.slope), multiply(central.slope, a.central_slope)
    out.value, out.central_value, out.state = whole.value, central.value, a.state
