"""The functions of `scipy.special`."""

import functools
import math
from importlib import import_module
from math import inf, nan, pi, sqrt
from typing import Any

from .._graph.nodes import TraceError, constant, is_continuous, node
from .._kernels.tape import primitives as p
from .._kernels.tape.steps import CONSTANT, DIVIDE
from .._trace.library import by_library, is_per_row
from .._trace.registry import RULES, current
from .._trace.tracer import Tracer, Value, as_tracer
from .elementary import (
    Rule,
    at_zero,
    cos,
    exp,
    expm1,
    fixed,
    floor,
    log,
    log1p,
    may_stay_at_zero,
    primitive,
    rule,
    sin,
    softplus,
    where,
)

_HIGHEST_DEGREE = 30  # intervals widen with each step of a recurrence

log_ndtr, ndtri = rule("log_ndtr", primitive(p.LOG_NDTR)), rule("ndtri", primitive(p.NDTRI))
rule("erf", primitive(p.ERF))


def _reflected(x: Any, positive: Rule, negative: Rule) -> Any:
    """`negative` takes the value at 1 - x, and pi times the distance from the nearest pole."""
    x = as_tracer(x)
    if x.node.low >= 0.0:
        return positive(x)
    return where(x >= 0, positive(x), negative(positive(1 - x), pi * (x - floor(x + 0.5))))


@rule("gammaln lgamma")
def gammaln(x: Any) -> Any:
    if (x := as_tracer(x)).node.whole or x.node.op == CONSTANT:
        return where(x > 0, _log_gamma(x), inf) if x.node.whole else _log_gamma(x)
    return _reflected(x, _log_gamma, lambda mirrored, angle: math.log(pi) - log(abs(sin(angle))) - mirrored)


_log_gamma = rule("loggamma", primitive(p.LOG_GAMMA))
rule(
    "psi digamma",
    lambda x: _reflected(x, primitive(p.DIGAMMA), lambda mirrored, angle: mirrored - pi * cos(angle) / sin(angle)),
)


def _off_poles(a: Any, result: Any) -> Any:
    """At a pole SciPy takes a limit. There the graph is 0 / 0, which has no bound, so the function is asked."""
    if is_continuous((a := as_tracer(a)).node):
        return result
    return where((a <= 0) & (floor(a) == a), Tracer(node(DIVIDE, (constant(0.0), constant(0.0)))), result)


def _gamma_sign(x: Any) -> Any:
    return where(as_tracer(x) < 0, 1 - 2 * (floor(x) % 2), 1.0)


ndtr, expit = rule("ndtr", lambda x: exp(log_ndtr(x))), rule("expit", lambda x: exp(-softplus(-as_tracer(x))))
erfc = rule("erfc", lambda x: 2 * ndtr(-sqrt(2.0) * as_tracer(x)))
betaln = rule("betaln", lambda a, b: gammaln(a) + gammaln(b) - gammaln(as_tracer(a) + b))
gamma = rule("gamma", lambda x: _gamma_sign(x) * exp(gammaln(x)))
_rgamma = rule("rgamma", lambda x: _gamma_sign(x) * exp(-gammaln(x)))
rule("log_expit", lambda x: -softplus(-as_tracer(x)))
rule("logit", lambda x: log(x) - log1p(-as_tracer(x)))
rule("erfcx", lambda x: exp(as_tracer(x) ** 2) * erfc(x))
rule("erfinv", lambda x: ndtri((as_tracer(x) + 1) / 2) / sqrt(2.0))
rule("exprel", lambda x: at_zero(x, 1.0, expm1(x) / x))
rule("beta", lambda a, b: _off_poles(a, _off_poles(b, gamma(a) * gamma(b) * _rgamma(as_tracer(a) + b))))
rule("factorial", lambda n: where(as_tracer(n) >= 0, gamma(n + 1), 0.0))
rule("poch", lambda a, n: _off_poles(a, gamma(as_tracer(a) + n) * _rgamma(a)))
rule("multigammaln", lambda a, d: d * (d - 1) / 4 * math.log(pi) + sum(gammaln(a - j / 2) for j in range(d)))
rule("boxcox", lambda x, power: at_zero(power, log(x), expm1(power * log(x)) / power))
gammainc = rule("gammainc", lambda a, x: primitive(p.GAMMA_BELOW, fixed(a, "the shape of gammainc"))(x))
gammaincc = rule("gammaincc", lambda a, x: primitive(p.GAMMA_ABOVE, fixed(a, "the shape of gammaincc"))(x))
betainc = rule("betainc", lambda a, b, x: primitive(p.BETA_BELOW, *(fixed(s, "a shape of betainc") for s in (a, b)))(x))


rule("chdtr", lambda v, x: gammainc(v / 2, as_tracer(x) / 2))
rule("chdtrc", lambda v, x: gammaincc(v / 2, as_tracer(x) / 2))
rule("boxcox1p", lambda x, power: at_zero(power, log1p(x), expm1(power * log1p(x)) / power))
rule("inv_boxcox", lambda y, power: exp(at_zero(power, y, log1p(power * as_tracer(y)) / power)))
rule("inv_boxcox1p", lambda y, power: expm1(at_zero(power, y, log1p(power * as_tracer(y)) / power)))
rule("cosm1", lambda x: -2 * sin(as_tracer(x) / 2) ** 2)


def log_choose(n: Any, k: Any) -> Any:
    return gammaln(as_tracer(n) + 1) - gammaln(as_tracer(k) + 1) - gammaln(as_tracer(n) - k + 1)


