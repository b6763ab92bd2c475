"""From a kernel's fault to an exception that says what was seen, the likely cause, and what to do."""

from math import inf

from .._errors import ConcavityError, DensityValueError, ImproperDensityError, SamplingError
from .._kernels.hull import faults
from .._kernels.hull.state import Fault, Point
from .._kernels.methods.concave_convex import CONVEX, PARTS
from .._native.relay import translate_with

NOT_A_LOGARITHM = "If the function is the density itself, pass its logarithm."
WORK_RULE = "work must be a whole array from fastars.workspace()."
_GUIDE = "See docs/choosing.md."


def error_for(fault: Fault, prefix: str = "") -> ValueError:
    """The exception for a fault."""
    if fault.code >= faults.BAD_DOMAIN:
        return ValueError(prefix + _argument(fault))
    if fault.code <= faults.TAIL_SLOPE:
        return ConcavityError(prefix + _shape(fault))
    if fault.code <= faults.BAD_SLOPE:
        return DensityValueError(prefix + _value(fault))
    if fault.code <= faults.OPEN_HULL:
        return ImproperDensityError(prefix + _integral(fault))
    return SamplingError(prefix + _limit(fault))


def _name(fault: Fault) -> str:
    return ("logpdf", *PARTS)[fault.culprit]


def _shape(fault: Fault) -> str:
    name, convex = _name(fault), fault.culprit == CONVEX
    sign = -1.0 if convex else 1.0  # the hull holds the convex part negated
    first, second, third = fault.first, fault.second, fault.third

    def at(point: Point) -> str:
        return f"{name}({point.x!r}) = {sign * point.value!r}"

    if fault.code == faults.TAIL_SLOPE:
        side = "left" if third.x < 0 else "right"
        return (
            f"The convex part has slope {second.value!r} near x = {first.x!r}, which contradicts the {side} "
            f"limit {third.value!r} in tail_slopes. Its slope must stay between the two limits."
        )
    if fault.code == faults.GAP:
        return (
            f"{name}({first.x!r}) is -inf, with finite values on both sides. The support must be one interval: "
            f"sample each interval apart with domain=, or use ARMS. {_GUIDE}"
        )
    if fault.code == faults.ABOVE_TANGENT:
        seen = (
            f"{at(second)} lies {'below' if convex else 'above'} the tangent at {at(first)}, of slope "
            f"{sign * third.value!r}. Either the slope is wrong (leave it out to check), or "
        )
        values = [first.value, second.value]
    else:
        seen = f"{at(second)} lies {'above' if convex else 'below'} the chord from {at(first)} to {at(third)}: "
        values = [first.value, second.value, third.value]
    hint = f" {NOT_A_LOGARITHM}" if min(values) >= 0 and not convex else ""
    if fault.culprit:
        return f"{seen}the {name} part is not {name}. Split the log-density another way, or use ARMS. {_GUIDE}{hint}"
    if fault.c:
        cause = f"the density is not T-concave for c = {fault.c!r}. For heavier tails take c nearer to -1; "
    else:
        cause = "the density is not log-concave. For heavy tails use TDR; "
    return f"{seen}{cause}for several modes use ConcaveConvexARS, or ARMS. {_GUIDE}{hint}"


def bad_value(name: str, x: float, value: float) -> str:
    return f"{name}({x!r}) is {value!r}. If the density lives on part of the line, pass domain=(lower, upper)."


def _value(fault: Fault) -> str:
    name, point = _name(fault), fault.first
    if fault.code == faults.BAD_SLOPE:
        return (
            f"The slope of {name} at {point.x!r} is {point.ahead!r}, where its value is {point.value!r}. Check the "
            "slope's formula or leave it out. If the density lives on part of the line, pass domain=(lower, upper)."
        )
    if point.value == -inf:
        return f"convex({point.x!r}) is -inf. Limit the support with domain=, or in the concave part."
    return bad_value(name, point.x, point.value)


def _integral(fault: Fault) -> str:
    point = fault.first
    if fault.code == faults.NO_SUPPORT:
        return (
            f"The log-density is -inf at every point tried in the domain ({fault.second.x!r}, {fault.third.x!r}). "
            "Pass start= with a point of positive density, or a narrower domain=."
        )
    if fault.code == faults.OPEN_HULL:
        return (
            "With adapt=False the start points alone make the hull, and its area is not finite. Give a point on "
            "each side of the mode, and without slopes at least three; or leave start out."
        )
    limits = ", and tail_slopes" if fault.culprit else ""
    return (
        f"The log-density does not fall towards {'-inf' if point.x < 0 else '+inf'}: at {point.x!r} it is "
        f"{point.value!r}. So the integral is infinite. Check its sign and parameters{limits}, or pass "
        f"domain=(lower, upper). {NOT_A_LOGARITHM}"
    )


def _limit(fault: Fault) -> str:
    x, value = fault.first.x, fault.first.value
    if fault.code == faults.TOO_NARROW:
        return (
            f"The density near {x!r} is too narrow for float64 to resolve. Sample the distance from that point "
            "instead, and add the point afterwards."
        )
    if fault.code == faults.TOO_LARGE:
        return (
            f"The log-density at {x!r} is {value!r}, so large that rounding hides its shape. Leave out its "
            f"constant terms. {NOT_A_LOGARITHM}"
        )
    if fault.code == faults.TOO_HEAVY:
        return (
            f"The log-density at {x!r} is still {value!r}, so some mass lies beyond the largest float. Sample "
            "the logarithm of the variable instead, or pass a finite domain=."
        )
    shape = ", and with adapt=True" if fault.exact else ""
    return (
        f"The envelope stays too loose to accept a draw; its highest point is the value {value!r} at {x!r}. "
        f"Try start points near the mode, with a larger max_points{shape}."
    )


def _argument(fault: Fault) -> str:
    number, domain = fault.first.x, f"({fault.second.x!r}, {fault.third.x!r})"
    return {
        faults.BAD_DOMAIN: f"domain must be (lower, upper) with lower < upper, not {domain}.",
        faults.BAD_START: f"start must be finite and lie in the domain {domain}, but it holds {number!r}.",
        faults.NO_STARTS: "start is empty. Give at least one point, or None.",
        faults.TOO_MANY_STARTS: f"start has more points than max_points, which is {number:.0f}.",
        faults.LONE_START: (
            f"start must hold two or more different points, not only {number!r}. They must not depend on the "
            "current value, or the chain has the wrong distribution."
        ),
        faults.BAD_SCALE: f"scale must be positive and finite, not {number!r}.",
        faults.BAD_CURRENT: f"current must be finite and lie in the domain {domain}, not {number!r}.",
        faults.BAD_WORK: WORK_RULE,
        faults.BUSY_WORK: "work is in use by another draw. Give each thread, and each nested draw, its own workspace.",
    }[fault.code]


translate_with(lambda address: error_for(Fault.from_address(address)))
