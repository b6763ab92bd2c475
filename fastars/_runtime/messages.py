"""From a kernel's fault to an exception that says what was seen, the likely cause, and what to do."""

from math import inf

from .._errors import ConcavityError, DensityValueError, ImproperDensityError, SamplingError
from .._kernels.hull import faults
from .._kernels.hull.state import Fault, Point
from .._kernels.methods.concave_convex import CONVEX, PARTS
from .._native.python import translate_with

NOT_A_LOGARITHM = "If the function is the density itself, pass its logarithm."
WORK_RULE = "work must be a whole array from fastars.workspace()."
RANGE_ADVICE = (
    "use gammaln for log(gamma), i0e for i0, logaddexp or logsf, and a sum of logarithms for the log of a product."
)
CANCELLING_ADVICE = "its terms are huge and cancel, so sample the distance from the mode, and expand them around it."
FLOOR_ADVICE = "If a floor holds it up, as in log(p + 1e-6), leave that out: -inf is a valid log-density."
MASS_FUNCTION = "For a mass function on the integers, pass discrete=True."
SUBNORMAL = -745.2, -715.0  # the logarithms of floats that have lost digits
_ANY_SHAPE = "fastars.sample draws exactly from a formula of any shape. See docs/choosing.md."


def untraced_advice(obstacle: str) -> str:
    """What a user of `sample` can do about a function that is neither proved nor log-concave."""
    return (
        f"fastars.sample takes any shape if it can prove bounds on the formula, but {obstacle}. Spell that part with "
        "the functions in docs/choosing.md, or pass approximate=True for bounds that are only estimated."
    )


def error_at(
    code: int, x: float, value: float, domain: tuple[float, float] = (-inf, inf), discrete: bool = False
) -> ValueError:
    """The exception for a fault that Python has found."""
    return error_for(
        Fault(code, 1, lattice=discrete, first=Point(x, value), second=Point(domain[0]), third=Point(domain[1]))
    )


def error_for(fault: Fault, prefix: str = "", advice: str | None = None) -> ValueError:
    """The exception for a fault."""
    if fault.code >= faults.BAD_DOMAIN:
        return ValueError(prefix + _argument(fault))
    if fault.code <= faults.TAIL_SLOPE:
        return ConcavityError(prefix + _shape(fault, advice or _ANY_SHAPE))
    if fault.code <= faults.BAD_SLOPE:
        return DensityValueError(prefix + _value(fault))
    if fault.code <= faults.OPEN_HULL:
        return ImproperDensityError(prefix + _integral(fault))
    return SamplingError(prefix + _limit(fault))


def _domain(fault: Fault) -> str:
    """As the user gave it."""
    return f"({fault.second.x + fault.lattice / 2!r}, {fault.third.x - fault.lattice / 2!r})"


def _name(fault: Fault) -> str:
    return ("logpdf", *PARTS)[fault.culprit]


def _shape(fault: Fault, advice: str) -> str:
    name, convex = _name(fault), fault.culprit == CONVEX
    sign = -1.0 if convex else 1.0  # the hull holds the convex part negated
    first, second, third = fault.first, fault.second, fault.third
    shape = f"T-concave for c = {fault.c!r}" if fault.c else "log-concave"

    def at(point: Point) -> str:
        return f"{name}({point.x!r}) = {sign * point.value!r}"

    if fault.code == faults.TAIL_SLOPE:
        side = "left" if third.x < 0 else "right"
        return (
            f"The convex part has slope {second.value!r} near x = {first.x!r}, which contradicts the {side} "
            f"limit {third.value!r} in tail_slopes. Its slope must stay between the two limits. {advice}"
        )
    if fault.code == faults.SLOW_TAIL:
        return (
            f"The density falls towards {first.x!r} more slowly than this method's envelope can, as a power does. "
            f"{advice}"
        )
    if fault.code == faults.FAR_MASS:
        return (
            f"{at(first)}, far from the mode that was found, {at(second)}. With a second mode, or support beyond a "
            f"gap, the density is not {shape}. {advice}"
        )
    if fault.code == faults.GAP:
        return (
            f"{name}({first.x!r}) is -inf, with finite values on both sides. This method needs a support that "
            f"is one interval. {advice}" + ("" if fault.lattice else f" {MASS_FUNCTION}")
        )
    if fault.code == faults.ABOVE_TANGENT:
        seen = (
            f"{at(second)} lies {'below' if convex else 'above'} the tangent at {at(first)}, of slope "
            f"{sign * third.value!r}"
        )
        seen += ". Either the slope is wrong (leave it out to check), or " if fault.slope_given else ": "
        values = [first.value, second.value]
    else:
        seen = f"{at(second)} lies {'above' if convex else 'below'} the chord from {at(first)} to {at(third)}: "
        values = [first.value, second.value, third.value]
    if SUBNORMAL[0] < min(values) < SUBNORMAL[1]:
        return f"{seen}values so low are rounded by underflow, in the log of a tiny number. Instead, {RANGE_ADVICE}"
    if fault.noise:
        return (
            f"{seen}the values are noisy, by about {fault.noise:.2g}, which hides their shape. Compute them more "
            f"precisely. If the function is only rough, {advice}"
        )
    hint = f" {NOT_A_LOGARITHM}" if min(values) >= 0 and not convex else ""
    if min(values) < max(values) - 5.0 and sum(value < min(values) + 1e-3 for value in values) > 1:
        hint = f" {FLOOR_ADVICE}"
    if fault.culprit:
        return f"{seen}the {name} part is not {name}. {advice}{hint}"
    return f"{seen}the density is not {shape}. {advice}{hint}"


