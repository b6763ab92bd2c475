"""`slice_step` with no tuning, against the slice step that a user would write, at its best width."""

from functools import partial
from math import log
from typing import Any

import numpy as np
from numba import njit

import fastars

from .gibbs import effective_size, log_rate, without_slope
from .timing import race, show

_STEPS, _WIDTHS = 100_000, (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_ARGS = (3.0, 0.1)
_value = without_slope(log_rate)


@njit
def bare_step(x: float, width: float, rng: Any, y: float, m: float) -> float:
    """Stepping out and shrinkage, with no limit and no check."""
    level = _value(x, y, m) + log(rng.random())
    left = x - width * rng.random()
    right = left + width
    while _value(left, y, m) > level:
        left -= width
    while _value(right, y, m) > level:
        right += width
    while True:
        proposal = left + (right - left) * rng.random()
        if _value(proposal, y, m) > level:
            return proposal
        left, right = (proposal, right) if proposal < x else (left, proposal)


@njit
def _bare(out: np.ndarray, rng: Any, args: Any, width: float) -> None:
    for i in range(out.size):
        out[i] = bare_step(out[i - 1], width, rng, *args)


@njit
def _slice(out: np.ndarray, rng: Any, args: Any) -> None:
    for i in range(out.size):
        out[i] = fastars.slice_step(_value, rng, out[i - 1], args)


@njit
def _arms(out: np.ndarray, rng: Any, args: Any) -> None:
    for i in range(out.size):
        out[i] = fastars.arms_step(_value, rng, out[i - 1], args)


@njit
def _draw(out: np.ndarray, rng: Any, args: Any, logpdf: Any) -> None:
    work = fastars.workspace()
    for i in range(out.size):
        out[i] = fastars.draw(logpdf, rng, args, work=work)


def main() -> None:
    rng = np.random.default_rng(1)
    steps: dict[str, Any] = {f"bare, width {width}": partial(_bare, width=width) for width in _WIDTHS}
    steps |= {"slice_step": _slice, "arms_step": _arms}
    steps |= {"draw": partial(_draw, logpdf=log_rate), "draw without slopes": partial(_draw, logpdf=_value)}
    chains = {name: np.zeros(_STEPS) for name in steps}
    times = race({name: (partial(step, chains[name], rng, _ARGS), _STEPS) for name, step in steps.items()}, 15)
    shares = {name: [effective_size(x[:, None] ** k) / _STEPS for k in (1, 2)] for name, x in chains.items()}
    best = max((name for name in steps if "bare" in name), key=lambda name: shares[name][0] / times.median(name))
    show(
        "A chain on 3*x - exp(x) - (x - 0.1)²/2",
        ["Step", "ns", "Effective samples a step: x", "x²", "A second, over the bare step: x", "x²"],
        [
            [
                name,
                times.median(name) * 1e9,
                *shares[name],
                *(np.divide(shares[name], shares[best]) * times.ratio(best, name)).tolist(),
            ]
            for name in steps
            if name == best or "bare" not in name
        ],
    )
