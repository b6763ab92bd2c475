"""The distributions of `scipy.stats`, whose own code turns every argument into an array."""

import inspect
import math
import sys
from math import inf, nan
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..._graph.nodes import TraceError
from ..._trace.library import is_library
from ..._trace.registry import OBJECT_RULES, RULES, current
from ..._trace.tracer import Tracer, Value, as_tracer, traced, unrecorded
from ..._trace.wrappers import Masked
from .. import elementary as o
from .. import special
from ..elementary import exp, log, log1p, where
from ..fits import Fitted
from ..source import borrowed
from ..tables import interp, looked_up
from .laws import CONTINUOUS, DISCRETE, ROOT_TAU, Law

Family = Any  # an `rv_continuous` or an `rv_discrete`, for which SciPy ships no types
_DENSITIES = {"logpdf": False, "pdf": True, "logpmf": False, "pmf": True}  # whether to take the exponential
METHODS = _DENSITIES | {"logsf": False, "sf": True, "logcdf": False, "cdf": True}


class MassFunction(TraceError):
    """x is the count of a discrete distribution, but is taken to be continuous."""


def _is_own(thing: object) -> bool:
    return not is_library(getattr(thing, "__module__", None) or "builtins")


def _tabulated_law(family: Family) -> Law | None:
    """Of a histogram, or of listed values, unless a subclass has changed it."""
    if any(
        _is_own(getattr(type(family), name, None)) for name in ("_pdf", "_logpdf", "_pmf", "_logpmf", "_cdf", "_sf")
    ):
        return None
    if isinstance(family, sys.modules["scipy.stats"].rv_histogram):
        edges = family._hbins  # which no public attribute gives
        heights = np.r_[0.0, family.pdf(edges[:-1] / 2 + edges[1:] / 2), 0.0]
        return Law(
            lambda z: looked_up(z, edges, np.log(heights)),
            log_above=lambda z: log(interp(z, edges, family.sf(edges))),
            log_below=lambda z: log(interp(z, edges, family.cdf(edges))),
        )
    if hasattr(family, "xk") and not np.any(family.xk % 1):
        masses = np.r_[-inf, np.c_[np.log(family.pk), np.full(family.pk.size, -inf)].ravel()]
        return Law(lambda k: looked_up(k, np.add.outer(family.xk, [-0.5, 0.5]).ravel(), masses))
    return None


def _law_from_source(family: Family, method: str) -> Law:
    """By the private methods that this public one calls, be they SciPy's or those of a user's subclass."""
    own, base = TracedDistribution(family), sys.modules["scipy.stats"].rv_continuous.__module__
    plain = method.removeprefix("log")
    other = {"sf": "cdf", "cdf": "sf"}.get(plain)
    candidates = [f"_{method}", f"_{plain}", *[f"_{other}"] * bool(other)]
    name = next((each for each in candidates if getattr(type(family), each).__module__ != base), None)
    if name is None:
        raise TraceError(f"it calls {family.name}.{method}, which SciPy finds numerically")
    if name == f"_{plain}" and not _is_own(type(family)) and getattr(type(family), f"_log{plain}").__module__ != base:
        name = f"_log{plain}"  # SciPy's own two agree, and this one cannot underflow

    def formula(z: Tracer, *shapes: Tracer) -> Tracer:
        value = as_tracer(getattr(own, name)(RULES["atleast_1d"](z).alias(), *shapes))
        value = value if z.shape or math.prod(value.shape) > 1 else value.item()
        value = value if name.startswith("_log") else log(value) if name == f"_{plain}" else log1p(-value)
        return where(own._argcheck(*shapes), value, nan)

    return Law(formula, own._get_support, formula, formula, tuple(range(family.numargs)))


