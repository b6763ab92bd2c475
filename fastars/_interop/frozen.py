"""A sampler's density as a frozen distribution of `scipy.stats`, without SciPy's slow handling of arguments."""

import contextlib
import functools
import operator
from math import inf, isfinite, nan, sqrt
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._bounds.base import Survey
from .._kernels.bulk.quantiles import FAR_TAIL
from .._kernels.hull.state import LARGEST_INTEGER
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Domain, Size
from .expectation import FURTHEST, expectation
from .far_tails import FarTails
from .quadrature import Quadrature
from .tables import Tables

_TABLE_ERROR = 3e-13  # in a probability. A far tail that is further from the tables has missed a feature


def frozen_distribution(sampler: Any, survey: Survey) -> Any:
    return (_Discrete if survey.engine.hull.lattice else _Continuous)(sampler, Quadrature(survey))


def _floats(values: ArrayLike) -> Array:
    return arguments.reals("x", values)


def _random_source(seed: Any) -> Any:
    """As in SciPy, the module `numpy.random` stands for its global state."""
    if seed is np.random:
        return np.random.mtrand._rand
    return seed if isinstance(seed, np.random.RandomState | None) else arguments.generator(seed)


class _Frozen:
    args: tuple[Any, ...] = ()
    kwds: ClassVar[dict[str, Any]] = {}

    def __init__(self, sampler: Any, quadrature: Quadrature) -> None:
        self._sampler, self._quadrature, self._tables = sampler, quadrature, Tables(quadrature)
        self._moments: dict[tuple[int, float], float] = {}
        self._random_state: Any = None
        self._far = [FarTails(quadrature, self._tables.log_mass, upper) for upper in (False, True)]
        inset = quadrature.discrete / 2
        self.a, self.b = quadrature.domain[0] + inset, quadrature.domain[1] - inset

    def __reduce__(self) -> Any:
        return operator.methodcaller("to_scipy"), (self._sampler,), {"_random_state": self._random_state}

    def __repr__(self) -> str:
        return f"<frozen distribution of {self._sampler!r}>"

    @property
    def random_state(self) -> Any:
        """What `rvs` uses by default. None stands for the sampler's own generator."""
        return self._random_state

    @random_state.setter
    def random_state(self, seed: Any) -> None:
        self._random_state = _random_source(seed)

    def rvs(self, size: Size = None, random_state: Any = None) -> Any:
        rng = self._random_state if random_state is None else _random_source(random_state)
        shape = size if size is None else arguments.shape_of(size)
        return self._sampler.rvs(
            shape, rng=rng.randint(1 << 31, size=4) if isinstance(rng, np.random.RandomState) else rng
        )

    def support(self) -> Domain:
        return self.a, self.b

    def _log_density(self, x: ArrayLike) -> Any:
        xs, quadrature = _floats(x), self._quadrature
        inside = (self.a <= xs) & (xs <= self.b) & np.isfinite(xs)
        if quadrature.discrete:
            inside &= (xs == np.rint(xs)) & (abs(xs) < LARGEST_INTEGER)
        places = np.clip(xs[inside], np.nextafter(quadrature.domain[0], inf), np.nextafter(quadrature.domain[1], -inf))
        values, result = quadrature.values(places), np.where(np.isnan(xs), nan, -inf)
        result[inside] = np.where(values < inf, values, -inf) - (quadrature.log_mass + self._tables.log_mass)
        return result[()]

    def _tail(self, x: ArrayLike, upper: bool, log: bool = False) -> Any:
        xs = np.array(np.floor(_floats(x)) + 0.5) if self._quadrature.discrete else _floats(x)
        result = self._tables.probabilities(xs.copy(), upper)
        far, near_one = np.asarray(result < FAR_TAIL), result > 0.5
        far[far] = self._far[upper].resolves(xs[far])
        tabled = result[far]
        with np.errstate(divide="ignore"):
            result = np.log(result, out=result) if log else result
        if tabled.size:
            logs = self._far[upper].log_probabilities(xs[far])
            result[far] = np.where(
                abs(np.exp(logs) - tabled) < _TABLE_ERROR, logs if log else np.exp(logs), result[far]
            )
        if log and near_one.any():
            result[near_one] = np.log1p(-self._tail(xs[near_one], not upper))
        return result[()]

    def cdf(self, x: ArrayLike) -> Any:
        return self._tail(x, False)

    def sf(self, x: ArrayLike) -> Any:
        return self._tail(x, True)

    def logcdf(self, x: ArrayLike) -> Any:
        return self._tail(x, False, log=True)

    def logsf(self, x: ArrayLike) -> Any:
        return self._tail(x, True, log=True)

    def _quantile(self, q: ArrayLike, upper: bool) -> Any:
        ready = isinstance(q, np.ndarray) and q.dtype == np.float64 and q.flags.carray
        us: Any = q if ready else _floats(q)
        discrete, tables = self._quadrature.discrete, self._tables
        xs, inside = (tables.integer_quantiles(us, upper), False) if discrete else tables.quantiles(us, upper)
        if not inside:
            for side, tails in ((upper, us), (not upper, np.asarray(1.0 - us)))[: 2 - discrete]:
                if (far := (tails > 0.0) & (tails < FAR_TAIL)).any():
                    xs[far] = self._far_quantiles(tails[far], side, xs[far])
            xs[~((us >= 0.0) & (us <= 1.0))] = nan
            xs[us == float(upper)], xs[us == float(not upper)] = self.a - discrete, self.b
        return xs[()]

    def _far_quantiles(self, qs: Array, upper: bool, tabled: Array) -> Array:
        xs = self._far[upper].quantiles(qs)
        if not self._quadrature.discrete:
            sound = abs(self._tables.probabilities(xs.copy(), upper) - qs) < _TABLE_ERROR
            sound &= abs(self._far[upper].log_probabilities(xs) - np.log(qs)) < 1e-6
            return np.where(sound & self._far[upper].resolves(xs), xs, tabled)
        ks = (xs - 2.5)[:, None] + np.arange(5.0)  # the least whose tail has passed q
        tails = self._tail(ks, upper)
        short = np.sum(tails > qs[:, None] if upper else tails < qs[:, None], axis=1)
        return np.where((short > 0) & (short < 5), ks[:, 0] + short, tabled)

    def ppf(self, q: ArrayLike) -> Any:
        return self._quantile(q, False)

    def isf(self, q: ArrayLike) -> Any:
        return self._quantile(q, True)

    def median(self) -> float:
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Array | float, Array | float]:
        levels = _floats(confidence)
        if np.any((levels < 0.0) | (levels > 1.0)):
            raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        return self.ppf((1.0 - levels) / 2), self.ppf((1.0 + levels) / 2)

    def _moment(self, order: int, origin: float) -> float:
        def power(xs: Array) -> tuple[Array, Array]:
            return np.sign(xs - origin) ** order, order * np.log(abs(xs - origin))

        if (order, origin) not in self._moments:
            self._moments[order, origin] = expectation(self._quadrature, self._tables.log_mass, power, REALS, FURTHEST)
        return self._moments[order, origin]

    def moment(self, order: int) -> float:
        if (order := arguments.whole("order", order)) < 0:
            raise ValueError(f"order must not be negative, but it is {order}.")
        return self._moment(order, 0.0) if order else 1.0

    def mean(self) -> float:
        return self._quadrature.middle + self._moment(1, self._quadrature.middle)

    def _central(self, order: int) -> float:
        return self._moment(order, mean) if isfinite(mean := self.mean()) else abs(mean)

    def var(self) -> float:
        return self._central(2)

    def std(self) -> float:
        return sqrt(self.var())

    def _shape(self, order: int) -> float:
        return self._central(order) / self.var() ** (order / 2) if 0.0 < self.var() < inf else nan

    def stats(self, moments: str = "mv") -> Any:
        ways = {"m": self.mean, "v": self.var, "s": lambda: self._shape(3), "k": lambda: self._shape(4) - 3.0}
        results = [np.float64(way()) for letter, way in ways.items() if letter in moments]
        return results[0] if len(results) == 1 else tuple(results)

    def entropy(self) -> float:
        return self.expect(lambda x: -self._log_density(x))

    def expect(
        self, func: Any = None, lb: Any = None, ub: Any = None, conditional: bool = False, **options: Any
    ) -> float:
        """As SciPy's. `func` gets arrays if it takes them, and else numbers; the options of `quad` are ignored."""
        discrete = self._quadrature.discrete

        def function(xs: Array) -> tuple[Array, Array]:
            values = xs if func is None else _call(func, xs.astype(np.int64) if discrete else xs)
            return np.sign(values), np.log(abs(values))

        limits = -inf if lb is None else arguments.real("lb", lb), inf if ub is None else arguments.real("ub", ub)
        if limits[0] > limits[1]:  # an integral changes its sign, and a sum is empty
            return (
                (nan if conditional else 0.0)
                if discrete
                else self.expect(func, ub, lb, conditional) * (1 if conditional else -1)
            )
        limits = arguments.steps_of(limits) if discrete else limits
        result = expectation(self._quadrature, self._tables.log_mass, function, limits, 200.0)
        if conditional:
            upper = limits[0] > self._quadrature.middle
            result /= abs(np.diff(self._tables.probabilities(np.array(limits), upper))[0])
        return result


