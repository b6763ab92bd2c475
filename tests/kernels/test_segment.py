"""Masses and inversions of single pieces, against mpmath."""

from math import inf

import mpmath as mp
import numpy as np
import pytest

from fastars._kernels.drawing.loop import under
from fastars._kernels.hull.segments import height, sample_segment, segment_mass, set_segment
from fastars._kernels.hull.state import Piece

mp.mp.dps = 400
RATES = [0.0, 1e-300, 1e-18, 1e-16, 1e-9, 1e-3, 0.0624, 0.0626, 1.0, 30.0, 800.0, 1e12, 1e300]


def exact_mass(c, rate, distance):
    """The integral of (1 - c * rate * t)^(1/c), or exp(-rate * t), from 0 to distance."""
    c, rate, distance = map(mp.mpf, (c, rate, distance))
    if rate == 0:
        return distance
    beyond = mp.exp(-rate * distance) if c == 0 else (1 - c * rate * distance) ** (1 + 1 / c)
    return (1 - beyond) / (rate * (1 + c))


@pytest.mark.parametrize("c", [0.0, -1e-15, -0.1, -0.5, -0.9])
@pytest.mark.parametrize("width", [1e-9, 1.0, inf])
@pytest.mark.parametrize("side", [-1, 1])
def test_mass_and_inverse(c, width, side):
    for rate in RATES[2:] if width == inf else RATES:
        piece, sign = Piece(), side if rate else 1
        set_segment(piece, c, 0.0, 700.0, -sign * rate, *sorted([0.0, sign * width]))
        mass = exact_mass(c, rate, width)
        assert segment_mass(piece, c, 702.0) == pytest.approx(float(mass * mp.exp(-2)), rel=1e-14, abs=0)
        for u in [0.0, 2.0**-53, 1e-6, 0.3, 0.999, 1 - 2.0**-53]:
            x = sample_segment(piece, c, u)
            assert piece.left <= x <= piece.right
            assert abs(exact_mass(c, rate, abs(x)) / mass - u) < 5e-15


@pytest.mark.parametrize("c", [0.0, -1e-15, -0.5])
def test_a_line_is_the_same_from_any_of_its_points(c):
    piece = Piece()
    set_segment(piece, c, 1.0, -3.0, 0.25, -50.0, 4.0)
    for x in [-50.0, 0.0, 1.0, 4.0]:
        run = mp.mpf(0.25) * (x - 1)
        assert height(piece, c, x) == pytest.approx(float(-3 + (mp.log1p(c * run) / c if c else run)), rel=1e-14)


def test_a_line_that_reaches_its_pole_has_no_finite_mass():
    piece = Piece()
    set_segment(piece, -0.5, 0.0, 0.0, 1.0, 0.0, 2.0)
    assert piece.top == inf


def test_under_is_a_comparison_with_the_exponential():
    rng = np.random.default_rng(1)
    for t in [-inf, -1e200, -800.0, 0.0, 2.0, *-np.exp(rng.uniform(-25, 5, 3_000))]:
        edge = np.exp(t)
        for u in (0.0, edge * (1 - 1e-14), edge * (1 + 1e-14), rng.random()):
            assert u >= 1 or under(u, t) == (u < edge)