rule("binom", lambda n, k: gamma(as_tracer(n) + 1) * _rgamma(as_tracer(k) + 1) * _rgamma(as_tracer(n) - k + 1))
rule("comb", lambda n, k: where((as_tracer(k) >= 0) & (as_tracer(k) <= n), exp(log_choose(n, k)), 0.0))


def _times_log(logarithm: Rule) -> Rule:
    def product(a: Value, b: Value) -> Tracer:
        """Intervals take 0 * inf as 0 already, and a real x has no mass at one point. All else needs a guard."""
        a, term = as_tracer(a), logarithm(b)
        fixed = a.node.op == CONSTANT and a.node.low == a.node.high
        moving = is_continuous(term.node) and not (current().keeps_rows and may_stay_at_zero(b))
        safe = not fixed and (term.node.finite or is_continuous(a.node) or moving)
        return a * term if safe else where(a == 0, 0.0, a * term)

    return product


xlogy, xlog1py = rule("xlogy", _times_log(log)), rule("xlog1py", _times_log(log1p))
rule("entr", lambda x: where(as_tracer(x) < 0, -inf, -xlogy(x, x)))


def log_ive(order: Any, x: Any) -> Any:
    """For x >= 0; or for any x at order 0."""
    order = fixed(order, "the order of a Bessel function")
    order, x = abs(order) if order.is_integer() else order, abs(as_tracer(x)) if order == 0 else as_tracer(x)
    if order <= -1.0:
        raise TraceError("it calls the Bessel function I with an order below -1 that is not whole")
    if order < -0.5:  # by the recurrence, in which both terms are positive
        return RULES["logaddexp"](log_ive(order + 2, x), log_ive(order + 1, x) + math.log(2 * order + 2) - log(x))
    return primitive(p.LOG_BESSEL_I, order)(x) + xlogy(order, x)


def log_kve(order: Any, x: Any) -> Any:
    return primitive(p.LOG_BESSEL_K, abs(fixed(order, "the order of a Bessel function")))(x)


@rule("ive")
def _ive(order: Any, x: Any, exponent: Any = 0.0) -> Any:
    x = as_tracer(x)
    if not fixed(order, "the order of a Bessel function").is_integer():
        return where(x >= 0, exp(log_ive(order, abs(x)) + exponent), nan)
    size = exp(log_ive(order, abs(x)) + exponent)
    return where(x < 0, -size, size) if order % 2 else size


_iv = rule("iv", lambda order, x: _ive(order, x, abs(as_tracer(x))))
_kve, _kv = rule("kve", lambda v, x: exp(log_kve(v, x))), rule("kv", lambda v, x: exp(log_kve(v, x) - x))
rule("kn", lambda n, x: _kv(int(fixed(n, "the order of a Bessel function")), x))
for _order in (0, 1):
    for _name, _rule in {"i{}": _iv, "i{}e": _ive, "k{}": _kv, "k{}e": _kve}.items():
        rule(_name.format(_order), functools.partial(_rule, _order))


@rule("jv jn")
def _jv(order: Any, x: Any) -> Any:
    order, x = fixed(order, "the order of a Bessel function"), as_tracer(x)
    if order < 0.0 and not order.is_integer():
        raise TraceError("it calls the Bessel function J with a negative order that is not whole")
    size = primitive(p.BESSEL_J, abs(order))(abs(x))
    return where(x >= 0, size, nan) if order % 1 else where((x < 0) == (order > 0), -size, size) if order % 2 else size


@rule("spherical_jn")
def _spherical_jn(n: Any, z: Any) -> Any:
    n, z = fixed(n, "the order of a Bessel function"), as_tracer(z)
    if n % 1:
        raise TraceError("it calls spherical_jn with an order that is not whole")
    size = at_zero(z, float(n == 0), _jv(n + 0.5, abs(z)) * sqrt(pi / 2) / abs(z) ** 0.5) if n >= 0 else nan * z
    return where(z < 0, -size, size) if n % 2 else size


rule("j0", functools.partial(_jv, 0))
rule("j1", functools.partial(_jv, 1))


def _of_any_order(name: str, meaning: Rule, *args: object) -> Tracer:
    """Where x is not among its arguments, as in a normalising constant, the order may be a parameter."""
    if any(type(each) is Tracer and each.node.op != CONSTANT for each in args[:-1]) and is_per_row(args):
        return by_library(getattr(import_module("scipy.special"), name), args)
    return meaning(*args)


for _name in "iv ive kv kve jv gammainc gammaincc betainc".split():
    rule(_name, functools.partial(_of_any_order, _name, RULES[_name]))


@rule("zeta")
def zeta(*args: Any) -> Any:
    if not is_per_row(args):
        raise TraceError("it calls zeta")
    return by_library(import_module("scipy.special").zeta, args)


@rule("eval_genlaguerre")
def _laguerre(degree: Any, a: Any, x: Any) -> Any:
    last, before = as_tracer(1.0), 0.0
    for n in range(degree_of(degree, _HIGHEST_DEGREE)):
        last, before = ((2 * n + 1 + a - x) * last - (n + a) * before) / (n + 1), last
    return last


def degree_of(degree: Value, highest: int) -> int:
    if (degree := fixed(degree, "the degree of a polynomial")) not in range(highest + 1):
        raise TraceError(f"the degree of its polynomial is not a whole number up to {highest}")
    return int(degree)
