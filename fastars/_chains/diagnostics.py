"""Whether chains agree, and how many effective draws they hold (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

Each function takes draws of shape (chains, draws, coordinates), and gives one number for each coordinate.
"""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from .._runtime.arguments import Array

_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100
_SUSPECTS = 4  # coordinates that each rough measure puts forward, since ranks take a millisecond for each
_SCREENED, _BATCHES = 128, 32  # draws of each chain that the rough measures read, and batches in all
# Rough effective draws, and a share of the variance between chains, that need no closer look
_PLENTY, _ALIKE = 300, 0.025
_FEWEST_DRAWS = 4
_MOST_RANKED = 4_000  # draws. If so many hold too few effective ones, then those between them add next to none


def _halves(draws: Array) -> Array:
    """As (coordinates, twice the chains, half the draws)."""
    half, moved = draws.shape[1] // 2, draws.transpose(2, 0, 1)
    return np.concatenate([moved[..., :half], moved[..., -half:]], axis=1).astype(float)


def _normal_scores(values: Array) -> Array:
    """The quantile of a normal variable that has each value's rank. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    ranks = np.empty(flat.shape)
    for row, out in zip(flat, ranks, strict=True):
        _, places, counts = np.unique(row, return_inverse=True, return_counts=True)
        out[:] = (np.cumsum(counts) - (counts - 1) / 2)[places]
    return import_module("scipy.special").ndtri((ranks - 3 / 8) / (flat.shape[1] + 1 / 4)).reshape(values.shape)


def _plain_r_hat(halves: Array) -> Array:
    count, within = halves.shape[2], halves.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((count - 1) / count + halves.mean(axis=2).var(axis=1, ddof=1) / within)


def _plain_effective(halves: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    size, chains, count = halves.shape
    means, total = halves.mean(axis=2, keepdims=True), chains * count
    power = np.mean(abs(np.fft.rfft(halves - means, 2 * count)) ** 2, axis=1)
    covariances = np.fft.irfft(power)[:, :count] / count
    within = covariances[:, :1] * count / (count - 1)
    correlations = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    correlations[:, 0] = 1.0
    pairs = correlations[:, : 2 * max((count - 1) // 2, 1)].reshape(size, -1, 2)
    sums = np.minimum.accumulate(pairs.sum(axis=2), axis=1)
    kept = np.minimum(np.sum(sums > 0, axis=1), sums.shape[1] - 1)
    last = np.maximum(pairs[np.arange(size), kept, 0], 0.0)
    time = 2 * np.sum(sums, axis=1, where=np.arange(sums.shape[1]) < kept[:, None]) - 1 + last
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, total / np.maximum(time, 1 / np.log10(total)), total)


def r_hat(draws: Array) -> Array:
    """Split and rank-normalised; or that of the distance from the median, if it is larger. NaN for a constant."""
    halves = _halves(draws)
    folded = abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    with np.errstate(all="ignore"):
        return np.fmax(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(folded)))


def bulk_effective(draws: Array) -> Array:
    with np.errstate(all="ignore"):
        return _plain_effective(_normal_scores(_halves(draws)))


def tail_effective(draws: Array) -> Array:
    """For the quantiles at 5% and 95%, whichever has fewer."""
    with np.errstate(all="ignore"):
        below = [draws <= each for each in np.quantile(draws, [0.05, 0.95], axis=(0, 1))]
        return np.minimum(*[_plain_effective(_halves(each)) for each in below])


def _suspects(draws: Array) -> np.ndarray:
    """The coordinates whose level or spread differs most between chains, or between batches of a chain."""
    chains, count, size = draws.shape
    parts = max(min(_BATCHES // chains, count // 2), 1)
    sample = draws[:, np.linspace(0, count - 1, min(count, _SCREENED) // parts * parts).astype(int)].astype(float)
    few = np.sort(sample.reshape(-1, size)[:: max(sample[..., 0].size // _SCREENED, 1)], axis=0)
    low, middle, high = few[[len(few) // 10, len(few) // 2, len(few) * 9 // 10]]
    sample -= middle
    sample /= abs(sample) + np.where(high > low, high - low, 1.0)  # as ranks would, this tames heavy tails
    found = []
    for values in (sample, abs(sample)):
        batches, whole = values.reshape(chains, parts, -1, size).mean(axis=2), values.var(axis=(0, 1))
        for means, harmless in ((batches, chains * parts / _PLENTY), (batches.mean(axis=1, keepdims=True), _ALIKE)):
            share = np.divide(means.var(axis=(0, 1)), whole, out=np.ones(size), where=whole > 0)
            worst = np.argsort(np.where(whole > 0, share, 0.0))[-_SUSPECTS:]
            found.append(worst[(share[worst] > harmless) | (sample[..., 0].size < _PLENTY)])
    return np.unique(np.concatenate(found))


def trouble(
    draws: Array, name: Callable[[int], str] = "coordinate {}".format, may_rest: np.ndarray | bool = False
) -> str:
    """What to warn of; empty if nothing. `may_rest` marks the coordinates that need not move at all."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return ""
    first, advice = draws[0, 0], "Ask for more draws or a longer warmup"
    still = np.flatnonzero(np.all(draws[:, -1] == first, axis=0) & ~np.asarray(may_rest))
    if (bad := still[np.all(draws[..., still] == first[still], axis=(0, 1))]).size:
        problem, advice = f"The chains never moved {name(bad[0])} from {first[bad[0]]}", "Start them apart"
    elif not (suspects := _suspects(draws)).size:
        return ""
    else:
        stride = max(draws.shape[1] // max(_MOST_RANKED // len(draws), _SCREENED), 1)
        ratios = r_hat(chosen := draws[:, ::stride, suspects])
        effective = np.minimum(bulk_effective(chosen), tail_effective(chosen))
        if (bad := suspects[ratios > _LARGEST_R_HAT + _FEWEST_DRAWS / chosen.shape[1]]).size:
            problem = (
                f"The chains disagree on {name(suspects[np.nanargmax(ratios)])}: its R-hat is {np.nanmax(ratios):.2f}"
            )
        elif (bad := suspects[effective < _FEWEST_EFFECTIVE]).size:
            worst = name(suspects[effective.argmin()])
            problem = f"The chains hold only about {effective.min():.0f} effective draws of {worst}"
        else:
            return ""
    others = f", and at least {bad.size - 1} more have the same trouble" if bad.size > 1 else ""
    return f"{problem}{others}. {advice}, or see docs/chains.md."
