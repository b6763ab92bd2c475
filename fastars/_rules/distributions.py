"""The distributions of `scipy.stats`, whose own code turns every argument into an array."""

import inspect
import math
import sys
from math import inf, nan
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from .._graph.nodes import TraceError, current
from .._trace.library import is_library
from .._trace.registry import OBJECT_RULES, RULES
from .._trace.tracer import Tracer, as_tracer, traced
from . import elementary as o
from . import special
from .elementary import exp, log, log1p, where
from .fits import Fitted
from .laws import CONTINUOUS, DISCRETE, REALS, ROOT_TAU, Law
from .tables import interp, looked_up

_DENSITIES = {"logpdf": False, "pdf": True, "logpmf": False, "pmf": True}  # whether to take the exponential
METHODS = _DENSITIES | {"logsf": False, "sf": True, "logcdf": False, "cdf": True}


class MassFunction(TraceError):
    """x is the count of a discrete distribution, but is taken to be continuous."""


def _is_own(thing: Any) -> bool:
    return not is_library(getattr(thing, "__module__", None) or "builtins")


def _own_law(family: Any, discrete: bool) -> Law | None:
    """Of a histogram, or of a subclass by the methods that SciPy has it override."""
    own, (log_name, name) = TracedDistribution(family), ("_logpmf", "_pmf") if discrete else ("_logpdf", "_pdf")
    overrides = [each for each in (log_name, name, "_argcheck", "_get_support") if _is_own(getattr(type(family), each))]
    if isinstance(family, sys.modules["scipy.stats"].rv_histogram) and not overrides:
        edges = family._hbins  # which no public attribute gives
        heights = np.r_[0.0, family.pdf(edges[:-1] / 2 + edges[1:] / 2), 0.0]
        return Law(
            lambda z: looked_up(z, edges, np.log(heights)),
            log_above=lambda z: log(interp(z, edges, family.sf(edges))),
            log_below=lambda z: log(interp(z, edges, family.cdf(edges))),
        )
    if log_name not in overrides and name not in overrides:
        return None

    def log_density(z: Any, *shapes: Any) -> Any:
        value = as_tracer(getattr(own, overrides[0])(RULES["atleast_1d"](z).alias(), *shapes))
        value = value if z.shape else value.item()
        value = value if overrides[0] == log_name else log(value)
        return where(own._argcheck(*shapes), value, nan) if "_argcheck" in overrides else value

    support = own._get_support if "_get_support" in overrides else (family.a, family.b)
    return Law(log_density, support, signed=tuple(range(family.numargs)) * ("_argcheck" in overrides))


