"""A family's tree, decoded without the kernels."""

import numpy as np
import pytest
from scipy import stats

from fastars import FamilySampler
from fastars._kernels.family.lookup import find_leaves
from fastars._kernels.family.state import MOST_RECTANGLES, RECTANGLE_BITS, Box, Branch, Rectangle
from fastars._native.structs import dtype_of

from ..oracle import assert_follows
from .test_family import spread, student

FAMILIES = {
    "a feature of many sizes": (student, lambda rng, n: [spread(rng, n, 0.5, 50)], (-np.inf, np.inf)),
    "a feature of both signs": (lambda x, a: a * x * x - x**4, lambda rng, n: [rng.normal(0, 3, n)], (-np.inf, np.inf)),
    "two features": (stats.beta.logpdf, lambda rng, n: [spread(rng, n, 0.5, 200), rng.uniform(0.5, 1.9, n)], (0, 1)),
}


@pytest.fixture(params=FAMILIES, scope="module")
def learned(request):
    logpdf, columns, domain = FAMILIES[request.param]
    sampler, rng = FamilySampler(logpdf, domain=domain, rng=1), np.random.default_rng(1)
    sampler.rvs(*columns(rng, 500_000))
    assert sampler.stats.boxes > 20
    return sampler._family.boxes


def test_the_aliases_give_each_rectangle_its_mass(learned):
    arrays = learned._arrays
    for box in arrays["boxes"].view(dtype_of(Box))[: learned.tree.box_count]:
        own = slice(box["first"], box["first"] + box["count"])
        rectangles, aliases = arrays["rectangles"].view(dtype_of(Rectangle))[own], arrays["aliases"].view(np.int64)[own]
        stays = (aliases >> RECTANGLE_BITS) / 2.0 ** (63 - RECTANGLE_BITS)
        chances = (stays + np.bincount(aliases % MOST_RECTANGLES, 1 - stays, box["count"])) / box["count"]
        masses = np.exp(rectangles["high"] + np.log(rectangles["width"]))
        np.testing.assert_allclose(chances, masses / masses.sum(), rtol=1e-11, atol=1e-15)


def test_the_index_leads_to_the_leaf_that_the_cuts_lead_to(learned):
    tree, rng = learned.tree, np.random.default_rng(2)
    branches = learned._arrays["branches"].view(dtype_of(Branch))[: tree.branch_count]
    low, high = learned._arrays["ranges"][: 2 * tree.width].reshape(-1, 2).T
    features = low + (high - low) * rng.uniform(-1.2, 1.2, (20_000, tree.width)) ** 3  # also beyond the grid
    expected, found = np.zeros(len(features), int), np.empty(len(features), np.int64)
    for _ in range(branches["depth"].max()):
        at = branches[expected]
        expected = at["child"] + (features[np.arange(len(features)), np.maximum(at["feature"], 0)] >= at["cut"])
    find_leaves(tree, features.ctypes.data, len(features), np.empty(len(features)), found)
    np.testing.assert_array_equal(found, expected)


def test_the_index_follows_rows_that_drift():
    stream, degrees = FamilySampler(student, rng=1).stream(), np.geomspace(0.5, 50, 200_000)
    draws = np.array([stream.next(v) for v in degrees.tolist()])
    assert_follows(draws, lambda x: stats.t.cdf(x, degrees))
    boxes = stream._source.boxes
    depths = boxes._arrays["branches"].view(dtype_of(Branch))["depth"]
    assert depths[boxes._arrays["index"].view(np.int64)].max() > 0.7 * depths[: boxes.tree.branch_count].max() > 10
