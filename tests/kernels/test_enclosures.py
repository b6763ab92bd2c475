"""The interval kernel on generated formulas, against mpmath. FASTARS_ENCLOSURES sets their number."""

import os

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import fastars
from fastars._graph.curvature import concave_nodes
from fastars._graph.nodes import in_order
from fastars._kernels.tape.steps import CONSTANT, PARTIAL, SMOOTH, UNDEFINED
from fastars._tapes.tape import Tape
from fastars._trace.tracing import trace_function

COUNT = int(os.environ.get("FASTARS_ENCLOSURES", 3_000))
LINE = (-np.inf, np.inf)


class Undefined(Exception):
    pass


def graph_of(formula, domain=LINE):
    """None if a part turns out constant. NumPy computes such a part, as it does the user's own constants."""
    roots = [trace_function(part.typed, (), domain).root for part in formula.parts]
    return all(root.op != CONSTANT for root in roots) and roots[-1]


def within(function, low=-mp.inf, high=mp.inf):
    def checked(*args):
        if not low < args[-1] < high:
            raise Undefined
        return function(*args)

    return checked


def _interp(x):
    return 1 if x < -1 else 2 * x + 3 if x < 0 else 3 - x if x < 2 else 1


BIG = 1e6  # mpmath takes too long on the exponential of anything larger
UNARY = {  # as a user would type it, and in mpmath
    "exp": (np.exp, within(mp.exp, -BIG, BIG)),
    "expm1": (np.expm1, within(mp.expm1, -BIG, BIG)),
    "log": (np.log, within(mp.log, 0)),
    "log1p": (np.log1p, within(mp.log1p, -1)),
    "sqrt": (np.sqrt, within(mp.sqrt, 0)),
    "square": (lambda x: x * x, lambda x: x * x),
    "cube": (lambda x: x**3, lambda x: x**3),
    "power": (lambda x: x**-1.25, within(lambda x: x**-1.25, 0)),
    "inverse square": (lambda x: x**-2, lambda x: x**-2),
    "abs": (abs, abs),
    "negative": (lambda x: -x, lambda x: -x),
    "complement": (lambda x: 1 - x, lambda x: 1 - x),
    "sin": (np.sin, within(mp.sin, -1e30, 1e30)),
    "cos": (np.cos, within(mp.cos, -1e30, 1e30)),
    "arctan": (np.arctan, mp.atan),
    "arcsin": (np.arcsin, within(mp.asin, -1, 1)),
    "arcsinh": (np.arcsinh, mp.asinh),
    "tanh": (np.tanh, within(mp.tanh, -BIG, BIG)),
    "cosh": (np.cosh, within(mp.cosh, -BIG, BIG)),
    "sinh": (np.sinh, within(mp.sinh, -BIG, BIG)),
    "floor": (np.floor, within(mp.floor, -1e30, 1e30)),
    "interp": (lambda x: np.interp(x, [-1, 0, 2], [1, 3, 1]), _interp),
    "expit": (special.expit, within(lambda x: 1 / (1 + mp.exp(-x)), -BIG, BIG)),
    "erf": (special.erf, within(mp.erf, -1e3, 1e3)),
    "log_ndtr": (
        special.log_ndtr,
        within(lambda x: mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x)), -1e9, 1e3),
    ),
    "gammaln": (special.gammaln, within(mp.loggamma, 0, 1e300)),
    "digamma": (special.digamma, within(mp.digamma, 0, 1e300)),
    "i0e": (special.i0e, within(lambda x: mp.besseli(0, x) * mp.exp(-abs(x)), -1e12, 1e12)),
    "ive": (lambda x: special.ive(2.5, x), within(lambda x: mp.besseli(2.5, x) * mp.exp(-x), 0, 1e12)),
    "kve": (lambda x: special.kve(0.25, x), within(lambda x: mp.besselk(0.25, x) * mp.exp(x), 0, 1e12)),
    "kv": (lambda x: special.kv(3.5, x), within(lambda x: mp.besselk(3.5, x), 0, BIG)),
    "gammainc": (lambda x: special.gammainc(3.5, x), within(lambda x: mp.gammainc(3.5, 0, x, True), 0, 50)),
    "gammaincc": (lambda x: special.gammaincc(0.5, x), within(lambda x: mp.erfc(mp.sqrt(x)), 0, BIG)),
    "betainc": (lambda x: special.betainc(3, 4.5, x), within(lambda x: mp.betainc(3, 4.5, 0, x, True), 0, 1)),
    "ndtri": (special.ndtri, within(lambda x: mp.sqrt(2) * mp.erfinv(2 * x - 1), 1e-20, 1 - 1e-15)),
}
BINARY = {
    "add": (np.add, lambda a, b: a + b),
    "subtract": (np.subtract, lambda a, b: a - b),
    "multiply": (np.multiply, lambda a, b: a * b),
    "divide": (np.divide, lambda a, b: a / b),
    "maximum": (np.maximum, max),
    "logaddexp": (np.logaddexp, lambda a, b: max(a, b) + mp.log1p(UNARY["exp"][1](-abs(a - b)))),
    "where": (lambda a, b: np.where(a < b, 2 * a, -b), lambda a, b: 2 * a if a < b else -b),
    "sum": (
        lambda a, b: np.sum(np.arctan(a * np.arange(8.0) + b)),
        lambda a, b: sum(mp.atan(a * k + b) for k in range(8)),
    ),
}


