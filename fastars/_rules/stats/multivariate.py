"""The multivariate distributions of `scipy.stats` that models are made of."""

import functools
import sys
from collections.abc import Callable
from math import inf, nan

import numpy as np

from ..._graph.nodes import TraceError
from ..._trace.library import real
from ..._trace.registry import OBJECT_RULES
from ..._trace.tracer import Tracer, Value, as_tracer, traced
from ..elementary import exp, log, where
from ..reductions import total
from ..special import gammaln, xlogy
from .laws import ROOT_TAU

_SUM_TOLERANCE = 1e-9  # as SciPy has it
_LARGEST_COVARIANCE = 6


def _dirichlet(x: Value, alpha: Value) -> Tracer:
    """The shares of x lie along its first axis, and the last may be left out."""
    x, alpha = as_tracer(x), as_tracer(alpha)
    column = alpha.reshape(-1, *[1] * (len(x.shape) - 1))
    if len(x) == len(alpha) - 1:
        kernel = total(xlogy(column[:-1] - 1, x), 0) + xlogy(alpha[-1] - 1, 1 - total(x, 0))
    else:
        kernel = where(abs(total(x, 0) - 1) > _SUM_TOLERANCE, nan, total(xlogy(column - 1, x), 0))
    return kernel + gammaln(total(alpha)) - total(gammaln(alpha))


def _multinomial(x: Value, n: Value, p: Value) -> Tracer:
    """Where the probabilities do not sum to 1, SciPy's versions differ. A comparison with the function shows that."""
    x, p = as_tracer(x), as_tracer(p)
    mass = gammaln(as_tracer(n) + 1) + total(xlogy(x, p) - gammaln(x + 1), -1)
    return where(total(x, -1) != n, -inf, mass)


def _normal(x: Value, mean: Value | None = None, cov: Value = 1.0) -> Tracer:
    if traced(cov := real(cov)):
        return _normal_by_cholesky(as_tracer(x) - (0.0 if mean is None else mean), as_tracer(cov))
    size = len(np.atleast_1d(cov)) if mean is None else int(np.prod(as_tracer(mean).shape))
    matrix = np.asarray(cov, float) if np.ndim(cov) == 2 else np.eye(size) * np.asarray(cov, float)
    root, distances = np.linalg.cholesky(matrix), as_tracer(x) - (0.0 if mean is None else mean)
    distances = distances.reshape(-1, 1) if size == 1 and distances.shape[-1:] != (1,) else distances
    squares = total((distances @ np.linalg.inv(root).T) ** 2, -1).squeeze()
    return -squares / 2 - (size * ROOT_TAU + np.sum(np.log(np.diag(root))))


def _normal_by_cholesky(distances: Tracer, cov: Tracer) -> Tracer:
    """For a small covariance that holds unknowns. Its factor is written out, from the lower triangle."""
    if len(cov.shape) != 2 or not 1 < len(cov) <= _LARGEST_COVARIANCE or distances.shape[-1:] != cov.shape[1:]:
        raise TraceError(f"its unknown covariance is no matrix of 2 to {_LARGEST_COVARIANCE} rows")
    root, white = dict[tuple[int, int], Tracer](), list[Tracer]()
    for i in range(len(cov)):
        for j in range(i + 1):
            rest = cov[i, j] - sum(root[i, k] * root[j, k] for k in range(j))
            root[i, j] = rest**0.5 if i == j else rest / root[j, j]
        white.append((distances[..., i] - sum(root[i, k] * white[k] for k in range(i))) / root[i, i])
    return as_tracer(sum(-(z**2) / 2 - log(root[i, i]) - ROOT_TAU for i, z in enumerate(white))).squeeze()


# The formula of each, and the attributes in which a frozen one has its parameters.
_FAMILIES: dict[str, tuple[Callable[..., Tracer], tuple[str, ...]]] = {
    "dirichlet": (_dirichlet, ("alpha",)),
    "multinomial": (_multinomial, ("n", "p")),
    "multivariate_normal": (_normal, ("mean", "cov")),
}


class _Multivariate:
    """Stands in for a family, or for a frozen one if it has parameters."""

    def __init__(self, name: str, *args: Value, **named: Value) -> None:
        self._name, self._args, self._named = name, args, named

    def __call__(self, *args: Value, **named: Value) -> "_Multivariate":
        return _Multivariate(self._name, *args, **named)

    def __getattr__(self, method: str) -> object:
        if method in ("logpdf", "logpmf", "pdf", "pmf"):
            return functools.partial(self._density, method)
        if traced((*self._args, *self._named.values())):
            raise TraceError(f"it uses .{method} of scipy.stats.{self._name}")
        family = getattr(sys.modules["scipy.stats"], self._name)
        return getattr(family(*self._args, **self._named) if self._args or self._named else family, method)

    def _density(self, method: str, x: Value, *args: Value, **named: Value) -> Value:
        args, named = (x, *self._args, *args), self._named | named
        if not traced((*args, *named.values())):
            return getattr(getattr(sys.modules["scipy.stats"], self._name), method)(*args, **named)
        value = _FAMILIES[self._name][0](*args, **named)
        return value if method.startswith("log") else exp(value)


@OBJECT_RULES.append
def _multivariate(value: object) -> _Multivariate | None:
    name, _, kind = type(value).__name__.rpartition("_")
    if name not in _FAMILIES or not type(value).__module__.startswith("scipy.stats"):
        return None
    return _Multivariate(name, *[getattr(value, each) for each in _FAMILIES[name][1] if kind == "frozen"])
