"""The picture of a joint sampler."""

from typing import TYPE_CHECKING

import numpy as np

from .._runtime.arguments import Array, require
from .boxes import Boxes
from .formula import JointFormula

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS, _BINS, _MOST_SHOWN = 300, 60, 20_000


def plot(formula: JointFormula, boxes: Boxes, draws: Array, shown: Array, ax: "Axes | None") -> "Axes | np.ndarray":
    """The `draws` set the window."""
    pyplot, d = require("matplotlib.pyplot", "plot"), draws.shape[1]
    low, high = np.quantile(draws, [0.005, 0.995], axis=0)
    window = np.clip(np.c_[low, high] + np.outer(high - low, [-0.15, 0.15]), boxes.domain[:, :1], boxes.domain[:, 1:])
    if d > 2:
        if ax is not None:
            raise ValueError("With more than two coordinates the plot is a grid of pairs, so it takes no ax.")
        return _pairs(
            pyplot.subplots(d, d, sharex="col", layout="constrained", figsize=(2 * d, 2 * d))[1], shown, window
        )
    ax = ax or pyplot.subplots(layout="constrained")[1]
    xs, ys = np.linspace(window[:, 0], window[:, 1], 2 * _PIXELS + 1)[1::2].T
    values = formula.values(np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)).reshape(_PIXELS, _PIXELS)
    heights = np.exp(np.minimum(np.nan_to_num(values - np.quantile(formula.values(draws), 0.99), nan=-np.inf), 0.0))
    ax.imshow(heights, origin="lower", extent=tuple(window.ravel()), aspect="auto", cmap="Blues")
    sides = np.clip(boxes.sides, window[:, :1], window[:, 1:])
    sides = sides[np.all(sides[..., 0] < sides[..., 1], axis=1)][:_MOST_SHOWN]
    corners = np.stack([sides[:, 0, [0, 1, 1, 0]], sides[:, 1, [0, 0, 1, 1]]], axis=-1)
    outlines = require("matplotlib.collections", "plot").PolyCollection
    ax.add_collection(outlines(corners, facecolors="none", edgecolors="0.5", linewidths=0.3, label="boxes"))
    ax.scatter(shown[:_MOST_SHOWN, 0], shown[:_MOST_SHOWN, 1], s=2, color="C1", linewidths=0, label="draws")
    ax.set(xlim=window[0], ylim=window[1], xlabel="x0", ylabel="x1")
    return ax


def _pairs(axes: np.ndarray, draws: Array, window: Array) -> np.ndarray:
    for (row, column), ax in np.ndenumerate(axes):
        if row < column:
            ax.set_visible(False)
        elif row == column:
            ax.hist(draws[:, row], _BINS, range=tuple(window[row]), density=True)
            ax.set_yticks([])
        else:
            ax.hist2d(draws[:, column], draws[:, row], bins=_BINS, range=window[[column, row]], cmap="Blues")
        ax.set(xlabel=f"x{column}" * (row == len(axes) - 1), ylabel=f"x{row}" * (column == 0 < row))
    return axes