def _call(function: Any, xs: np.ndarray) -> Array:
    with contextlib.suppress(Exception):
        if xs.size > 1 and (values := np.asarray(function(xs), np.float64)).shape == xs.shape:
            return values
    return np.array([_one(function, x) for x in xs.tolist()], np.float64)


def _one(function: Any, x: float) -> float:
    try:
        return function(x)
    except OverflowError:
        return inf


def _family(frozen: Any, base: type, *methods: str) -> Any:
    """The unfrozen distribution that SciPy's own functions look for. It is slow to make, so it is made on demand."""

    def delegate(name: str) -> Any:
        return lambda self, x: getattr(frozen, name)(x)

    members = {f"_{name}": delegate(name) for name in methods}
    members["_rvs"] = lambda self, size=None, random_state=None: frozen.rvs(size, random_state)
    members["_munp"] = lambda self, order: frozen.moment(order)
    return type("fastars", (base,), members)(a=frozen.a, b=frozen.b, name="fastars")


class _Continuous(_Frozen, type(stats.norm())):  # type: ignore[misc]
    def logpdf(self, x: ArrayLike) -> Any:
        return self._log_density(x)

    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self._log_density(x))

    @functools.cached_property
    def dist(self) -> Any:
        return _family(self, stats.rv_continuous, "pdf", "logpdf", "cdf", "sf", "ppf", "isf")


class _Discrete(_Frozen, type(stats.poisson(1.0))):  # type: ignore[misc]
    def logpmf(self, k: ArrayLike) -> Any:
        return self._log_density(k)

    def pmf(self, k: ArrayLike) -> Any:
        return np.exp(self._log_density(k))

    @functools.cached_property
    def dist(self) -> Any:
        return _family(self, stats.rv_discrete, "pmf", "logpmf", "cdf", "sf", "ppf", "isf")
