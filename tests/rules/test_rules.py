"""Every rule against its library, on calls that are generated from the table of rules. So a new rule is included.

A call may end the trace. Otherwise its enclosure must hold the library's value, and its value on the tape must be that
value, or else NaN, which asks the function itself.
"""

import bisect
import inspect
import itertools
import math
import os
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, sparse, special, stats

from fastars._graph.folding import values_of
from fastars._graph.nodes import BY_LIBRARY
from fastars._kernels.proof.cell import NOTHING
from fastars._kernels.tape.steps import PARAMETER, PARTIAL, UNDEFINED
from fastars._rules.stats import laws
from fastars._runtime.threads import Poll
from fastars._tapes.tape import Pointwise, Tape
from fastars._trace.registry import RULES
from fastars._trace.tracing import Parameter, TraceError, trace_function

pytestmark = pytest.mark.filterwarnings("ignore")

EVERY = 1 if os.environ.get("FASTARS_ALL_RULES") else 3  # by default a call takes one kind of argument in three
REALS = [-30.5, -3.0, -2.5, -1.0, -0.5, -1e-9, 0.0, 0.1, 0.3, 0.5, 1.0, 1.5, 2.5, 3.0, 7.25, 49.0, 1000.0]
INTEGERS = [-7, -3, -2, -1, 0, 1, 2, 3, 5, 6, 8, 10, 25, 49, 98]
OPERANDS = [-2.0, -0.5, -0.0, 0.0, 0.1, 1, 2, 2.5, 49]
INNER = [lambda x: x, lambda x: x / 10, lambda x: -0.5 * x, lambda x: np.sqrt(x - 0.5)]  # the last is NaN in places
VECTOR, MATRIX = np.array([2.0, -1.0, 0.0, 3.5]), np.arange(12.0).reshape(3, 4) - 4
ARRAYS = [lambda x: x - VECTOR, lambda x: x * MATRIX + 1, lambda x: [x, 2.0, -x], lambda x: np.arange(-3, 6) * 0.5 - x]
OTHERS = [2, -1, 0, VECTOR, MATRIX.T, (2, 2), [0.0, 1.0, 2.5]]
KEYWORDS = {
    "axis": [0, 1, -1],
    "dtype": [int, float, np.float32],
    "keepdims": [True],
    "ddof": [1],
    "weights": [abs(VECTOR), abs(MATRIX)],
    "b": [abs(VECTOR), VECTOR],
    "decimals": [1, -1],
    "side": ["right"],
    "order": ["F"],
    "lo": [2],
    "ndmin": [1, 3],
}
ELSEWHERE = "softplus vecdot trapz pow acos asin atan atan2 acosh asinh atanh".split()  # only some versions have them
OF_ROWS = ["arange"]  # they take no x, so tests/family/test_own_data.py has them
SPECIAL_FORMS = {  # calls that no generic form fits
    "interp": lambda f, x: f(x, [0, 1, 3], [1, 0, 2], left=5, right=-1),
    "select": lambda f, x: f([x < 0, x <= 1], [x, 2.0], 7),
    "piecewise": lambda f, x: f(x, [x < 0, x < 1], [lambda t: t / 4, 2.5, 0.5]),
    "scipy.interpolate.splev": lambda f, x: f(x, interpolate.splrep(range(7), np.cos(range(7))), 1, ext=1),
    "scipy.interpolate.pchip_interpolate": lambda f, x: f(range(7), np.cos(range(7)), x),
    "nonzero": lambda f, x: f(np.atleast_1d(x) > 1)[0],
    "einsum": lambda f, x: f("ij,kj,j->ki", x * MATRIX, MATRIX[:2] - x, VECTOR),
    "insert": lambda f, x: f(x * VECTOR, [0, 3], [x, 2.0]),
    "numpy.linalg.solve": lambda f, x: f(np.eye(4) + np.outer(VECTOR, VECTOR**2), x - VECTOR),
    "scipy.interpolate.interpn": lambda f, x: f((range(3), range(4)), MATRIX, (x, 1.2), "nearest", False, 9.0),
    "swapaxes": lambda f, x: f(x - MATRIX, 0, 1),
    "moveaxis": lambda f, x: f(x - MATRIX, 0, -1),
    "fsum": lambda f, x: f([x, 0.1]),
    "empty_like": lambda f, x: x * np.size(f(x * MATRIX)),
    "full": lambda f, x: f(3, x),
}


