"""A graph has the values of the function that it was read from, and reading leaves nothing behind."""

import bisect
import collections
import functools
import logging
import math
from math import inf

import numba
import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import special, stats

import fastars
from fastars._graph.nodes import TraceError, in_order
from fastars._rules.stats import laws
from fastars._tapes.tape import Tape
from fastars._trace.tracing import trace_function

from ..oracle import assert_follows

PLACES = (-2.3, -0.4, 0.15, 0.7, 1.3, 3.6)
DATA = np.random.default_rng(1).normal(size=40)
MATRIX, GROUPS = DATA.reshape(10, 4), np.arange(40) % 4
FRAME = pd.DataFrame({"y": DATA, "w": abs(DATA[::-1])})


def assert_reads(function, places=PLACES, args=()):
    formula, compared = trace_function(function, args, (-inf, inf)), 0
    steps = Tape(formula.nodes)
    for x in places:
        try:
            with np.errstate(all="ignore"):
                value = float(np.asarray(function(x, *args)).item())
        except (ValueError, TypeError):
            continue
        low, high = steps.enclose(x, x).value
        if np.isfinite(value):
            assert low - 1e-11 * (1 + abs(value)) <= value <= high + 1e-11 * (1 + abs(value)), x
            compared += high - low < 1e-9 * (1 + abs(value))  # it may be wide on a jump
        elif value == -inf:
            assert low == -inf, x
    assert compared
    return formula


ONE_ARGUMENT = {
    math: "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "fabs floor ceil trunc erf erfc gamma lgamma degrees radians exp2 isnan isfinite",
    np: "exp exp2 expm1 log log1p log2 log10 sqrt cbrt square reciprocal sin cos tan arcsin arccos arctan sinh "
    "cosh tanh arcsinh arccosh arctanh abs fabs sign floor ceil trunc round rint sinc i0 deg2rad negative "
    "float64 asarray atleast_1d isinf nan_to_num",
    special: "gammaln loggamma gamma rgamma digamma psi erf erfc erfcx erfinv ndtr log_ndtr ndtri expit log_expit "
    "logit exprel entr i0 i0e i1 i1e k0 k0e k1 k1e exp10 factorial",
}
TWO_ARGUMENTS = {
    math: "pow atan2 hypot copysign fmod log",
    np: "power maximum minimum fmax fmin logaddexp logaddexp2 hypot arctan2 mod floor_divide heaviside copysign",
    special: "beta betaln xlogy xlog1py poch binom boxcox",
}


@pytest.mark.parametrize("function", [getattr(m, name) for m in ONE_ARGUMENT for name in ONE_ARGUMENT[m].split()])
def test_function_of_one_argument(function):
    assert_reads(lambda x: function(x))


@pytest.mark.parametrize("function", [getattr(m, name) for m in TWO_ARGUMENTS for name in TWO_ARGUMENTS[m].split()])
def test_function_of_two_arguments(function):
    assert_reads(lambda x: function(x, 0.6))
    assert_reads(lambda x: function(1.7, x))


@pytest.mark.parametrize("name", ["iv", "ive", "kv", "kve", "gammainc", "gammaincc"])
@pytest.mark.parametrize("order", [0.3, 1, 2.5, 40])
def test_function_with_an_order(name, order):
    assert_reads(lambda x: np.log(getattr(special, name)(order, x)), (1e-3, 0.7, 9.0, 30.0, 400.0))


@pytest.mark.parametrize("degree", [0, 1, 5])
def test_orthogonal_polynomials(degree):
    for name in ("laguerre", "legendre", "hermite", "hermitenorm"):
        assert_reads(lambda x, name=name: getattr(special, f"eval_{name}")(degree, x))
    assert_reads(lambda x: special.eval_genlaguerre(degree, 1.5, x))


SHAPES = {"truncnorm": (0.1, 2.0), "loguniform": (0.1, 2.0), "reciprocal": (0.1, 2.0), "triang": (0.4,), "erlang": (3,)}
SHAPES |= {"binom": (9, 0.3), "nbinom": (2.5, 0.3), "betabinom": (9, 0.7, 2), "hypergeom": (20, 7, 9), "zipf": (2.5,)}
SHAPES |= {"randint": (1, 6), "genextreme": (0.2,), "genpareto": (-0.2,)}


@pytest.mark.parametrize("name", laws.CONTINUOUS)
def test_continuous_distribution(name):
    family, law = getattr(stats, name), laws.CONTINUOUS[name]
    shapes = SHAPES.get(name, (1.7, 2.4)[: family.numargs])
    frozen = family(*shapes, loc=0.1, scale=1.5)
    y = frozen.rvs(9, random_state=1)
    assert_reads(frozen.logpdf)
    assert_reads(lambda x: family.pdf(x, *shapes, 0.1, scale=1.5))
    assert_reads(lambda x: family(*shapes, loc=x, scale=x + 1.4).logpdf(y).sum(), (0.1, 0.13))
    if shapes and name not in ("erlang", "geninvgauss"):
        assert_reads(lambda x: family.logpdf(y, x, *shapes[1:], 0.1, 1.5).sum(), (shapes[0], 0.9 * shapes[0]))
    if law.log_above or law.log_below:
        for method in ("cdf", "sf", "logcdf", "logsf"):
            assert_reads(getattr(frozen, method), (-0.4, 0.7, 1.3, 2.6))