def bad_value(name: str, x: float, value: float, bounded: bool) -> str:
    return f"{name}({x!r}) is {value!r}. {_support_advice(bounded)}"


def indeterminate(k: float) -> DensityValueError:
    return DensityValueError(
        f"logpdf({round(k)}) is nan, as 0 * log(0) and 0 / 0 are, and there may be mass there. "
        "Give it a value there, with scipy.special.xlogy or np.where."
    )


def undefined_everywhere(x: float) -> DensityValueError:
    return DensityValueError(
        f"logpdf({x!r}) is nan, and its formula is undefined on the whole domain. Check its parameters and its data "
        "for a NaN or a scale that is not positive, and check the domain."
    )


def _support_advice(bounded: bool) -> str:
    if bounded:
        return (
            f"That lies inside the domain. Narrow it if there is no density there; or, against overflow, {RANGE_ADVICE}"
        )
    return "If the density lives on part of the line, pass domain=(lower, upper)."


def _value(fault: Fault) -> str:
    name, point = _name(fault), fault.first
    if fault.code == faults.BAD_SLOPE:
        return (
            f"The slope of {name} at {point.x!r} is {point.ahead!r}, where its value is {point.value!r}. Check the "
            f"slope's formula or leave it out. {_support_advice(bool(fault.bounded))}"
        )
    if point.value == -inf:
        return f"convex({point.x!r}) is -inf. Limit the support with domain=, or in the concave part."
    return bad_value(name, point.x, point.value, bool(fault.bounded))


def _integral(fault: Fault) -> str:
    point = fault.first
    if fault.code == faults.NO_SUPPORT:
        return (
            f"The log-density is -inf at every point tried in the domain {_domain(fault)}. "
            "Pass start= with a point of positive density, or a narrower domain=. If the formula underflows, "
            f"{RANGE_ADVICE} {MASS_FUNCTION}"
        )
    if fault.code == faults.POLE:
        return (
            f"The density rises so fast towards {point.x!r} that its integral is infinite. Check its parameters, or "
            "pass a domain that keeps away from that point."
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
        f"a domain that ends on that side. {FLOOR_ADVICE if point.value < 0.0 else NOT_A_LOGARITHM}"
    )


def _limit(fault: Fault) -> str:
    x, value = fault.first.x, fault.first.value
    if fault.lattice and fault.code in (faults.TOO_NARROW, faults.TOO_HEAVY):
        return (
            f"The integers near {x:.6g} are too large for this mass function. The largest is 2^50, and a mode must be "
            "under 2^34 times its width. Sample the distance from a large offset, or end the domain below 2^50."
        )
    if fault.code == faults.CUT_OFF:
        cause = "underflow" if fault.second.value < SUBNORMAL[1] < fault.second.value + 31 else "overflow"
        return (
            f"The log-density is -inf at {x!r} through {cause}, but {fault.second.value!r} just beside it, so mass "
            f"would be cut off. Spell it another way: {RANGE_ADVICE} If the support does end there, say so in domain=."
        )
    if fault.code == faults.TOO_NARROW and fault.culprit:
        return (
            f"The density near {x!r} is too narrow, or its pole too steep, for straight lines in float64. "
            "fastars.sample draws from any pole whose mass floats can resolve, and says so if they cannot."
        )
    if fault.code == faults.TOO_NARROW:
        return (
            f"The density near {x!r} is too narrow for float64 to resolve. Sample the distance from that point "
            "instead, and add the point afterwards." + (f" {MASS_FUNCTION}" if x.is_integer() else "")
        )
    if fault.code == faults.TOO_LARGE:
        return (
            f"The log-density at {x!r} is {value!r}, so large that rounding hides its shape. Leave out its "
            f"constant terms. {NOT_A_LOGARITHM}"
        )
    if fault.code == faults.TOO_HEAVY:
        return (
            f"The log-density at {x!r} is still {value!r}, so some mass lies beyond the largest float. Sample "
            "the logarithm of the variable instead, or end the domain below 10^290."
        )
    shape = ", and with adapt=True" if fault.exact else ""
    return (
        f"The envelope stays too loose to accept a draw; its highest point is the value {value!r} at {x!r}. "
        f"Try start points near the mode, with a larger max_points{shape}."
    )


def _argument(fault: Fault) -> str:
    number, domain = fault.first.x, _domain(fault)
    return {
        faults.BAD_DOMAIN: "domain must be (lower, upper) with "
        + ("an integer between them." if fault.lattice else f"lower < upper, not {domain}."),
        faults.BAD_START: f"start must be finite and lie in the domain {domain}, but it holds {number!r}.",
        faults.NO_STARTS: "start is empty. Give at least one point, or None.",
        faults.TOO_MANY_STARTS: f"start has more points than max_points, which is {number:.0f}.",
        faults.LONE_START: (
            f"start must hold two or more different points, not only {number!r}. They must not depend on the "
            "current value, or the chain has the wrong distribution."
        ),
        faults.BAD_SCALE: f"scale must be positive and finite, not {number!r}.",
        faults.BAD_CURRENT: f"current must be finite and lie in the domain {domain}, not {number!r}.",
        faults.EMPTY_CURRENT: f"current must have positive density, but logpdf({number!r}) is -inf.",
        faults.BAD_WORK: WORK_RULE,
        faults.BUSY_WORK: "work is in use by another draw. Give each thread, and each nested draw, its own workspace.",
    }[fault.code]


translate_with(lambda address: error_for(Fault.from_address(address)))
