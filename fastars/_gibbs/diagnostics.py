"""Whether chains agree, and hold enough effective draws. It only has to tell trouble, so it is made to be quick."""

import numpy as np

from .._runtime.arguments import Array

_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100
_BATCHES, _SAMPLE, _AT_ONCE = 32, 1000, 1 << 20


def _measures(draws: Array) -> tuple[Array, Array]:
    """Each coordinate's split R-hat, and its effective draws by batch means."""
    chains, count, size = draws.shape
    sample = draws.reshape(-1, size)[:: max(chains * count // _SAMPLE, 1)]
    low, middle, high = np.sort(sample, axis=0)[[len(sample) // 6, len(sample) // 2, len(sample) * 5 // 6]]
    parts = min(max(_BATCHES // (2 * chains), 1), count // 4)  # of each half of a chain
    length = count // (2 * parts)
    values = (draws[:, -2 * parts * length :] - middle).transpose(2, 0, 1).copy()
    values /= (
        abs(values) + np.where(high > low, high - low, 1.0)[:, None, None]
    )  # as ranks would, this tames heavy tails
    batches = values.reshape(size, 2 * chains, parts, length).mean(axis=-1)
    total = values.reshape(size, -1).var(axis=1)
    between, of_batches = batches.mean(axis=-1).var(axis=1), batches.reshape(size, -1).var(axis=1, ddof=1)
    return np.sqrt(total / np.maximum(total - between, 0.0)), batches[0].size * total / of_batches


def trouble(draws: Array) -> str:
    """What to warn of; empty if nothing."""
    chains, count, size = draws.shape
    if count < 4:
        return ""
    step = max(_AT_ONCE // (chains * count), 1)
    with np.errstate(all="ignore"):
        r_hat, effective = np.concatenate([_measures(draws[..., i : i + step]) for i in range(0, size, step)], axis=1)
    if (bad := np.flatnonzero(r_hat > _LARGEST_R_HAT + 4 / count)).size:
        worst = bad[r_hat[bad].argmax()]
        problem = f"The chains disagree on coordinate {worst}: its R-hat is {r_hat[worst]:.2f}"
    elif (bad := np.flatnonzero(effective < _FEWEST_EFFECTIVE)).size:
        worst = bad[effective[bad].argmin()]
        problem = f"The chains hold only about {effective[worst]:.0f} effective draws of coordinate {worst}"
    else:
        return ""
    others = f", and {bad.size - 1} more have the same trouble" if bad.size > 1 else ""
    return f"{problem}{others}. Ask for more draws or a longer warmup, or see docs/chains.md."