@pytest.mark.parametrize("name", laws.DISCRETE)
def test_discrete_distribution(name):
    family = getattr(stats, name)
    *rest, last = SHAPES.get(name, (0.4,))
    counts = family.rvs(*rest, last, size=20, random_state=1)
    if name != "zipf":
        assert_reads(lambda x: family.logpmf(counts, *rest, x).sum(), (float(last), last + 1.0))
    assert_reads(lambda x: family(*rest, last).pmf(np.floor(x)))


@pytest.mark.parametrize("other", [1.5, DATA[:1], DATA[:3], DATA[:0], DATA[:, None]])
def test_a_helper_whose_branches_give_different_sizes(other):
    def picked(x):
        return DATA[:4] * x if x > 0.5 else other

    assert_reads(lambda x: np.sum(np.exp(picked(x))) + np.size(picked(-x)))


class Base:
    SHIFT = 0.5

    def __init__(self, scale):
        self.scale = scale

    def __call__(self, x):
        return -math.hypot(x - self.SHIFT, self.scale)


class Derived(Base):
    @staticmethod
    def bump(x):
        return math.cos(x)

    def __call__(self, x):
        return super().__call__(x) + self.bump(x)


Settings = collections.namedtuple("Settings", "mean widths")
cached = functools.lru_cache(lambda x: math.exp(x))
vectorised, compiled = np.vectorize(lambda x: x if x > 0 else 0.0), numba.vectorize(lambda x: math.sin(x))


def imports_inside(x):
    from math import log

    import scipy.special as sp

    return log(1 + x * x) + sp.erf(x)


def running(x):
    total, worst = 0, 0.0
    for i in range(1, len(DATA)):
        total = math.cos(DATA[i] - x * DATA[i - 1]) + total
        worst -= MATRIX[GROUPS[i], 2] * x if DATA[i] > 0 else 1.0
    return total + worst


def carried(x):
    state = total = 0.0
    for y in DATA:
        state = 0.5 * state + x * y
        total -= state**2
    return total


def nested(x):
    total = 0.0
    for i, row in enumerate(MATRIX):
        eta = 0.0
        for j in range(4):
            eta += MATRIX[i, j] * (x if j == 1 else 0.3)
        total += np.log1p(eta**2) + np.dot(row, [1, 2, x, 4])
    return total


def early_exit(x):
    for k, edge in enumerate(np.sort(DATA)):
        if x < edge:
            return -k
    return -40


def buffered(x):
    terms = np.zeros(len(DATA))
    for i in range(len(DATA)):
        terms[i] = abs(DATA[i] - x)
    terms[terms > 2] = 2
    return -terms.sum()


def listed(x):
    terms = []
    for y in DATA:
        terms.append(math.exp(-((y - x) ** 2)))
    return math.log(sum(terms) / len(terms))


def in_place(x):
    eta = np.zeros(40)
    eta += x * DATA
    return -np.exp(eta).mean()


