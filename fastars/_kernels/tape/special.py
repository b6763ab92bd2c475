"""The special functions behind the primitives, where neither libm nor SciPy's C interface has them in range."""

from math import erfc, exp, inf, lgamma, log, log1p, pi, sqrt

from ..._native.jit import kernel
from ..._native.machine import call_scipy

_ROOT_HALF, _LOG_ROOT_TAU = sqrt(0.5), 0.5 * log(2 * pi)
BESSEL_FAR = 1e8  # SciPy gives up soon after this


@kernel
def polygammas(t: float) -> tuple[float, float, float, float]:
    """The digamma function and three derivatives, for t >= 0: by recurrence up to 16, then Stirling's series."""
    first = second = third = fourth = 0.0
    for _ in range(16):
        if t >= 16.0:
            break
        r = 1.0 / t
        first, second, third, fourth = first - r, second + r * r, third - 2 * r * r * r, fourth + 6 * r * r * r * r
        t += 1.0
    r = 1.0 / t
    s = r * r
    first += log(t) - r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    second += r * (1 + r / 2 + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66)))))
    third -= s * (1 + r + s * (1 / 2 - s * (1 / 6 - s * (1 / 6 - s * (3 / 10 - s * 5 / 6)))))
    fourth += s * r * (2 + 3 * r + s * (2 - s * (1 - s * (4 / 3 - s * (3 - s * 10)))))
    return first, second, third, fourth


@kernel
def log_normal_cdf(t: float) -> tuple[float, float, float]:
    """With its two derivatives. Far to the left, Laplace's continued fraction keeps their digits."""
    if t > -5.0:
        value = log1p(-erfc(t * _ROOT_HALF) / 2) if t > 0.0 else log(erfc(-t * _ROOT_HALF) / 2)
        slope = exp(-t * t / 2 - _LOG_ROOT_TAU - value)
        return value, slope, -slope * (slope + t) if slope > 0.0 else 0.0
    excess = 0.0  # of the slope over -t
    for k in range(40, 0, -1):
        excess = k / (excess - t)
    slope = excess - t
    return -t * t / 2 - _LOG_ROOT_TAU - log(slope), slope, -slope * excess if t > -1e150 else -1.0


@kernel
def reduced_bessel_i(ive: int, order: float, t: float) -> tuple[float, float]:
    """The log of I(t) * exp(-t) / t^order, and the next order's I over this one's and over t."""
    if t * t < 16 * (order + 1):
        term = total = above = 1.0
        for k in range(1, 40):
            term *= t * t / (4 * k * (k + order))
            total, above = total + term, above + term * (order + 1) / (k + order + 1)
        return log(total) - t - order * log(2.0) - lgamma(order + 1), above / total / (2 * order + 2)
    if t > max(BESSEL_FAR, 1e5 * order * order):
        square = 4 * order * order - 1
        value = -_LOG_ROOT_TAU - (order + 0.5) * log(t) - square / (8 * t) * (1 + 0.5 / t)
        return value, (1 - (order + 0.5) / t + square / (8 * t * t)) / t
    own = call_scipy(ive, (order, t))
    return log(own if own > 1e-290 else -inf) - order * log(t), call_scipy(ive, (order + 1, t)) / own / t


@kernel
def scaled_bessel_k(kve: int, order: float, t: float) -> tuple[float, float]:
    """The log of K(t) * exp(t), and the previous order's K over this one's."""
    if t > max(BESSEL_FAR, 1e5 * order * order):
        square = 4 * order * order - 1
        value = 0.5 * log(pi / 2 / t) + square / (8 * t) * (1 - 0.5 / t)
        return value, 1 - (order - 0.5) / t + square / (8 * t * t)
    if t == 0.0:
        return inf, 0.0
    own = call_scipy(kve, (order, t))
    if not own < inf and order > 0.9 and t * t < 1e-13 * order:  # the leading term, where K overflows
        return t + lgamma(order) - log(2.0) + order * (log(2.0) - log(t)), t / max(2 * order - 2, 1.0)
    return log(own if own < inf else -inf), call_scipy(kve, (order - 1, t)) / own


@kernel
def bessel_j_bound(order: float, derivative: int, low: float, high: float) -> float:
    """On a derivative of J, which is a mean of the J of orders that far apart (DLMF 10.6.7, 10.14, 10.18)."""
    least, most = order - derivative, order + derivative
    if low > 1.1 * most + 1.0:
        return 1.000001 * sqrt(2 / pi / low / sqrt(1.0 - (most / low) ** 2))
    if least < 0.0 and order % 1.0:  # by the power series up to 5, and by the line above from there on
        return 1.2 * max((low / 2) ** least, 1.0) * exp(min(high, 5.0) ** 2 / 4)
    return (
        1.000001 * exp(min(least * log(high / 2) - lgamma(least + 1), 0.0)) if least > 0.0 and high < 2 * least else 1.0
    )
