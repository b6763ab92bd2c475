"""The table accounts for the whole envelope, and its rectangles lie under the density."""

import numpy as np
import pytest

import fastars
from fastars._kernels.hull.state import Piece

from . import densities as d

CELL = np.dtype([(name, np.int64 if name == "owner" else float) for name, _ in Piece._fields_])


def edges_and_cells(sampler):
    table, storage = sampler._table, sampler._table_storage
    first = (table.cells.address - storage.ctypes.data) // 8
    return storage[: table.edges.length], storage[first : first + table.cell_count * len(CELL)].view(CELL)


def ars(name, **options):
    target = d.LOG_CONCAVE[name]
    return lambda: fastars.ARS(d.value, args=target.args, domain=target.domain, rng=1, **options)


def two_far_modes():
    convex = lambda x: np.logaddexp(0, 30 * x - 450)  # noqa: E731
    return fastars.ConcaveConvexARS(d.normal, convex, tail_slopes=(0, 30), rng=1)


MAKERS = {
    name: ars(name) for name in ("normal", "far and narrow", "large offset", "kink", "flat", "exponential", "beta")
}
MAKERS |= {name: lambda name=name: d.SAMPLERS[name][0](1) for name in ("ARS", "TDR", "ConcaveConvexARS")}
MAKERS |= {"four points": ars("normal", max_points=4), "two far modes": two_far_modes}


@pytest.mark.parametrize("draws", [300, 3_000_000])
@pytest.mark.parametrize("name", MAKERS)
def test_table(name, draws):
    sampler = MAKERS[name]()
    sampler._plan(draws)
    sampler.rvs(1)
    hull, table = sampler._hull, sampler._table
    edges, cells = edges_and_cells(sampler)
    used = ~np.isnan(np.diff(edges))
    left, right = edges[:-1][used], edges[1:][used]
    heights = np.log(table.unit / (right - left))  # like all below, relative to the top of the envelope
    caps, stretches = cells[cells["floor"] > 0], cells[cells["floor"] == 0]
    masses = np.diff(cells["cumulative"], prepend=0.0)

    # The cells tile the support, and each cap stands on one rectangle.
    np.testing.assert_array_equal([hull.lower, *cells["right"]], [*cells["left"], hull.upper])
    np.testing.assert_array_equal([caps["left"], caps["right"]], [left, right])
    np.testing.assert_allclose(np.log(caps["floor"]) + (caps["top"] - hull.top), heights, rtol=0, atol=1e-12)

    # Each rectangle lies under the squeeze and the density, and each cap reaches over the envelope.
    x = np.clip(left[:, None] + (right - left)[:, None] * np.linspace(0, 1, 5), left[:, None], right[:, None])
    x[:, -1] = np.nextafter(right, left)
    assert np.all(heights[:, None] <= sampler.log_squeeze(x) - hull.top)
    assert np.all(heights[:, None] <= sampler._engine.log_density(x.ravel()).reshape(x.shape) - hull.top)
    assert np.all(sampler.log_envelope(x) <= caps["top"][:, None] + 1e-14 * (1 + abs(hull.top)))

    # Each cell is drawn in proportion to its area, and with the padding they fill the spare slots.
    boxes = (right - left) * np.exp(caps["top"] - hull.top)
    np.testing.assert_allclose(masses[cells["floor"] > 0], boxes - table.unit, rtol=0, atol=1e-14 * hull.area)
    envelope = sampler.envelope_cdf(stretches["right"]) - sampler.envelope_cdf(stretches["left"])
    np.testing.assert_allclose(masses[cells["floor"] == 0] / hull.area, envelope, atol=1e-14 * (1 + abs(hull.top)))
    assert table.spare_mass == (~used).sum() * table.unit >= cells["cumulative"][-1] == table.cell_mass
    assert used.sum() * table.unit + table.cell_mass >= hull.area * (1 - 1e-13)
    if draws > 1_000_000 and name != "four points":
        assert used.mean() > 0.99
