"""Every primitive's enclosure, against mpmath. A new primitive fails here until it has a line in `EXACT`."""

import mpmath as mp
import numpy as np
import pytest
import scipy

from fastars._graph.folding import evaluate
from fastars._graph.nodes import Graph, in_order, node
from fastars._kernels.tape import primitives
from fastars._kernels.tape.steps import SMOOTH, VARIABLE
from fastars._tapes.tape import Tape

from .test_enclosures import holds

NAMED = {name: each for name, each in vars(primitives).items() if isinstance(each, primitives.Primitive)}


def order(rng, least=0.02):
    """Whole and half orders are special cases in SciPy, so they come up too."""
    number = np.exp(rng.uniform(np.log(least), np.log(60)))
    return float(max(round(2 * number) / 2, 0.5) if rng.random() < 0.3 else number)


EXACT = {  # the function of (t, p, q), the largest t to try, and how to draw p and q
    "EXP": (lambda t: mp.exp(t), 600),
    "EXPM1": (lambda t: mp.expm1(t), 600),
    "LOG": (lambda t: mp.log(t), 1e100),
    "LOG1P": (lambda t: mp.log1p(t), 1e100),
    "SOFTPLUS": (lambda t: mp.log1p(mp.exp(t)), 100),
    "LOG1MEXP": (lambda t: mp.log1p(-mp.exp(t)), 600),
    "ABS": (abs, 1e100),
    "SQUARE": (lambda t: t * t, 1e20),
    "WHOLE_POWER": (lambda t, p: t ** int(p), 1e3, lambda rng: [float(rng.integers(3, 65))]),
    "POWER": (lambda t, p: t**p, 1e10, lambda rng: [rng.normal(0, 4)]),
    "SIN": (mp.sin, 1e6),
    "COS": (mp.cos, 1e6),
    "ARCTAN": (mp.atan, 1e10),
    "ARCSIN": (mp.asin, 1),
    "ARCSINH": (mp.asinh, 1e100),
    "TANH": (mp.tanh, 30),
    "ERF": (mp.erf, 8),
    "LOG_NDTR": (lambda t: mp.log(mp.ncdf(t)) if t < 0 else mp.log1p(-mp.ncdf(-t)), 1e3),
    "NDTRI": (lambda t: mp.sqrt(2) * mp.erfinv(2 * t - 1), 1),
    "LOG_GAMMA": (mp.loggamma, 1e20),
    "DIGAMMA": (mp.digamma, 1e20),
    "LOG_BESSEL_I": (lambda t, p: mp.log(mp.besseli(p, t) / t**p) - t, 1e10, lambda rng: [order(rng) - 0.5]),
    "LOG_BESSEL_K": (lambda t, p: mp.log(mp.besselk(p, t)) + t, 1e10, lambda rng: [order(rng)]),
    "BESSEL_J": (lambda t, p: mp.besselj(p, t), 1e14, lambda rng: [order(rng) * (rng.random() < 0.9)]),
    "GAMMA_BELOW": (lambda t, p: mp.gammainc(p, 0, t, True), 80, lambda rng: [order(rng)]),
    "GAMMA_ABOVE": (lambda t, p: mp.gammainc(p, t, mp.inf, True), 300, lambda rng: [order(rng)]),
    "BETA_BELOW": (lambda t, p, q: mp.betainc(p, q, 0, t, True), 1, lambda rng: [order(rng), order(rng)]),
}


def derivatives(function, t):
    """By differences; None for one whose digits cancel."""
    with mp.workdps(90):
        t, h = mp.mpf(t), abs(mp.mpf(t)) * mp.mpf(2) ** -75
        before, value, after = (function(t + k * h) for k in (-1, 0, 1))
        noise = abs(value) * mp.mpf(10) ** -65
        first, second = after - before, after - 2 * value + before
        return value, first / (2 * h) if abs(first) > noise else None, second / h**2 if abs(second) > noise else None


def test_every_primitive_has_a_reference():
    assert set(EXACT) == set(NAMED) and len(NAMED) == len(primitives.PRIMITIVES)


@pytest.mark.parametrize("name", NAMED)
def test_its_enclosures_hold(name):
    primitive, (exact, largest, *draw), rng = NAMED[name], EXACT[name], np.random.default_rng(0)
    lower, upper = max(primitive.domain[0], -largest), min(primitive.domain[1], largest)
    checked = narrow = 0
    while checked < 40:
        parameters = draw[0](rng) if draw else []
        size = 10 ** (rng.uniform(-1.5, 1.7) if rng.random() < 0.7 else rng.uniform(-8, np.log10(largest)))
        left = size * rng.choice([-1, 1])
        right = left + size * 10 ** rng.uniform(-6, 0.7)
        if not lower < left < right < upper:
            continue
        with Graph():
            root = node(primitive, (node(VARIABLE, ()),), (*parameters, 0.0, 0.0)[:2])
        jet, t = Tape(in_order(root)).enclose(left, right), rng.choice([left, right, rng.uniform(left, right)])
        value, slope, curvature = derivatives(lambda t, given=parameters: exact(t, *map(mp.mpf, given)), t)
        case = parameters, left, right, t
        assert holds(jet.value, value), case
        assert jet.state != SMOOTH or (holds(jet.slope, slope) and holds(jet.curvature, curvature)), case
        reference = evaluate(root, t)
        if name == "BESSEL_J" and t > 1e8:  # older SciPy loses the phase there, which the enclosure must allow for
            assert holds(Tape(in_order(root)).enclose(t, t).value, reference), case
            value = reference if np.lib.NumpyVersion(scipy.__version__) < "1.17.0" else value
        assert not np.isfinite(reference) or np.isclose(reference, float(value), 1e-9, 1e-11), case
        checked, narrow = checked + 1, narrow + (jet.state == SMOOTH and np.isfinite(jet.value[:]).all())
    assert narrow > 30
