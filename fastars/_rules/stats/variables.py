"""SciPy's random variables: `Normal`, `Uniform`, those of `make_distribution`, their transformations, and `Mixture`."""

import functools
import operator
import sys
from collections.abc import Mapping
from math import inf

from ..._graph.nodes import TraceError
from ..._trace.library import real
from ..._trace.registry import OBJECT_RULES, RULES, current
from ..._trace.tracer import Tracer, Value, as_tracer, traced, traced_object, unrecorded
from ..elementary import exp, log, logaddexp, where
from ..source import borrowed
from .distributions import trace_method

Parameters = Mapping[str, Value]
_METHODS = {"pdf": "logpdf", "pmf": "logpmf", "cdf": "logcdf", "ccdf": "logsf"}  # and their logarithms in a family
_FAMILIES = {
    "Normal": "norm",
    "StandardNormal": "norm",
    "Uniform": "uniform",
    "Logistic": "logistic",
    "Binomial": "binom",
}


def _log_value(variable: object, method: str, x: Tracer, given: Parameters) -> Tracer:
    """`variable` may be a class. A transformation has its own parameters among those of what it transforms."""
    kind = variable if isinstance(variable, type) else type(variable)
    name, inner = kind.__name__, getattr(variable, "_dist", None)
    if name in _FAMILIES:
        family = getattr(sys.modules["scipy.stats"], _FAMILIES[name])
        shapes = {
            "Normal": (given.get("mu", 0.0), given.get("sigma", 1.0)),
            "Binomial": (given.get("n"), given.get("p")),
        }
        args = (given["a"], as_tracer(given["b"]) - given["a"]) if name == "Uniform" else shapes.get(name, ())
        return trace_method(family, method, x, args, {})
    if name == "CustomDistribution":
        return _of_made_distribution(variable, method, x, given)
    if name == "Mixture":
        terms = [_log_value(each, method, x, each._parameters) for each in variable.components]  # type: ignore[attr-defined]
        return RULES["logsumexp"]([term + log(weight) for term, weight in zip(terms, variable.weights, strict=True)], 0)  # type: ignore[attr-defined]
    if name == "ShiftedScaledDistribution":
        z, own = (x - given["loc"]) / given["scale"], inner._parameters  # type: ignore[union-attr]
        if method in ("logpdf", "logpmf"):
            return _log_value(inner, method, z, own) - log(abs(given["scale"]))
        mirrored = "logsf" if method == "logcdf" else "logcdf"
        return where(given["scale"] > 0, _log_value(inner, method, z, own), _log_value(inner, mirrored, z, own))
    if method == "logpdf" and inner is not None:
        lower, upper = variable.support()  # type: ignore[attr-defined]
        density = functools.partial(_log_value, inner, method, given=inner._parameters)
        if name == "TruncatedDistribution":
            return where((x >= lower) & (x <= upper), density(x) - given["logmass"], -inf)
        if name == "FoldedDistribution":
            return where(x >= 0, logaddexp(density(x), density(-x)), -inf)
        if name == "MonotonicTransformedDistribution":
            inverse, log_slope = (borrowed(getattr(variable, each))(x) for each in ("_h", "_logdh"))
            return where((x >= lower) & (x <= upper), density(as_tracer(inverse)) + log_slope, -inf)
    raise TraceError(f"it calls {method} of SciPy's {name}")


def _of_made_distribution(variable: object, method: str, x: Tracer, given: Parameters) -> Tracer:
    """Its formulas are methods of the family, or of the user's object, that it was made from."""
    formulas = [getattr(variable, f"_{name}_formula", None) for name in ("logpdf", "pdf", "logpmf", "pmf")]
    sources = [each.__self__ for each in formulas if hasattr(each, "__self__") and each.__self__ is not variable]  # type: ignore[union-attr]
    if sources and hasattr(sources[0], "numargs"):
        return trace_method(sources[0], method, x, (), dict(given))
    if not sources or method != "logpdf" or isinstance(variable, type):
        raise TraceError(f"it calls {method} of a distribution that has no formula for it")
    own, (lower, upper) = current().sandbox.isolate(sources[0]), variable.support()  # type: ignore[attr-defined]
    value = own.logpdf(x, **given) if hasattr(sources[0], "logpdf") else log(own.pdf(x, **given))
    return where((x >= lower) & (x <= upper), value, -inf)


class _Variable:
    """Stands in for a random variable, or for its class. With `given`, its parameters hold tracers."""

    _fastars_real: object = None

    def __init__(self, original: object, given: Parameters | None = None) -> None:
        self._fastars_real, self._given = original, given

    def __call__(self, *args: object, **named: Value) -> object:
        if traced(tuple(named.values())) and not args:
            return _Variable(self._fastars_real, named)
        given = [list(map(real, each)) if isinstance(each, list) else real(each) for each in args]
        return traced_object(self._fastars_real(*given, **named))  # type: ignore[operator]

    def __getattr__(self, name: str) -> object:
        if name.removeprefix("log") in _METHODS:
            return functools.partial(self._evaluate, name)
        if self._given:
            raise TraceError(f"it uses .{name} of a random variable whose parameters are not constant")
        return current().sandbox.isolate(getattr(self._fastars_real, name))

    def _evaluate(self, name: str, x: Value, *more: Value, **options: object) -> Value:
        if not (self._given or traced((x, *more))):
            return getattr(self._fastars_real, name)(x, *more, **options)
        if more or any(options.values()):
            raise TraceError(f"it calls {name} of a random variable with two places, or with a method")
        given = self._given or getattr(self._fastars_real, "_parameters", {})
        value = unrecorded(_log_value, self._fastars_real, _METHODS[name.removeprefix("log")], as_tracer(x), given)
        return value if name.startswith("log") else exp(value)

    def _combined(self, name: str, other: Value) -> object:
        if self._given or traced(other):
            raise TraceError("it shifts or scales a random variable by a value that is not constant")
        return traced_object(getattr(self._fastars_real, name)(other))

    def __neg__(self) -> object:
        return operator.mul(self, -1.0)

    __array_ufunc__ = None


for _name in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "pow"):
    setattr(_Variable, f"__{_name}__", functools.partialmethod(_Variable._combined, f"__{_name}__"))


@OBJECT_RULES.append
def _random_variable(value: object) -> _Variable | None:
    kind = value if isinstance(value, type) else type(value)
    return _Variable(value) if kind.__module__.startswith("scipy.stats") and hasattr(kind, "logccdf") else None
