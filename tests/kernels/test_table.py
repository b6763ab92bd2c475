"""The table accounts for the whole envelope, and its strips lie under the density."""

from math import inf, lgamma, log

import numpy as np
import pytest
from scipy import stats

import fastars
from fastars._kernels.bulk.slow_path import redraw
from fastars._kernels.bulk.strips import SLIVER

from .. import densities as d
from ..oracle import assert_follows
from ..tables import cells_of, coefficients, strips_of, table_of


def ars(name, **options):
    target = d.LOG_CONCAVE[name]
    return lambda: fastars.ARS(d.value, args=target.args, domain=target.domain, rng=1, **options)


def auto(logpdf, domain=(-inf, inf), **options):
    return lambda: fastars.AutoSampler(logpdf, domain=domain, rng=1, **options)


def poisson(mean, kind=fastars.ARS):
    return lambda: kind(lambda k: k * log(mean) - lgamma(k + 1), domain=(0, inf), discrete=True, rng=1)


def two_far_modes():
    convex = lambda x: np.logaddexp(0, 30 * x - 450)  # noqa: E731
    return fastars.ConcaveConvexARS(d.normal, convex, tail_slopes=(0, 30), rng=1)


MAKERS = {
    name: ars(name) for name in ("normal", "far and narrow", "large offset", "kink", "flat", "exponential", "beta")
}
MAKERS |= {name: lambda name=name: d.SAMPLERS[name][0](1) for name in ("ARS", "TDR", "ConcaveConvexARS")}
MAKERS |= {"four points": ars("normal", max_points=4), "two far modes": two_far_modes}
MAKERS |= {
    "a pole": auto(lambda x: -0.9 * np.log(x) - x, (0, inf)),
    "Cauchy": auto(lambda x: -np.log1p(x * x)),
    "ripples": auto(lambda x: 2 * np.sin(20 * x) - x * x / 2),
    "jumps": auto(lambda x: -0.3 * np.floor(x) + 0.1 * x, (0, inf)),
    "a gap": auto(lambda x: -abs(x) if abs(x - 1) > 0.5 else -inf),
    "tiny": auto(lambda x: -x / 1e-280, (0, inf)),
    "huge": auto(lambda x: -x / 1e280, (0, inf)),
    "Poisson(3)": poisson(3.0),
    "Poisson(10^4)": poisson(1e4),
    "Poisson(10^8)": poisson(1e8),
    "Poisson(10^6), proved": poisson(1e6, fastars.AutoSampler),
}


@pytest.mark.parametrize("draws", [300, 3_000_000])
@pytest.mark.parametrize("name", MAKERS)
def test_table(name, draws):
    sampler = MAKERS[name]()
    sampler._plan(draws)
    sampler.rvs(1)
    hull, table, cells = sampler._hull, table_of(sampler), cells_of(sampler)
    caps, stretches = cells[cells["strip"] >= 0], cells[cells["strip"] < 0]
    masses = np.diff(cells["cumulative"], prepend=0.0)
    left, pace, _ = coefficients(sampler)
    slow = np.isnan(left)
    np.testing.assert_array_equal(slow, np.signbit(pace))
    np.testing.assert_array_equal(slow, np.arange(slow.size) >= table.slots.count)
    left, pace, bend, unit, number = strips_of(sampler)

    # The cells tile the support. Each cap stands on one strip, which ends within a sliver of it.
    np.testing.assert_array_equal([hull.lower, *cells["right"]], [*cells["left"], hull.upper])
    np.testing.assert_array_equal([caps["left"], caps["strip"]], [left, number])
    width, beyond = caps["right"] - left, 1 + SLIVER
    assert np.all(pace + bend <= width) and np.all(width <= beyond * (pace + beyond * bend))

    # A strip's height is 1 / (dx/du). It lies under the squeeze and the density, and its cap over the envelope.
    x = left[:, None] + width[:, None] * np.linspace(0, 1, 24)
    x = np.clip(x, np.nextafter(left, inf)[:, None], np.nextafter(caps["right"], -inf)[:, None])
    slowing = 1 + 4 * (bend / pace)[:, None] * ((x - left[:, None]) / pace[:, None])
    heights = np.log(unit / pace)[:, None] - np.log(slowing) / 2  # like all below, relative to the hull's top
    tallest = (masses[cells["strip"] >= 0] / unit + 1) / beyond
    rounding = 1e-12 + 1e-14 * abs(hull.log_unit)
    squeeze, envelope = sampler.log_squeeze(x), sampler.log_envelope(x)
    assert np.all(heights <= squeeze - hull.log_unit)
    assert np.all(
        heights[:, ::5] <= sampler._bounds.engine.log_density(x[:, ::5].ravel()).reshape(left.size, 5) - hull.log_unit
    )
    assert np.all(envelope - hull.log_unit <= heights + np.log(tallest)[:, None] + rounding)
    assert np.all(envelope <= caps["top"][:, None] + rounding)
    at_left = np.log(caps["share"]) + (caps["top"] - hull.log_unit)
    np.testing.assert_allclose(at_left, np.log(unit / pace), rtol=0, atol=1e-12)

    # Each cell is drawn in proportion to its area, and with the padding they fill the slow slots.
    envelope = sampler.envelope_cdf(stretches["right"]) - sampler.envelope_cdf(stretches["left"])
    np.testing.assert_allclose(masses[cells["strip"] < 0] / hull.area, envelope, atol=1e-14 * (1 + abs(hull.log_unit)))
    assert cells["cumulative"][-1] == table.cell_mass <= (table.slow - table.fine.count) * table.fine.mass
    assert table.slow * table.fine.mass == slow.sum() * table.slots.mass
    assert unit.sum() + table.cell_mass >= hull.area * (1 - 1e-13)
    if draws > 1_000_000 and name != "four points":
        assert slow.mean() < 0.01


@pytest.mark.parametrize("draws", [2_000, 3_000_000])
@pytest.mark.parametrize(
    ("name", "target"),
    [("normal", stats.norm()), ("TDR", stats.t(3)), ("a pole", stats.gamma(0.1)), ("Cauchy", stats.cauchy())],
)
def test_slow_slots_make_up_what_the_strips_lack(name, target, draws):
    """They are too few to show in a whole sample, so this draws from them alone."""
    sampler = MAKERS[name]()
    sampler.rvs(draws)
    hull, table = sampler._hull, table_of(sampler)
    assert (table.fine.count > 0) == (draws > 2_000)
    left, pace, bend, *_ = strips_of(sampler, ["slots"])
    total = np.exp(log_integral(sampler, target) - hull.log_unit) / table.slots.mass  # in slots

    def under_strips(x):
        i = np.maximum(np.searchsorted(left, x, "right") - 1, 0)
        along = np.clip((x - left[i]) / pace[i], 0, 1 + bend[i] / pace[i])
        return i + 2 * along / (1 + np.sqrt(1 + 4 * bend[i] / pace[i] * along))

    def cdf(x):
        """A rejection starts again, and so ends in a draw from the whole density."""
        slow, lacking = table.slots.strips.length - left.size, total - left.size
        return (total * target.cdf(x) - under_strips(x) + (slow - lacking) * target.cdf(x)) / slow

    assert_follows([redraw(hull, table) for _ in range(400_000)], cdf)


def log_integral(sampler, target):
    return sampler._bounds.engine.log_density(np.array([0.5]))[0] - target.logpdf(0.5)