def family_of(value: Any) -> Any:
    """The distribution, such as `norm` or a user's own, that a value is or is frozen from; else None."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        return value
    if not type(value).__module__.startswith("scipy.stats"):
        return None
    family = getattr(value, "dist", None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def trace_method(family: Any, method: str, x: Any, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """One of METHODS, called with x and the parameters."""
    name, discrete = family.name, hasattr(family, "pmf")
    listed = type(getattr(sys.modules["scipy.stats"], str(name), None)) is type(family)
    law = (DISCRETE if discrete else CONTINUOUS).get(name) if listed else _tabulated_law(family)
    if method in _DENSITIES and discrete != method.endswith("pmf"):
        raise TraceError(f"it calls scipy.stats.{name}.{method}")
    if law is None or not (method in _DENSITIES or law.log_above or law.log_below):
        law = _law_from_source(family, method)
    names = (family.shapes or "").replace(",", " ").split()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*names, "loc", "scale"], args, strict=False)) | named
    x, loc, scale, *shapes = (
        as_tracer(each).unlabelled() for each in (x, given["loc"], given["scale"], *map(given.get, names))
    )
    z = (x.astype(float) - loc) / scale
    lower, upper = law.support(*shapes) if callable(law.support) else law.support
    if method in _DENSITIES:
        inside = as_tracer(True) if not traced(lower) and np.all(lower == -inf) else z >= lower
        inside = inside if not traced(upper) and np.all(upper == inf) else inside & (z <= upper)
        if discrete:
            inside = inside & _is_whole(z, name)
        result = where(inside, law.log_density(z, *shapes) - log(scale), -inf)
    else:
        above = method.endswith("sf")
        own, other = (law.log_above, law.log_below) if above else (law.log_below, law.log_above)
        z = o.floor(z) if discrete else z
        result = own(z, *shapes) if own else log1p(-exp(other(z, *shapes)))  # type: ignore[misc]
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

    _fastars_real = property(lambda self: self._real())

    def __init__(
        self,
        family: Family,
        parameters: tuple[tuple[Value, ...], dict[str, Value]] | None = None,
        frozen: object = None,
    ) -> None:
        self._family, self._parameters, self._frozen = family, parameters, frozen

    def __call__(self, *args: Any, **named: Any) -> "TracedDistribution":
        return TracedDistribution(self._family, (args, named))

    def __getattr__(self, name: str) -> Any:
        declared = inspect.getattr_static(type(self._family), name, None)
        if isinstance(declared, FunctionType) and (_is_own(declared) or name.startswith("_")):
            bound = MethodType(borrowed(declared), TracedDistribution(self._family))  # that is its `self`
            fixed, fixed_named = self._parameters or ((), {})
            return lambda *args, **named: bound(*args, *fixed, **named, **fixed_named)
        if not (self._parameters or name in METHODS or hasattr(sys.modules["scipy.stats"].rv_continuous, name)):
            return borrowed(getattr(self._family, name))

        def method(*args: Any, **named: Any) -> Any:
            fixed, fixed_named = self._parameters or ((), {})
            given = (*args, *fixed, *named.values(), *fixed_named.values())
            if not (traced(given) or Masked in map(type, given)):
                return getattr(self._real(), name)(*args, **named)
            if name == "ppf" and self._family.name == "norm" and len(args) == 1 and not (fixed or fixed_named or named):
                return special.ndtri(args[0])
            if name not in METHODS:
                raise TraceError(f"it calls scipy.stats.{self._family.name}.{name}")
            x, args = (args[0], args[1:]) if args else (named.pop("k" if "k" in named else "x"), ())
            keys = list(named := named | fixed_named)

            def on_rows(x: Value, *rest: Value) -> Tracer:
                options = dict(zip(keys, rest[len(rest) - len(keys) :], strict=True))
                return unrecorded(trace_method, self._family, name, x, rest[: len(rest) - len(keys)], options)

            return Masked.map(on_rows, (x, *args, *fixed, *named.values()))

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
    return None


@OBJECT_RULES.append
def _kernel_estimate(kde: Any) -> Fitted | None:
    if getattr(sys.modules.get("scipy.stats"), "gaussian_kde", None) not in type(kde).__mro__:
        return None
    if any(_is_own(getattr(type(kde), name)) for name in ("__call__", "evaluate", "pdf", "logpdf")):
        return None

    def logpdf(x: Any) -> Any:
        if math.prod((x := as_tracer(x)).shape) != kde.d:
            raise TraceError("it calls a kernel estimate on several points")
        root, white = kde.cho_cov, list[Tracer]()
        for i, own in enumerate(x.ravel()):
            white.append((own - kde.dataset[i] - sum(root[i, k] * white[k] for k in range(i))) / float(root[i, i]))
        terms = np.log(kde.weights) - sum(each**2 for each in white) / 2
        return RULES["atleast_1d"](RULES["logsumexp"](terms) - (kde.d * ROOT_TAU + np.log(np.diag(root)).sum()))

    return Fitted(kde, logpdf=logpdf, **dict.fromkeys(("__call__", "evaluate", "pdf"), lambda x: exp(logpdf(x))))