SPELLINGS = {
    "builtins": lambda x: max(x, 0.2) - min([x, 1, 2 * x]) + abs(x) + pow(x, 2) + float(x) + round(x) + int(x),
    "chained": lambda x: -x if 0 < x < 1 or not x > -1 else x * x,
    "masks": lambda x: (x > 0) * x + np.where((x > 1) & ~(x > 3), 1, 0) + np.clip(x, -1, 1),
    "select": lambda x: np.select([x < 0, x < 1], [1, x], 3) + np.piecewise(x, [x < 0], [lambda t: t * t, 2]),
    "polynomials": lambda x: np.polyval([1, 0, -2], x) + np.poly1d([2, 1])(x) + (x ** np.arange(4)) @ [1, 2, 3, 4],
    "tables": lambda x: np.interp(x, [0, 1, 3], [1, 0, 2], left=5) + DATA[int(abs(x))] + bisect.bisect([0, 1], x),
    "a class": Derived(2.0),
    "a new object": lambda x: Base(scale=x)(1.0),
    "parameters": functools.partial(
        lambda x, s, d: (x - s.mean) / s.widths[1] + d["a"], s=Settings(1, [2, 3]), d={"a": 1}
    ),
    "wrappers": lambda x: cached(x) + vectorised(x) + compiled(x),
    "imports": imports_inside,
    "submodules": lambda x: scipy.special.gammaln(abs(x)) + scipy.stats.norm(1, 2).logpdf(x),
    "type checks": lambda x: -x * x if isinstance(x, int | float) and np.isscalar(x) and np.ndim(x) == 0 else 0.0,
    "reductions": lambda x: (
        np.mean((DATA - x) ** 2) + np.prod(1 + abs(DATA * x)) ** 0.01 + (DATA * x).max() + np.std(DATA**2 * x)
    ),
    "axes": lambda x: np.log(np.exp(MATRIX * x).sum(axis=1)).sum() + np.sum((MATRIX * x).T[1:3, ::2] ** 3),
    "broadcasting": lambda x: special.logsumexp(-((DATA[:, None] - np.array([x, 1, -x])) ** 2), axis=1).sum(),
    "products": lambda x: np.sum(np.cos(MATRIX @ np.array([x, 1, 2, x * x]))) + DATA.dot(np.sin(DATA * x)),
    "groups": lambda x: np.sum(np.sin(DATA - (x * np.arange(4))[GROUPS])) + np.linalg.norm(DATA - x),
    "repeated rows": lambda x: np.sum(np.sin(GROUPS * x)) + special.logsumexp(np.sin(GROUPS + x)),
    "comprehensions": lambda x: sum(math.cos(y * x) for y in DATA) + np.sum([abs(y - x) for y in DATA.tolist()]),
    "pandas": lambda x: (FRAME.w * np.log1p((FRAME["y"] - x) ** 2)).sum() + stats.norm.logpdf(FRAME.y, x).mean(),
    "a pandas column in a ufunc": lambda x: np.sum(np.maximum(FRAME.y, x).values) + (x * FRAME.w).abs().sum(),
    "running totals": running,
    "a carried state": carried,
    "nested loops": nested,
    "an early exit": early_exit,
    "a buffer": buffered,
    "a list": listed,
    "in place": in_place,
    "a new-style distribution": lambda x: NORMAL.logpdf(x),
}
NORMAL = stats.Normal(mu=1.0, sigma=2.0) if hasattr(stats, "Normal") else stats.norm(1, 2)


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling(name):
    assert_reads(SPELLINGS[name])


def test_a_loop_over_rows_is_read_at_once():
    assert all(len(in_order(assert_reads(function).root)) < 40 for function in (running, nested))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: special.airy(x)[0], "airy"),
        (lambda x: stats.nct.logpdf(x, 2, 1), "nct"),
        (lambda x: np.sort(DATA * x)[0], "sort"),
        (lambda x: np.linalg.det(np.eye(2) * x), "det"),
        (lambda x: x.hex(), "hex"),
    ],
)
def test_the_obstacle_is_named(function, reason):
    with pytest.raises(TraceError, match=reason):
        trace_function(function, (), (-inf, inf))


CALLS, SEEN, MEMO = 0, [], {}


class Recorder:
    last = None

    def __init__(self):
        self.history, self.counts = collections.deque(), np.zeros(1)

    def logpdf(self, x, log):
        global CALLS
        CALLS += 1
        SEEN.append(x)
        log["x"] = self.x = Recorder.last = recorded.x = x
        self.history.append(x)
        self.counts[0] += 1
        logging.getLogger("density").error("at %s", x)
        print(x)
        return MEMO.setdefault(x, -math.log1p(x * x))


def recorded():
    """Holds an attribute."""


def test_reading_leaves_nothing_behind(capsys, caplog):
    recorder, log = Recorder(), {}
    trace_function(recorder.logpdf, (log,), (-inf, inf))
    assert (CALLS, SEEN, MEMO, log, Recorder.last, vars(recorded)) == (0, [], {}, {}, None, {})
    assert not recorder.history and recorder.counts == 0 and not hasattr(recorder, "x")
    assert capsys.readouterr().out == "" and not caplog.records and type(math.log1p).__name__.startswith("builtin")


def swallows_everything(x):
    try:
        return -((x.real.hex() and x) ** 2) / 2
    except:  # noqa: E722
        return -abs(x)


@pytest.mark.parametrize(
    "logpdf",
    [
        lambda x: -x * x / 2 if x.__class__ is float else -abs(x),
        lambda x: -x * x / 2 if "." in f"{x}" else -x * x / 2.001,
        swallows_everything,
    ],
)
def test_a_function_that_acts_differently_on_the_stand_in_is_not_read(logpdf):
    sampler = fastars.AutoSampler(logpdf, rng=1)
    assert sampler.proved is None
    assert_follows(sampler.rvs(100_000), special.ndtr)


def test_a_function_that_changes_is_caught():
    mean = [0.0]
    sampler = fastars.AutoSampler(lambda x: -np.log1p((x - mean[0]) ** 2), rng=1)
    sampler.rvs(10)
    mean[0] = 1.0
    with pytest.raises(fastars.SamplingError, match="has changed"):
        sampler.rvs(100_000)


def test_long_arrays_that_differ_in_one_element_stay_apart():
    def logpdf(x):
        first, second = np.zeros(5_000), np.zeros(5_000) + np.eye(1, 5_000, 1_234)[0] * 7
        return -((x - np.sum(first * x) - np.sum(second * np.tanh(x * x + 40))) ** 2) / 2

    sampler = fastars.AutoSampler(logpdf, rng=1)
    assert_follows(sampler.rvs(10_000), stats.norm(7).cdf)
    assert sampler.proved
