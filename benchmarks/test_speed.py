"""The same jobs for pytest-benchmark, to compare commits: pytest benchmarks --benchmark-autosave

Jobs differ in size; `extra_info` holds the draws in each. Ratios to peers come from `python -m benchmarks`.
"""

import pytest

from . import beyond, bulk, gibbs
from .densities import DENSITIES

each_density = pytest.mark.parametrize("density", DENSITIES, ids=lambda density: density.name)


def measure(benchmark, group, job):
    function, benchmark.extra_info["units"] = job
    benchmark.group = group
    function()
    benchmark(function)


@each_density
@pytest.mark.parametrize("sampler", ["fastars", "SciPy TDR", "SciPy PINV", "NumPy uniform", "pure Python"])
def test_drawing(benchmark, density, sampler):
    measure(benchmark, f"drawing: {density.name}", bulk.drawing_jobs(density)[sampler])


@pytest.mark.parametrize("size", [1, 1_000, 1_000_000])
@pytest.mark.parametrize("sampler", ["fastars", "SciPy TDR"])
def test_setup(benchmark, size, sampler):
    measure(benchmark, f"set-up and {size} draws", bulk.setup_jobs(DENSITIES[0], size)[sampler])


@pytest.mark.parametrize("sampler", ["fastars", "fastars without slopes", "UNU.RAN, default points", "pure Python"])
def test_gibbs(benchmark, sampler):
    jobs = gibbs.draw_jobs()
    if sampler not in jobs:
        pytest.skip(gibbs.unuran.MISSING)
    measure(benchmark, "gibbs", jobs[sampler])


@pytest.mark.parametrize("name", beyond.MAKERS)
def test_beyond(benchmark, name):
    sampler = beyond.MAKERS[name]()
    measure(benchmark, "beyond", (lambda: sampler.rvs(1 << 18), 1 << 18))
