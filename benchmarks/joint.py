"""Exact draws in two to four dimensions, from a typed normal density with correlations of 1/2."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

import fastars

from . import unuran
from .timing import race, show

_DRAWS, _CELLS, _WINDOW = 1 << 20, 512, 6.0
NORMALS = {
    2: lambda x, y: -(x * x - x * y + y * y) / 1.5,
    3: lambda x, y, z: -0.75 * (x * x + y * y + z * z) + 0.5 * (x * y + x * z + y * z),
    4: lambda x, y, z, w: -0.8 * (x * x + y * y + z * z + w * w) + 0.4 * (x * (y + z + w) + y * (z + w) + z * w),
}


def steady() -> None:
    rows, rng = [], np.random.default_rng(1)
    for d, logpdf in NORMALS.items():
        sampler = fastars.JointSampler(logpdf, [(-inf, inf)] * d, rng=1)
        sampler.rvs(16 * _DRAWS)
        by_numpy = partial(rng.multivariate_normal, np.zeros(d), 0.5 + np.eye(d) / 2, _DRAWS, method="cholesky")
        jobs: dict[str, tuple[Callable[[], object], int]] = {"ours": (partial(sampler.rvs, _DRAWS), _DRAWS)}
        jobs["NumPy"] = by_numpy, _DRAWS
        if by_ratio := unuran.ratio_of_uniforms(d, rng):
            jobs["VNROU"] = partial(by_ratio, np.empty((_DRAWS // 16, d))), _DRAWS // 16
        times = race(jobs)
        ratios = [times.ratio(peer, "ours") if peer in jobs else "" for peer in ("NumPy", "VNROU")]
        rows.append([d, times.median("ours") * 1e9, sampler.stats.acceptance_rate, *ratios])
    header = ["Coordinates", "ns per draw", "Accepted", "Times faster than NumPy", "Than UNU.RAN's VNROU"]
    show("Steady draws", header, rows)


def _by_grid(draws: int) -> np.ndarray:
    """Only approximate. Each draw is spread over its cell."""
    rng, width = np.random.default_rng(1), 2 * _WINDOW / _CELLS
    centres = (np.arange(_CELLS) + 0.5) * width - _WINDOW
    masses = np.exp(NORMALS[2](centres[:, None], centres)).ravel()
    cells = np.divmod(rng.choice(masses.size, draws, p=masses / masses.sum()), _CELLS)
    return (np.transpose(cells) + rng.random((draws, 2))) * width - _WINDOW


def with_set_up() -> None:
    rows = []
    for draws in (1_000, 1_000_000):
        ours = partial(fastars.sample, NORMALS[2], draws, domain=[(-inf, inf)] * 2, rng=1)
        times = race({"ours": (ours, 1), "grid": (partial(_by_grid, draws), 1)}, 21)
        rows.append([draws, times.median("ours") * 1e3, times.ratio("grid", "ours")])
    show("Two coordinates, with set-up", ["Draws", "ms", "Times faster than a grid of 512²"], rows)


def main() -> None:
    steady()
    with_set_up()
