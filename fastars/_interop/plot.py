"""The picture of a sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.arguments import Array, Domain, reals, require

Curve = Callable[[Array], Array]

_GRID = 801
_LEFT_OUT = 0.001  # of the mass, on each side
_WIDEST = 2.0  # spreads of the central 80% of the mass beyond it; a heavy tail would flatten the rest
_CREST = 0.2  # the crest is the density that this share of the mass exceeds; a pole has no highest one
_VISIBLE = 0.005  # of the crest; a distant mode that is higher stays in the picture
_TALLEST = 4.0  # crests
_BINS = 80


@dataclass(frozen=True)
class Picture:
    """What a sampler shows. `spread(n)` gives n places that follow the envelope's mass."""

    log_density: Curve
    log_envelope: Curve
    log_squeeze: Curve | None
    points: Array
    spread: Callable[[int], Array]
    domain: Domain | None


def plot(picture: Picture, ax: Any, log: bool, samples: Any) -> Any:
    draws = None if samples is None else reals("samples", samples).reshape(-1)
    left, right, log_mass, crest = _survey(picture)
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")

    def scaled(log_values: Array) -> Array:
        if log:
            return np.where(np.isfinite(log_values), log_values, np.nan)
        return np.exp(np.minimum(log_values - log_mass, 700.0))

    points = picture.points[(left <= picture.points) & (picture.points <= right)]
    x = np.union1d(np.linspace(left, right, _GRID + 2)[1:-1], points)
    density, envelope = scaled(picture.log_density(x)), scaled(picture.log_envelope(x))
    bottom, top = _height_range(density, envelope, float(scaled(np.array(crest + np.log(_TALLEST)))), log)
    if draws is not None and draws.size:
        counts, edges = np.histogram(draws, _BINS, (left, right))
        heights = counts / (draws.size * np.diff(edges))
        if log:
            with np.errstate(divide="ignore"):
                heights = np.maximum(np.log(heights) + log_mass, bottom)
        ax.stairs(heights, edges, baseline=bottom, fill=True, color="0.85", label="samples")
    ax.plot(x, density, color="black", linewidth=2, label="density")
    ax.plot(x, envelope, color="C3", linewidth=1.2, label="envelope")
    if picture.log_squeeze:
        ax.plot(x, scaled(picture.log_squeeze(x)), color="C0", linewidth=1.2, linestyle="--", label="squeeze")
    if picture.points.size:
        size = 5 if points.size <= 40 else 2 if points.size <= 300 else 0.5
        ax.plot(points, density[np.searchsorted(x, points)], "o", color="C1", markersize=size, label="points")
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="x", ylabel="log-density" if log else "density")
    ax.locator_params(axis="x", nbins=6)
    ax.legend()
    return ax


def _survey(picture: Picture) -> tuple[float, float, float, float]:
    """The range to show, and the logs of the density's integral, by the midpoint rule, and of its crest."""
    edges = np.union1d(picture.spread(2 * _GRID), picture.points)
    edges = edges[np.isfinite(edges)]
    for _ in range(3):  # a loose envelope spends few places where the mass is, so add more there
        middles = edges[:-1] / 2 + edges[1:] / 2
        values = picture.log_density(middles)
        log_masses = values + np.log(np.diff(edges))
        top = log_masses.max()
        if not np.isfinite(top):
            raise ValueError(f"There is nothing to plot: where the envelope has its mass, logpdf is {top}.")
        total = np.concatenate(([0.0], np.cumsum(np.exp(log_masses - top))))
        cdf, known = total / total[-1], edges
        if np.diff(cdf).max() < 0.01:
            break
        edges = np.union1d(edges, np.interp(np.linspace(0, 1, _GRID), cdf, edges))
    first, low, high, last = np.interp([_LEFT_OUT, 0.1, 0.9, 1 - _LEFT_OUT], cdf, known)
    order = np.argsort(-values)
    crest = values[order[np.searchsorted(np.cumsum(np.diff(cdf)[order]), _CREST)]]
    visible = middles[values >= crest + np.log(_VISIBLE)]
    left = max(first, min(low - _WIDEST * (high - low), visible[0]))
    right = min(last, max(high + _WIDEST * (high - low), visible[-1]))
    lower, upper = picture.domain or (known[0], known[-1])
    margin = 0.05 * (right - left)
    return max(left - margin, lower), min(right + margin, upper), top + np.log(total[-1]), crest


def _height_range(density: Array, envelope: Array, tallest: float, log: bool) -> tuple[float, float]:
    """The density in full, but for a pole or a needle, and as much of the envelope as leaves it readable."""
    highest = min(np.nanmax(density), tallest)
    if not log:
        return 0.0, 1.08 * min(max(np.nanmax(envelope), highest), tallest)
    depth = np.clip(highest - np.nanmin(density), 1.0, 15.0)
    return highest - 1.05 * depth, np.clip(np.nanmax(envelope), highest, highest + depth) + 0.08 * depth