def library_functions(name):
    """All that a rule stands for."""
    if name.startswith("builtins."):
        return [__builtins__[name.removeprefix("builtins.")]]
    if name.startswith("pandas."):
        return [getattr(pd, name.rpartition(".")[2])]
    if name.startswith("scipy.interpolate."):
        return [getattr(interpolate, name.rpartition(".")[2])]
    path = name.removeprefix("numpy.").removeprefix("math.").split(".")
    homes = (
        [math]
        if name.startswith("math.")
        else [np, special, integrate, bisect] + [math] * (f"math.{name}" not in RULES)
    )
    found = [getattr(home, path[0], None) for home in homes]
    for part in path[1:]:
        found = [getattr(each, part, None) for each in found]
    return [each for each in found if callable(each)]


def keywords_of(function):
    try:
        names = inspect.signature(function).parameters
    except ValueError:
        names = KEYWORDS
    return [{name: value} for name in names for value in KEYWORDS.get(name, [1.0, True])]


def calls(name, f):
    """Functions of x, each with one call of f."""
    if name in SPECIAL_FORMS:
        yield lambda x: SPECIAL_FORMS[name](f, x)
        if name in ("empty_like", "scipy.interpolate.splev"):  # FITPACK can crash on what is no spline
            return
    for inner in INNER:
        yield lambda x, inner=inner: f(inner(x))
        yield lambda x, inner=inner: f(inner(x), inner(x))
    for c, inner in itertools.product(OPERANDS, INNER[:2]):
        yield lambda x, c=c, inner=inner: f(inner(x), c)
        yield lambda x, c=c, inner=inner: f(c, inner(x))
    for c in (0, 0.5, 3):
        yield from (lambda x, c=c: f(x, c, 2.5), lambda x, c=c: f(c, 2.5, x / 4), lambda x, c=c: f(x > 1, x, c))
    yield lambda x: f(x > 0, x < 2)
    yield lambda x: f(x > 0)
    for options in [{}, *([] if isinstance(f, np.ufunc) else keywords_of(f))]:
        yield lambda x, options=options: f(x / 8, **options)
        yield lambda x, options=options: f(OTHERS[-1], x, **options)
        for array in ARRAYS[: 1 if isinstance(f, np.ufunc) else None]:
            yield lambda x, array=array, options=options: f(array(x), **options)
            yield lambda x, array=array, options=options: f([array(x), array(-x)], **options)
    for array, other in itertools.product([] if isinstance(f, np.ufunc) and not f.signature else ARRAYS, OTHERS):
        yield lambda x, array=array, other=other: f(array(x), other)
        if name != "tile":  # which would make gigabytes of copies
            yield lambda x, array=array, other=other: f(other, array(x))


def to_number(call):
    """Each element counts with a weight of its own, so that the shape and the order count too."""

    def function(x):
        result = call(x)
        shape = np.shape(result)
        assert math.prod(shape) < 200
        return np.sum(result * np.sqrt(np.arange(1.0, math.prod(shape) + 1)).reshape(shape)) + sum(shape) * len(shape)

    function.label = call.__code__.co_firstlineno, [label(each) for each in call.__defaults__ or ()]
    return function


def label(value):
    return (INNER + ARRAYS).index(value) if callable(value) else getattr(value, "shape", value)


def value_of(function, x):
    try:
        value = function(x)
        return None if np.iscomplexobj(value) else float(value)
    except Exception:
        return None


def is_typical(function, x, value):
    """One real number has no mass, so an enclosure need not hold a value that its neighbours lack."""
    return any(
        np.isclose(value_of(function, x + step) or 0.0, value, 1e-3, 1e-3)
        for step in (-1e-11, 1e-11)
        if value_of(function, x + step) is not None
    )


