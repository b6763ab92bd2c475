"""Splines, histograms, kernel estimates, series, masks and complex numbers: each against its own values."""

import cmath
import copy
import pickle
from math import inf

import numpy as np
import pytest
from numpy import polynomial
from scipy import integrate, interpolate, special, stats

import fastars
from fastars._kernels.tape.steps import SMOOTH
from fastars._tapes.tape import Tape
from fastars._trace.tracing import TraceError, trace_function

from ..oracle import assert_follows, assert_masses, quadrature
from .test_rules import INTEGERS, REALS, faults

_rng = np.random.default_rng(1)
X = np.r_[-3, np.sort(_rng.uniform(-3, 8, 28)), 8]
Y, DATA = 1.5 + np.sin(2 * X) + _rng.random(30), _rng.standard_t(3, 200)
WHOLE = np.array([-3, -1, 1, 2, 6, 8, 10])
EDGES, EMPTY = [-3, -3, 1, 1, 2.5, 6, 10, 10], np.array([-inf, 1, 2, -inf, -inf, 0.5, -inf])
KINDS = ["linear", "nearest", "nearest-up", "zero", "slinear", "quadratic", "cubic", "previous", "next", 5]
SERIES = [polynomial.Chebyshev, polynomial.Legendre, polynomial.Hermite, polynomial.HermiteE, polynomial.Laguerre]
FITS = {
    "CubicSpline": interpolate.CubicSpline(X, Y),
    "periodic": interpolate.CubicSpline(X, np.r_[Y[:-1], Y[0]], bc_type="periodic"),
    "no extrapolation": interpolate.PchipInterpolator(WHOLE, Y[:7], extrapolate=False),
    "Akima": interpolate.Akima1DInterpolator(X, Y),
    "PPoly with jumps": interpolate.PPoly(_rng.normal(size=(3, 6)), WHOLE),
    "BPoly": interpolate.BPoly(_rng.normal(size=(5, 6)), WHOLE),
    "BSpline": interpolate.make_interp_spline(X, Y, 5),
    "repeated knots": interpolate.BSpline([0, 0, 0, 1, 1, 2, 2, 2, 3, 3, 3], Y[:8], 2),
    "a derivative": lambda x: interpolate.CubicSpline(X, Y)(x, 1) + interpolate.PchipInterpolator(X, Y).derivative()(x),
    **{f"UnivariateSpline {ext}": interpolate.UnivariateSpline(X, Y, k=4, s=1, ext=ext) for ext in range(4)},
    **{
        f"interp1d {kind}": interpolate.interp1d(WHOLE, Y[:7], kind, bounds_error=False, fill_value=(1, 2))
        for kind in KINDS
    },
    **{f"extrapolated {kind}": interpolate.interp1d(WHOLE, Y[:7], kind, fill_value="extrapolate") for kind in KINDS},
    **{kind.__name__: kind(Y[:12], [-3, 8]) for kind in [*SERIES, polynomial.Polynomial]},
    "falling knots": interpolate.PPoly(_rng.normal(size=(3, 6)), WHOLE[::-1]),
    "falling knots, BPoly": interpolate.BPoly(_rng.normal(size=(4, 6)), WHOLE[::-1], extrapolate=False),
    "several curves": lambda x: interpolate.CubicSpline(X, np.c_[Y, Y**2])(x) @ [1, 3],
    "several rows": lambda x: interpolate.interp1d(X, [Y, Y**2], fill_value="extrapolate")(x) @ [1, 3],
    "interp, with edges": lambda x: np.interp(x, EDGES, Y[:8], 4),
    "interp, with empty bins": lambda x: np.interp(x, WHOLE, EMPTY),
    "interp1d of float32": interpolate.interp1d(X, Y.astype(np.float32), bounds_error=False, fill_value=1),
    "all of float32": interpolate.interp1d(X.astype(np.float32), Y.astype(np.float32), fill_value="extrapolate"),
    "interp1d, with edges": interpolate.interp1d(EDGES, Y[:8]),
    **{f"empty bins, {kind}": interpolate.interp1d(WHOLE, EMPTY, kind) for kind in ("linear", "previous", "nearest")},
    "ndmin": lambda x: np.array(x, ndmin=2)[0, 0],
    "complex, hyperbolic": lambda x: (
        (np.tanh(z := np.arctan(x) * (0.3 + 1j)) * np.sinh(z) + np.cosh(z) + np.tan(z)).imag
    ),
    "complex, polyval": lambda x: np.polyval([2, 1j, -1], np.exp(1j * x)).imag,
    "complex, products": lambda x: (np.dot([1, 2j], z := np.exp(1j * x * Y[:2])) + Y[:2] @ z + np.mean(z)).imag,
    "made inside": lambda x: polynomial.Chebyshev.fit(X, Y, 9)(x),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_has_its_own_values(name):
    for manner in ((REALS,), (INTEGERS, True), (REALS, False, True)):
        compared, wrong = faults(lambda x: FITS[name](x), *manner)
        assert compared > 5 and not wrong


@pytest.mark.parametrize("name", ["CubicSpline", "BSpline", "Akima", "PPoly with jumps", "repeated knots"])
def test_enclosures_over_many_pieces(name):
    fit, rng = FITS[name], np.random.default_rng(2)
    tape = Tape(trace_function(fit, (), (-inf, inf)).nodes)
    for left, width in zip(rng.uniform(-5, 9, 300), 10 ** rng.uniform(-3, 1.2, 300), strict=True):
        jet, xs = tape.enclose(left, left + width), left + width * rng.random(50)
        for k, (low, high) in enumerate((jet.value, jet.slope, jet.curvature)[: 3 if jet.state == SMOOTH else 1]):
            values = fit(xs, k)[np.isfinite(fit(xs))]
            assert np.all((low - 1e-9 * (1 + abs(values)) <= values) & (values <= high + 1e-9 * (1 + abs(values))))


@pytest.mark.parametrize("kind", SERIES[:2])
def test_a_series_of_high_degree_keeps_its_digits(kind):
    fit, xs = kind(np.random.default_rng(2).normal(size=1_001)), np.cos(np.linspace(0, np.pi, 701))
    tape = Tape(trace_function(fit, (), (-1, 1)).nodes)
    enclosures = np.array([tuple(tape.enclose(x, x).value) for x in xs])
    np.testing.assert_allclose(enclosures, np.c_[fit(xs), fit(xs)], rtol=0, atol=1e-8)
    with pytest.raises(TraceError, match="may leave"):
        trace_function(fit, (), (-1, 1.01))


class Broken(stats.rv_continuous):
    knee = 2.0

    def _pdf(self, x, slope):
        out = np.empty_like(x)
        low = x < self.knee
        out[low] = self.rise(x[low])
        out[~low] = (x[~low] / self.knee) ** -slope[~low]
        return out

    def rise(self, x):
        return (x / self.knee) ** 2


def huber(m):
    residuals = abs(DATA - m)
    loss = residuals - 0.5
    loss[residuals < 1] = residuals[residuals < 1] ** 2 / 2
    return -(loss.sum() + np.sum(np.log1p(residuals[residuals > 3]))) / 100


def masked(x):
    x = np.atleast_1d(x)
    out = np.zeros(len(x))
    out[x > 1] = np.exp(1 - x[x > 1])
    out[x <= 1] = 0.3
    out[x < 0.5] *= 2
    return np.log(out).item()


def masked_rows(m):
    squares = (DATA[:9].reshape(3, 3) - m) ** 2
    squares[DATA[9:12] < m] = 0.5
    return -squares.sum() / 9


def indexed(x):
    x = np.atleast_1d(x)
    out = np.zeros_like(x)
    high, low = np.where(x > 1), np.flatnonzero(x <= 1)
    out[high] = np.exp(1 - x[high])
    out[low] = x[low] ** 2 / 2
    return np.log(out[0])


def smeared(x, grid=np.linspace(-1, 2, 31)):  # noqa: B008
    return np.log(integrate.trapezoid(np.exp(-8 * (x - grid) ** 2) * (grid + 1), grid))


def dipping(x, spline=interpolate.CubicSpline(WHOLE, [0.0, 0.0, 5.0, 0.1, 0.0, 2.0, 0.0])):  # noqa: B008
    return np.log(3 * spline(x))


KDE, HISTOGRAM = stats.gaussian_kde(DATA, weights=_rng.random(200)), stats.rv_histogram(np.histogram(DATA, 60))
DENSITIES = {  # the function, where its mass lies, and whether it is told that
    "a spline that dips below zero": (dipping, (-3, 10), True),
    "10^5 knots": (
        interpolate.PchipInterpolator(np.linspace(0, 9, 10**5), np.sin(np.linspace(0, 90, 10**5))),
        (0, 9),
        True,
    ),
    "a histogram, moved": (
        lambda x: HISTOGRAM.logpdf(x, loc=2, scale=3),
        (3 * DATA.min() + 2, 3 * DATA.max() + 2),
        False,
    ),
    "a weighted kernel estimate": (lambda x: np.log(KDE(x)), (-25, 25), False),
    "a subclass": (Broken(a=0, b=50)(3.5, scale=2).logpdf, (0, 100), False),
    "degree 120": (
        lambda x: np.log(polynomial.legendre.legval(x, (2 * np.arange(121) + 1) * 0.9 ** np.arange(121))),
        (-1, 1),
        True,
    ),
    "degree 600": (polynomial.Chebyshev.interpolate(lambda x: np.sin(60 * x * x), 600, [0, 2]), (0, 2), True),
    "a table of logarithms with empty bins": (lambda x: np.interp(x, WHOLE, EMPTY), (-3, 15), False),
    "a histogram's survival function": (lambda x: np.log(HISTOGRAM.sf(x)) + HISTOGRAM.cdf(x), (-3, 3), True),
    "an oscillator": (
        lambda x: 2 * np.log(abs(polynomial.hermite.hermval(x, [0] * 25 + [1]))) - x * x,
        (-12, 12),
        False,
    ),
    "a spherical harmonic": (lambda t: np.log(special.eval_legendre(60, np.cos(t)) ** 2 * np.sin(t)), (0, np.pi), True),
    "masks": (masked, (0, 40), True),
    "masks over data": (huber, (-20, 20), False),
    "a mask of rows": (masked_rows, (-20, 20), True),
    "the places of a mask": (indexed, (0, 40), True),
    "a convolution by trapezoids": (smeared, (-5, 6), False),
    "a crystal ball": (stats.crystalball(1.2, 6, loc=3).logpdf, (-150, 12), False),
    "two slits": (
        lambda x: np.log(np.abs(np.sum(np.exp(1j * x * np.arange(3)) * [1, 2j, 1])) ** 2) - x * x / 9,
        (-20, 20),
        False,
    ),
    "a resonance": (lambda w: np.log((1 / (complex(4, -0.3 * w) - w**2)).imag * abs(cmath.sqrt(w + 1j))), (0, 9), True),
    "Bessel rings": (lambda r: np.log(r * special.jv(2.5, r) ** 2 + special.j0(r) ** 2) - r / 5, (0, 150), True),
    "a sphere": (lambda q: 2 * np.log(abs(special.spherical_jn(1, q) / q)), (0, 300), True),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", DENSITIES)
def test_it_is_proved_and_follows_its_own_values(name):
    logpdf, window, bounded = DENSITIES[name]
    sampler = fastars.AutoSampler(logpdf, domain=window if bounded else (-inf, inf), rng=1)
    draws, single = sampler.rvs(50_000), np.vectorize(lambda x: np.ravel(logpdf(x))[0])
    cdf, _ = quadrature(lambda xs: np.nan_to_num(single(xs), nan=-inf, neginf=-inf), np.linspace(*window, 1_801))
    assert sampler.proved
    assert_follows(draws, cdf)


def test_a_matrix_of_weights():
    weights, groups = np.array([[1, 2, 3, 4.0], [4, 1, 1, 9], [0, 1, 0, 5]]), np.arange(30_000) % 3
    family = fastars.FamilySampler(lambda k, g: np.log(weights[g, k]), domain=(0, 3), discrete=True, rng=1)
    sums = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    assert_masses(family.rvs(groups), lambda k: (k >= 0) * sums[groups, k])
    assert family.stats.proved
    compared, wrong = faults(lambda k: np.reshape(DATA[:60], (3, 4, 5))[k % 2, -1, k], INTEGERS, True)
    assert compared > 5 and not wrong


def test_a_table_on_the_integers_and_in_a_family():
    table, tilt = FITS["interp1d cubic"], np.random.default_rng(1).normal(0, 0.5, 20_000)
    sums = np.cumsum(np.exp(table(np.arange(12)) + tilt[:, None] * np.arange(12)), axis=1)
    family = fastars.FamilySampler(lambda k, b: table(k) + b * k, domain=(0, 11), discrete=True, rng=1)
    assert_masses(family.rvs(tilt), lambda k: (k >= 0) * sums[np.arange(tilt.size), k] / sums[:, -1])
    moved = fastars.FamilySampler(lambda x, m: HISTOGRAM.logpdf(x - m), rng=1)
    assert_follows(moved.rvs(tilt) - tilt, HISTOGRAM.cdf)
    assert family.stats.proved and moved.stats.proved


@pytest.mark.parametrize(
    "logpdf",
    [
        lambda m, x, y: -2 * np.sum(np.log1p((y - m) ** 2 / 3)),
        lambda b, x, y: -np.sum(np.log1p((y - b * x) ** 2 / 9)),
        lambda m, x, y: np.sum(np.logaddexp(-((y - m) ** 2) / 2, -((y - m) ** 2) / 18 - 3)),
    ],
)
def test_a_long_likelihood_that_is_not_concave(logpdf):
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 2, 100_000)
    args = x, 7 * x + rng.standard_t(3, x.size)
    sampler = fastars.AutoSampler(logpdf, args=args, rng=1)
    assert sampler.proved and 0 < sampler._bounds._bins[0].count < 20  # its passes over the rows
    draws = np.r_[sampler.rvs(1_000), pickle.loads(pickle.dumps(sampler)).rvs(1_000)]
    edges = draws.mean() + draws.std() * np.linspace(-7, 7, 41)
    assert_follows(draws, quadrature(np.vectorize(lambda b: logpdf(b, *args)), edges)[0])
    places = draws.mean() + draws.std() * np.sinh(np.linspace(-9, 9, 301))
    values = np.array([logpdf(b, *args) for b in places])
    assert np.all((sampler.log_squeeze(places) <= values) & (values <= sampler.log_envelope(places)))
    np.testing.assert_array_equal(copy.copy(sampler).rvs(20_000), sampler.rvs(20_000))


def test_a_long_likelihood_keeps_both_of_its_modes():
    y = np.random.default_rng(1).normal(3, 1, 40_000)
    sampler = fastars.AutoSampler(lambda m: np.tanh(9 * m) - np.sum(np.log1p((y - abs(m)) ** 2)), rng=1)
    assert stats.binomtest(int(np.sum(sampler.rvs(4_000) > 0)), 4_000, special.expit(2)).pvalue > 1e-6
    assert sampler.proved and sampler._bounds._bins[0].count < 20


def test_the_airy_disc_with_all_its_rings():
    sampler = fastars.AutoSampler(lambda r: np.log(r * (2 * special.j1(r) / r) ** 2), domain=(0, inf), rng=1)
    assert_follows(sampler.rvs(200_000), lambda r: 1 - special.j0(r) ** 2 - special.j1(r) ** 2)
    assert sampler.proved
