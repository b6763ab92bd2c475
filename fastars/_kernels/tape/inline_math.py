"""exp, log, sin and cos without a call, so that a loop with them in it can be vectorised."""

from math import log, pi

from ..._native.jit import kernel
from ..._native.vectors import fused, power_of_two, split_exponent

_LOG_2, _LOG2_E, _ROUNDER = log(2.0), 1 / log(2.0), 1.5 * 2.0**52
_LOG_2_HIGH, _LOG_2_LOW = 0.693359375, -2.1219444005469057e-4  # a short part, whose multiples are exact, and the rest
_QUARTER_TURN = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21  # the same for pi / 2, in three parts


@kernel
def inline_exp(t: float) -> float:
    """exp(t) to 1e-14, for t from -700 to 700. Unlike libm's, it can be vectorised."""
    shifted = fused(t, _LOG2_E, _ROUNDER)
    k = shifted - _ROUNDER
    r = fused(k, -_LOG_2_LOW, fused(k, -_LOG_2_HIGH, t))
    s = r * r
    even = fused(fused(fused(fused(fused(1 / 3628800, s, 1 / 40320), s, 1 / 720), s, 1 / 24), s, 0.5), s, 1.0)
    odd = fused(fused(fused(fused(fused(1 / 39916800, s, 1 / 362880), s, 1 / 5040), s, 1 / 120), s, 1 / 6), s, 1.0)
    return fused(odd, r, even) * power_of_two(shifted)


@kernel
def inline_log(x: float) -> float:
    """log(x) to 1e-15 for a positive x that is not subnormal, by the series of 2 * atanh((x - 1) / (x + 1))."""
    k, near_one = split_exponent(x)
    r = (near_one - 1.0) / (near_one + 1.0)
    s = r * r
    q = s * s
    first = fused(fused(fused(fused(2 / 19, q, 2 / 15), q, 2 / 11), q, 2 / 7), q, 2 / 3)
    second = fused(fused(fused(2 / 17, q, 2 / 13), q, 2 / 9), q, 2 / 5)
    return fused(k, _LOG_2, fused(r * s, fused(second, s, first), r + r))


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