class Formula:
    """Its text, the function for fastars, the same in mpmath, and all of its parts that hold x."""

    def __init__(self, name, typed, exact, *inputs):
        self.text = f"{name}({', '.join(each.text for each in inputs)})" if inputs else str(name)
        self.typed = (lambda x: typed(*[each.typed(x) for each in inputs])) if inputs else typed
        self.exact = (lambda x: exact(*[each.exact(x) for each in inputs])) if inputs else exact
        self.parts = [*(part for each in inputs for part in each.parts), self] if isinstance(name, str) else []


def generate(rng, depth):
    if depth == 0:
        return Formula("x", lambda x: x, lambda x: x)
    a = generate(rng, depth - 1)
    if rng.random() < 0.55:
        name = str(rng.choice(list(UNARY)))
        return Formula(name, *UNARY[name], a)
    name, number = str(rng.choice(list(BINARY))), float(rng.choice([-8, -2, -1, -0.25, 0.5, 1, 4, 1024]))
    b = Formula(number, lambda x: number, lambda x: mp.mpf(number))
    return Formula(
        name, *BINARY[name], *rng.permutation([a, b if rng.random() < 0.4 else generate(rng, rng.integers(depth))])
    )


def interval(rng):
    size = 10.0 ** (rng.uniform(-2, 1.5) if rng.random() < 0.75 else rng.uniform(-40, 40))
    left = size * rng.choice([-1, 1, 1]) * (rng.random() < 0.95)
    return left, left + size * 10.0 ** rng.uniform(-9, 2)


def differences(function, x, step):
    """The value and two derivatives; or None at a kink, or where the digits do not suffice."""
    results = []
    for digits, h in ((120, step), (150, step / 1024)):
        with mp.workdps(digits):
            before, value, after = (mp.mpf(function(mp.mpf(x) + k * mp.mpf(h))) for k in (-1, 0, 1))
            results.append((value, (after - before) / (2 * mp.mpf(h)), (after - 2 * value + before) / mp.mpf(h) ** 2))
    return [b if abs(a - b) <= 1e-20 * abs(b) and b else None for a, b in zip(*results, strict=True)]


def holds(enclosure, exact):
    return exact is None or enclosure[0] <= exact + 1e-19 * abs(exact) and exact - 1e-19 * abs(exact) <= enclosure[1]  # noqa: RUF021


@pytest.mark.parametrize("part", range(2))
@pytest.mark.long
def test_enclosures_hold_what_mpmath_gives(part):
    rng, checked, informative = np.random.default_rng(part), 0, 0
    while checked < COUNT / 2:
        formula = generate(rng, rng.integers(1, 5))
        if not (root := graph_of(formula)):
            continue
        steps = Tape(in_order(root))
        for _ in range(4):
            left, right = interval(rng)
            jet = steps.enclose(left, right)
            centre, x = left / 2 + right / 2, left + (right - left) * rng.choice([1e-6, rng.random(), 1 - 1e-6])
            try:
                (value, slope, curvature), central = (
                    differences(formula.exact, t, abs(t) * 2.0**-100) for t in (x, centre)
                )
            except (Undefined, ZeroDivisionError):
                continue
            case = formula.text, left, right, x
            assert jet.state != UNDEFINED and holds(jet.value, value), case
            if jet.state == SMOOTH:
                assert holds(jet.slope, slope) and holds(jet.curvature, curvature), case
                assert holds(jet.central_value, central[0]) and holds(jet.central_slope, central[1]), case
            checked += 1
            informative += jet.state < PARTIAL and np.isfinite(jet.curvature[:]).all()
    assert informative > 0.6 * checked


@pytest.mark.parametrize("part", range(2))
def test_the_envelope_holds_the_function(part):
    rng, checked = np.random.default_rng(10 + part), 0
    while checked < COUNT / 2:
        formula = generate(rng, rng.integers(1, 5))
        domain = tuple(sorted(rng.normal(1, 2, 2).tolist()))
        if not graph_of(formula, domain):
            continue
        try:
            sampler = fastars.AutoSampler(formula.typed, domain=domain, rng=1)
            xs = np.r_[sampler.rvs(int(rng.choice([10, 10_000])))[:10], sampler.envelope_ppf(rng.random(10))]
        except (ValueError, ArithmeticError, TypeError):
            continue
        for x, low, high in zip(xs, sampler.log_squeeze(xs), sampler.log_envelope(xs), strict=True):
            try:
                value = differences(formula.exact, x, 1e-30)[0]
            except (Undefined, ZeroDivisionError):
                continue
            assert not sampler.proved or holds((low, high), value), (formula.text, sampler, x)
            checked += bool(sampler.proved)


def test_what_is_shown_concave_is_concave():
    rng, shown = np.random.default_rng(3), 0
    while shown < COUNT / 10:
        formula = generate(rng, rng.integers(1, 4))
        if (root := graph_of(formula)) and root in concave_nodes(root):
            shown += 1
            for left, right in rng.normal(0, 3, (6, 2)):
                try:
                    with mp.workdps(60):
                        ends = [formula.exact(mp.mpf(x)) for x in (left, right)]
                except (Undefined, ZeroDivisionError):
                    continue
                with mp.workdps(60):
                    middle = formula.exact((mp.mpf(left) + right) / 2)
                    assert middle >= sum(ends) / 2 - 1e-40 * (1 + abs(middle)), formula.text
