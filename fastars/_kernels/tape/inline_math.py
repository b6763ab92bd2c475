"""exp, log, lgamma, sin and cos without a call, so that a loop with them in it can be vectorised."""

from math import log, pi

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.vectors import fused, power_of_two, split_exponent

_LOG_2, _LOG2_E, _ROUNDER = log(2.0), 1 / log(2.0), 1.5 * 2.0**52
_LOG_2_HIGH, _LOG_2_LOW = 0.693359375, -2.1219444005469057e-4  # a short part, whose multiples are exact, and the rest
_STIRLING_FROM, _LOG_ROOT_TAU = 10.0, log(2 * pi) / 2
_QUARTER_TURN = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21  # the same for pi / 2, in three parts


@kernel
def inline_exp(t: float) -> float:
    """exp(t) to 1e-15, for t from -700 to 700. Unlike libm's, it can be vectorised."""
    shifted = fused(t, _LOG2_E, _ROUNDER)
    k = shifted - _ROUNDER
    r = fused(k, -_LOG_2_LOW, fused(k, -_LOG_2_HIGH, t))
    s = r * r
    even = fused(fused(fused(1 / 479001600, s, 1 / 3628800), s, 1 / 40320), s, 1 / 720)
    even = fused(fused(fused(even, s, 1 / 24), s, 0.5), s, 1.0)
    odd = fused(fused(fused(fused(fused(1 / 39916800, s, 1 / 362880), s, 1 / 5040), s, 1 / 120), s, 1 / 6), s, 1.0)
    return fused(odd, r, even) * power_of_two(shifted)


@kernel
def _twice_atanh(r: float) -> float:
    """log((1 + r) / (1 - r)), for r up to 0.172 in size."""
    s = r * r
    q = s * s
    first = fused(fused(fused(fused(2 / 19, q, 2 / 15), q, 2 / 11), q, 2 / 7), q, 2 / 3)
    second = fused(fused(fused(2 / 17, q, 2 / 13), q, 2 / 9), q, 2 / 5)
    return fused(r * s, fused(second, s, first), r + r)


@kernel
def inline_log(x: float) -> float:
    """log(x) to 1e-15 for a positive x that is not subnormal."""
    k, near_one = split_exponent(x)
    return fused(k, _LOG_2, _twice_atanh((near_one - 1.0) / (near_one + 1.0)))


@kernel
def inline_log1p(x: float) -> float:
    """The second term makes up for the rounding of 1 + x."""
    t = 1.0 + x
    return inline_log(t) + (x - (t - 1.0)) / t


@kernel
def inline_log1p_of_fraction(x: float) -> float:
    """For x from 0 to 1, with one division. Above 0.41 it takes log(2) out first."""
    large, tiny = x > 0.41421356237309515, x < 1e-20  # a tiny x is the result. Its powers underflow, which is slow
    r = select(large, x - 1.0, select(tiny, 0.0, x)) / select(large, x + 3.0, x + 2.0)
    return select(large, _LOG_2, select(tiny, x, 0.0)) + _twice_atanh(r)


@kernel
def inline_log_gamma(t: float) -> tuple[float, float, float]:
    """With its two derivatives, for t from 1e-100 to 1e100: by Stirling's series, at t + 10 if t is small."""
    small, first = t < _STIRLING_FROM, min(t, _STIRLING_FROM)
    product, slope, bend = first, 1.0, 0.0  # of t (t + 1) ... (t + 9)
    for k in range(1, int(_STIRLING_FROM)):
        factor = first + k
        product, slope, bend = product * factor, fused(slope, factor, product), fused(bend, factor, 2 * slope)
    product, slope, bend = select(small, product, 1.0), select(small, slope, 0.0), select(small, bend, 0.0)
    t = select(small, t + _STIRLING_FROM, t)
    r, log_t, inverse = 1.0 / t, inline_log(t), 1.0 / product
    s, slope = r * r, slope * inverse
    series = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * (691 / 360360)))))
    value = t * (log_t - 1.0) - log_t / 2 + _LOG_ROOT_TAU + r * series - inline_log(product)
    series = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s * (691 / 32760)))))
    digamma = log_t - r / 2 - s * series - slope
    series = 1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * (5 / 66 - s * (691 / 2730)))))
    return value, digamma, r * (1 + r / 2 + s * series) + (slope * slope - bend * inverse)


@kernel
def inline_wave(t: float, quarters: float) -> float:
    """sin(t + quarters * pi / 2) to 1e-15 of itself, for t up to 10^5 in size and a few whole quarters."""
    halves = (t / pi + quarters / 2 + _ROUNDER) - _ROUNDER
    k = quarters - 2 * halves
    r = fused(k, _QUARTER_TURN[2], fused(k, _QUARTER_TURN[1], fused(k, _QUARTER_TURN[0], t)))
    series = 1.0
    for n in range(20, 0, -2):
        series = fused(series, r * r * (-1.0 / (n * (n + 1))), 1.0)
    return r * series * (1.0 - 2 * abs(halves - 2 * ((halves / 2 + _ROUNDER) - _ROUNDER)))