def faults(function, places, discrete=False, as_parameter=False):
    """How many values were compared, and those that differ."""
    values = [(x, value) for x in places if (value := value_of(function, x)) is not None]
    try:
        if not values:
            return 0, []
        if as_parameter:
            ranges = [Parameter(min(places), max(places), discrete)]
            formula = trace_function(lambda x, p: function(p), (), (-inf, inf), ranges=ranges)
        else:
            formula = trace_function(function, (), (-inf, inf), discrete)
        tape = None if any(each.op == BY_LIBRARY for each in formula.nodes) else Tape(formula.nodes)
    except TraceError:
        return 0, []
    xs, found = np.array([x for x, _ in values], float), []
    if tape:
        taped = Pointwise(tape, Poll()).values(xs.copy(), xs)
    else:
        parameter = next(each for each in formula.nodes if each.op == PARAMETER)
        taped = np.array([values_of(formula.root, 0.0, {parameter: x}) for x in xs])
    for (x, value), own in zip(values, taped.tolist(), strict=True):
        slack = 1e-7 * (1 + abs(value)) if abs(value) < inf else 0.0
        if (
            not (abs(value) < 1e100 or value == -inf)
            or (discrete and 2**63 < abs(own) < inf)
            or 0.0 < abs(value) < 1e-290
            or (value == -inf < own < -700)
        ):
            continue  # NaN, overflow and underflow are the comparison's business
        if (discrete or as_parameter or x != 0.0) and not (not own < inf or own == value or abs(own - value) <= slack):
            found.append(("tape", x, value, own))
        elif not as_parameter and (discrete or is_typical(function, x, value)):
            jet = tape.enclose(x, x)
            low, high = jet.value
            if value > -inf and (jet.state == UNDEFINED or not low - slack <= value <= high + slack):
                found.append(("enclosure", x, value, (low, high)))
            elif value == -inf and jet.state < PARTIAL and NOTHING < low <= high < inf:
                found.append(("enclosure", x, value, (low, high)))
    return len(values), found