def family_of(value: Any) -> Any:
    """The distribution, such as `norm` or a user's own, that a value is or is frozen from; else None."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if isinstance(value, stats.rv_histogram) or (
        isinstance(value, stats.rv_continuous | stats.rv_discrete) and _is_own(type(value))
    ):
        return value
    if not type(value).__module__.startswith("scipy.stats"):
        return None
    family = getattr(value, "dist", value)
    if family is not value and (own := family_of(family)):
        return own
    known = getattr(stats, str(getattr(family, "name", "")), None)
    return family if type(known) is type(family) else None


def trace_method(family: Any, method: str, x: Any, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """One of METHODS, called with x and the parameters."""
    name, discrete = family.name, hasattr(family, "pmf")
    listed = type(getattr(sys.modules["scipy.stats"], str(name), None)) is type(family)
    law = (DISCRETE if discrete else CONTINUOUS).get(name) if listed else _own_law(family, discrete)
    if law is None or (method in _DENSITIES and discrete != method.endswith("pmf")):
        raise TraceError(f"it calls scipy.stats.{name}.{method}")
    names = (family.shapes or "").replace(",", " ").split()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*names, "loc", "scale"], args, strict=False)) | named
    x, loc, scale, *shapes = (
        as_tracer(each).unlabelled() for each in (x, given["loc"], given["scale"], *map(given.get, names))
    )
    z = (x - loc) / scale
    lower, upper = law.support(*shapes) if callable(law.support) else law.support
    if method in _DENSITIES:
        inside = as_tracer(True) if lower is REALS[0] else z >= lower
        inside = inside if upper is REALS[1] else inside & (z <= upper)
        if discrete:
            inside = inside & _is_whole(z, name)
        result = where(inside, law.log_density(z, *shapes) - log(scale), -inf)
    else:
        above = method.endswith("sf")
        own, other = (law.log_above, law.log_below) if above else (law.log_below, law.log_above)
        if not (formula := own or other):
            raise TraceError(f"it calls scipy.stats.{name}.{method}")
        result = formula(z, *shapes) if own else log1p(-exp(formula(z, *shapes)))
        result = where(z < lower, 0.0 if above else -inf, where(z > upper, -inf if above else 0.0, result))
    valid = scale > 0
    for i, shape in enumerate(shapes):
        valid = valid if i in law.signed else valid & (shape > 0)
    result = where(valid, result, nan)
    return exp(result) if METHODS[method] else result


def _is_whole(count: Tracer, name: str) -> Any:
    whole = o.floor(count) == count
    if count.node is current().variable and not current().discrete:
        raise MassFunction(f"scipy.stats.{name} is a mass function")
    return whole


class TracedDistribution:
    """Stands in for a family such as `norm`, or for a frozen one if it has `parameters`."""

    def __init__(self, family: Any, parameters: tuple[Any, Any] | None = None, frozen: Any = None) -> None:
        self._family, self._parameters, self._frozen = family, parameters, frozen

    def __call__(self, *args: Any, **named: Any) -> "TracedDistribution":
        return TracedDistribution(self._family, (args, named))

    def __getattr__(self, name: str) -> Any:
        if not self._parameters and _is_own(type(self._family)):  # as `self` in its own methods
            declared, isolate = getattr(type(self._family), name, None), current().sandbox.isolate
            if isinstance(inspect.getattr_static(type(self._family), name, None), FunctionType) and _is_own(declared):
                return MethodType(isolate(declared), self)
            if not hasattr(sys.modules["scipy.stats"].rv_continuous, name) and name not in METHODS:
                return isolate(getattr(self._family, name))

        def method(*args: Any, **named: Any) -> Any:
            fixed, fixed_named = self._parameters or ((), {})
            if not traced((args, fixed, tuple(named.values()), tuple(fixed_named.values()))):
                return getattr(self._real(), name)(*args, **named)
            if name == "ppf" and self._family.name == "norm" and len(args) == 1 and not (fixed or fixed_named or named):
                return special.ndtri(args[0])
            if name not in METHODS:
                raise TraceError(f"it calls scipy.stats.{self._family.name}.{name}")
            x, args = (args[0], args[1:]) if args else (named.pop("k" if "k" in named else "x"), ())
            return trace_method(self._family, name, x, (*args, *fixed), named | fixed_named)

        return method if callable(getattr(self._family, name, None)) else getattr(self._real(), name)

    def _real(self) -> Any:
        if self._frozen is None:
            self._frozen = (
                self._family(*self._parameters[0], **self._parameters[1]) if self._parameters else self._family
            )
        return self._frozen


@OBJECT_RULES.append
def _traced_distribution(value: Any) -> TracedDistribution | None:
    if family := family_of(value):
        return TracedDistribution(family, None if value is family else (value.args, value.kwds), value)
    stats: Any = sys.modules.get("scipy.stats")
    is_normal = isinstance(value, getattr(stats, "Normal", ()))
    if is_normal and np.ndim(value.mu) == 0:
        return TracedDistribution(stats.norm, ((value.mu, value.sigma), {}))
    return None


@OBJECT_RULES.append
def _kernel_estimate(kde: Any) -> Fitted | None:
    if type(kde) is not getattr(sys.modules.get("scipy.stats"), "gaussian_kde", None) or kde.d != 1:
        return None

    def logpdf(x: Any) -> Any:
        if math.prod((x := as_tracer(x)).shape) > 1:
            raise TraceError("it calls a kernel estimate on an array")
        width = math.sqrt(kde.covariance[0, 0])
        terms = np.log(kde.weights) - ((x.item() - kde.dataset[0]) / width) ** 2 / 2
        return RULES["atleast_1d"](RULES["logsumexp"](terms) - (ROOT_TAU + math.log(width)))

    return Fitted(kde, logpdf=logpdf, **dict.fromkeys(("__call__", "evaluate", "pdf"), lambda x: exp(logpdf(x))))
