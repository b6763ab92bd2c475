"""Generated densities. FASTARS_EXAMPLES sets their number; the default suits CI."""

import os
from math import inf

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from numba import njit

import fastars

from ..oracle import p_value, quadrature

EXAMPLES = int(os.environ.get("FASTARS_EXAMPLES", "150"))
seeded = settings(max_examples=EXAMPLES, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
EPSILON = np.finfo(float).eps


@njit(error_model="numpy")
def standard(z, terms):
    """A quadratic, a line, a kink, a softplus, a barrier on each side, and a bump that breaks concavity."""
    curve, tilt, kink, corner, soft, sharp, left_power, left, right_power, right, bump = terms
    if not left < z < right:
        return -inf, 0.0
    value = -curve * z * z / 2 + tilt * z - kink * abs(z - corner) - soft * np.logaddexp(0.0, sharp * z)
    slope = -curve * z + tilt - kink * np.sign(z - corner) - soft * sharp / (1 + np.exp(-sharp * z))
    if left > -inf:
        value, slope = value + left_power * np.log(z - left), slope + left_power / (z - left)
    if right < inf:
        value, slope = value + right_power * np.log(right - z), slope - right_power / (right - z)
    return value + bump * np.hypot(z, 0.1), slope + bump * z / np.hypot(z, 0.1)


@njit
def tangents(x, location, scale, offset, terms):
    value, slope = standard((x - location) / scale, terms)
    return value + offset, slope / scale


@njit
def chords(x, location, scale, offset, terms):
    return tangents(x, location, scale, offset, terms)[0]


@njit
def tabulate(zs, terms):
    return np.array([standard(z, terms)[0] for z in zs.ravel()]).reshape(zs.shape)


def magnitudes(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def signed(strategy):
    return st.tuples(st.sampled_from([-1.0, 1.0]), strategy).map(np.prod).map(float)


def maybe(strategy, nothing=0.0):
    return st.one_of(st.just(nothing), strategy)


@st.composite
def placements(draw):
    location = draw(maybe(signed(magnitudes(-9, 9))))
    scale = max(draw(magnitudes(-9, 9)), 1e-9 * abs(location))
    return location, scale, draw(maybe(signed(magnitudes(0, 9))))


@st.composite
def concave_problems(draw):
    """(terms, placement, domain, start), with the last two in standard units."""
    curve, kink, soft = (draw(maybe(magnitudes(-1, 1))) for _ in range(3))
    tilt, corner, sharp = (
        draw(maybe(signed(magnitudes(-1, 1)))),
        draw(st.floats(-3, 3)),
        draw(signed(magnitudes(-1, 1))),
    )
    left, right = -draw(maybe(magnitudes(-1, 1), inf)), draw(maybe(magnitudes(-1, 1), inf))
    left_power, right_power = draw(maybe(magnitudes(-1, 1))), draw(maybe(magnitudes(-1, 1)))
    lower, upper = -draw(maybe(magnitudes(-1, 3), inf)), draw(maybe(magnitudes(-1, 3), inf))
    if draw(st.booleans()):
        lower, upper = max(lower, left), min(upper, right)
    assume(curve or max(lower, left) > -inf or tilt + kink - soft * min(sharp, 0) > 0.05)
    assume(curve or min(upper, right) < inf or tilt - kink - soft * max(sharp, 0) < -0.05)
    start = [min(max(z, lower), upper) for z in draw(st.lists(maybe(signed(magnitudes(-3, 6))), max_size=5))]
    if left > lower and right < upper:  # an island, which no search could be sure to find
        start.append(0.0)
    terms = curve, tilt, kink, corner, soft, sharp, left_power, left, right_power, right, 0.0
    return terms, draw(placements()), (lower, upper), start


def reference(terms, domain):
    """Edges that follow the mass, and quadrature over them, in standard units."""
    lower, upper = max(domain[0], terms[7], -1e4), min(domain[1], terms[9], 1e4)
    for _ in range(2):
        grid = np.linspace(lower, upper, 20_001)
        values = tabulate(grid[1:-1], terms)
        massive = np.flatnonzero(values > values.max() - 40)
        lower, upper = grid[massive[0]], grid[massive[-1] + 2]
    ends = (upper - lower) * 2.0 ** -np.arange(5, 45, 0.5)
    edges = np.unique(
        [*np.linspace(lower, upper, 8_001), *(lower + ends), *(upper - ends), np.clip(terms[3], lower, upper)]
    )
    return edges, *quadrature(lambda z: tabulate(z, terms), edges)


def placed(placement, domain, start):
    location, scale, _ = placement
    return {
        "domain": tuple(location + scale * z for z in domain),
        "start": [location + scale * z for z in start] or None,
    }


@pytest.mark.parametrize("method", ["ARS", "TDR"])
@seeded
@given(concave_problems(), st.sampled_from(["tangents", "chords", "numeric"]), st.sampled_from([0, 30, 20_000]))
def test_concave_functions_are_bracketed(method, problem, hull, size):
    terms, placement, domain, start = problem
    location, scale, offset = placement
    logpdf, dlogpdf = tangents if hull == "tangents" else chords, "numeric" if hull == "numeric" else None
    sampler = getattr(fastars, method)(
        logpdf, dlogpdf, args=(*placement, terms), rng=1, **placed(placement, domain, start)
    )
    draws = sampler.rvs(size)

    edges, cdf, log_mass = reference(terms, domain)
    x = location + scale * edges[1:-1:7]
    x = x[(x > location + scale * domain[0]) & (x < location + scale * domain[1])]
    density = tabulate((x - location) / scale, terms) + offset
    rounding = 1e-10 + 8 * EPSILON * abs(offset)
    assert np.all(sampler.log_squeeze(x) <= density + rounding)
    assert np.all(density <= sampler.log_envelope(x) + rounding)

    lower, upper = sampler.log_normalizer
    error = rounding + 1e-8 + 200 * EPSILON * abs(location) / scale  # the bounds of the domain are rounded too
    assert lower - error <= log_mass + np.log(scale) + offset <= upper + error
    if size > 1_000:
        assert p_value((draws - location) / scale, cdf) > 1e-6 / EXAMPLES


@njit
def first_draws(logpdf, args, domain, rng, work):
    return np.array([fastars.draw(logpdf, rng, args, domain, work=work) for _ in range(2_000)])


@seeded
@given(concave_problems(), st.sampled_from([tangents, chords]), placements())
def test_warm_draws_after_any_other_density(problem, logpdf, stale):
    terms, placement, domain, start = problem
    rng, work, where = np.random.default_rng(1), fastars.workspace(), placed(placement, domain, start)
    fastars.draw(logpdf, rng, (*stale, (1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, -inf, 0.0, inf, 0.0)), work=work)
    fastars.draw(logpdf, rng, (*placement, terms), work=work, **where)
    draws = first_draws(logpdf, (*placement, terms), where["domain"], rng, work)
    assert p_value((draws - placement[0]) / placement[1], reference(terms, domain)[1]) > 1e-6 / EXAMPLES
    assert fastars.evaluations(work) < 40 * draws.size


@seeded
@given(st.floats(0.3, 4), st.floats(-0.3, 0.3), placements(), st.sampled_from([tangents, chords]))
def test_two_modes_are_refused(bump, tilt, placement, logpdf):
    terms = 1.0, tilt, 0.0, 0.0, 0.0, 1.0, 0.0, -inf, 0.0, inf, 0.0
    with pytest.raises(fastars.ConcavityError):
        fastars.ARS(logpdf, args=(*placement, (*terms[:-1], bump)), rng=1).rvs(1_000_000)