def check(functions):
    compared, wrong = 0, []
    for i, function in enumerate(functions):
        for manner in ((REALS,), (INTEGERS, True), (REALS, False, True))[(i + i // 3) % EVERY if i else 0 :: EVERY]:
            count, found = faults(function, *manner)
            compared += count
            wrong += [(function.label, manner[1:], *each) for each in found[:1]]
    assert not wrong
    assert compared


@pytest.mark.parametrize("name", [name for name in RULES if name not in OF_ROWS])
def test_a_rule_has_its_library_s_values(name):
    if not (functions := library_functions(name)):
        assert f"math.{name}" in RULES or name in ELSEWHERE
        pytest.skip("not in this NumPy or SciPy")
    for f in functions:
        check(map(to_number, calls(name, f)))


OPERATORS = "+ - * / // % ** < <= == != > >=".split()


@pytest.mark.parametrize("symbol", OPERATORS)
def test_an_operator_has_python_s_values(symbol):
    f = eval(f"lambda a, b: a {symbol} b")
    check(map(to_number, calls(symbol, f)))


SHAPES = [0, 0.4, 1, 2, 3.5, inf, -0.5]


@pytest.mark.parametrize("name", [*laws.CONTINUOUS, *laws.DISCRETE])
def test_a_distribution_has_scipy_s_values_at_its_limits(name):
    family, discrete = getattr(stats, name), name in laws.DISCRETE
    choices = {"hypergeom": [(5, 0, 2), (5, 5, 5), (9, 4, 7)], "betabinom": [(0, 1, 1), (6, 0.4, 2)]}
    choices |= {"truncnorm": [(-inf, 1), (0, inf), (-inf, inf), (30, 31), (-1, 2)], "randint": [(-2, 3), (0, 1)]}
    compared, wrong = 0, []
    for shapes in choices.get(name) or itertools.product(SHAPES, repeat=family.numargs):
        if inf in shapes and name not in ("t", "truncnorm", "truncexpon"):  # SciPy itself gives no density there
            continue
        if np.isnan(family.support(*shapes)[0]):
            continue
        for method in ("logpmf",) if discrete else ("logpdf", "logcdf", "logsf"):
            places = INTEGERS[2:-2] if discrete else [-7.5, -0.3, 1e-7, 0.45, 0.9, 1.7, 6.0]
            function = lambda x, method=method, shapes=shapes: getattr(family, method)(x, *shapes)  # noqa: E731
            places = [x for x in places if not -inf < value_of(function, x) < -20 or "p" in method]
            count, found = faults(
                function, [x for x in places if "p" in method or value_of(function, x) > -inf], discrete
            )
            compared, wrong = compared + count, wrong + [(method, shapes, *each) for each in found[:1]]
    assert compared and not wrong


SERIES = pd.Series([1.0, nan, 3.0, -2.0], [3, 2, 1, 0])
OTHER, FRAME = pd.Series([1.0, 2.0, 4.0, 8.0]), pd.DataFrame(MATRIX)
SPARSE, COVARIANCE = sparse.csr_array(np.triu(MATRIX, 1) * [[1], [1], [0]]), MATRIX @ MATRIX.T + np.eye(3)


def aliased(x):
    a = x * VECTOR
    b, tail = a, a[1:]
    a += 1
    tail *= 2
    a[0] = x * x
    return np.sum(b * b) + tail[0]


def through_a_plain_array(x):
    a = np.zeros(400)
    b = a
    a += x
    return b.sum()


def changed_later(x):
    weights = np.ones(2000)
    first = np.sin(x * weights)
    weights *= 2
    return np.sum(first + np.sin(x * weights))


def scale(array, x):
    array *= 2
    return 1.0 if x > 1 else 0.0


def changed_by_a_helper(x):
    a = x * VECTOR
    return scale(a, x) + a.sum()


def counted_in_a_loop(x):
    total = x * np.ones(2)
    for _ in range(20):
        total[0] += x
    return total.sum()


def guarded(function):
    def with_handler(x):
        try:
            return function(x)
        except (ValueError, ArithmeticError, IndexError):
            return -5.0

    return with_handler


def integer_buffer(k):
    out = np.zeros_like(k * np.arange(3))
    out[1] = k / 2
    return out.sum()


def root(x):
    return math.sqrt(x) if x < 3 else 1.0


SPELLINGS = {
    "aliases and views": aliased,
    "an array that is changed later": changed_later,
    "a helper that changes an array": changed_by_a_helper,
    "an element in a loop": counted_in_a_loop,
    "an integer buffer": integer_buffer,
    "unsigned data": lambda x: np.sum(np.array([1, 2], np.uint8) - x),
    "truth values added": lambda x: np.sum((VECTOR > x) + (VECTOR > 0)),
    "pandas skips NaN": lambda x: (SERIES * x).sum() + np.mean(SERIES - x) + (x * SERIES).max() + (x + SERIES).prod(),
    "pandas' ddof": lambda x: (SERIES * x).var() + np.std(OTHER * x) + (OTHER * x).values.var(),
    "pandas aligns": lambda x: (x * SERIES + OTHER * OTHER).sum() + ((x * SERIES) * OTHER).sum(),
    "pandas' labels": lambda x: (x * SERIES)[0],
    "a frame": lambda x: (x * pd.DataFrame(MATRIX)).sum()[0],
    "np.r_": lambda x: np.r_[0, x * VECTOR, x] @ np.r_[1:7],
    "np.c_": lambda x: np.sum(np.c_[x - VECTOR, x * MATRIX.T] * np.c_[MATRIX.T, VECTOR]),
    "a second difference": lambda x: np.sum(np.diff(np.sin(x * MATRIX), 2, 0) * VECTOR),
    "a sparse matrix": lambda x: np.sum(np.cos(SPARSE @ (x - VECTOR))) + SPARSE.T.dot(x * VECTOR[:3]) @ VECTOR,
    "a frame times a vector": lambda x: np.cos(pd.DataFrame(MATRIX).values @ (x - VECTOR) + FRAME @ (x * VECTOR)).var(),
    "an unknown covariance": lambda x: stats.multivariate_normal.logpdf(
        MATRIX.T, [x, 0, 1], COVARIANCE + x * x * np.eye(3)
    ).sum(),
    "a dict": lambda x: {3: 2.0}.get(int(x), 0.0),
    "a set": lambda x: float(round(x) in {2, 3}),
    "max with NaN": lambda x: max(0.5, np.sqrt(x)) + min(2, np.log(x)),
    "a whole power of a negative number": lambda x: (-2.0) ** x,
    "a logarithm undone": lambda x: np.floor(np.exp(np.log(abs(x) + 1))),
    "decimal digits": lambda x: np.floor(np.log10(abs(x) + 2)) + round(x / 20, 1),
    "a product below an integer": lambda x: np.floor(x * (1 / 49)),
    "a handler for log": guarded(lambda x: math.log(x)),
    "a handler for a helper": guarded(root),
    "a handler for overflow": guarded(lambda x: math.log1p(math.exp(x))),
    "a handler for an index": guarded(lambda x: VECTOR[int(x)]),
    "a handler for zero": guarded(lambda x: 1 / int(x)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_is_faithful_or_ends_the_trace(name):
    manners = (REALS,), (INTEGERS, True), (REALS, False, True)
    results = [faults(SPELLINGS[name], *manner) for manner in manners]
    assert not [found for _, found in results if found]
    proved = "handler", "views", "later", "skips", "ddof", "np.", "second", "sparse", "times", "covariance"
    if any(word in name for word in proved):
        assert results[0][0], "this must keep its proof"


def test_logsumexp_keeps_the_dimensions_of_one_number_as_this_scipy_does():
    compared, wrong = faults(to_number(lambda x: special.logsumexp(x, keepdims=True)), REALS)
    assert compared and not wrong


def test_another_name_for_an_array_that_changed_has_no_value():
    tape = Tape(trace_function(through_a_plain_array, (), (-inf, inf)).nodes)
    assert tape.enclose(1.0, 1.0).state == UNDEFINED
