"""Narrow integers keep their proof where they cannot wrap around, and never give a wrong draw where they do."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastars import FamilySampler, UnprovedWarning, draw_each, gibbs

COUNT, rng = 700, np.random.default_rng(0)
PAIRS = np.sort(rng.integers(0, 100, (COUNT, 2)), axis=1).astype(np.uint8)
PAIRS[617] = 60, 50  # the one row whose difference wraps around
SIGNED, FLOATS, ROW = PAIRS.astype(np.int8), PAIRS.astype(float), np.arange(COUNT)
FRAME, CODES = pd.DataFrame(PAIRS, columns=["a", "b"]), pd.Categorical(ROW % 7).codes


def unpacked(j):
    a, b = PAIRS[j]
    return b - a


WRAPPING = {
    "elements": lambda j: PAIRS[j, 1] - PAIRS[j, 0],
    "elements of a row": lambda j: PAIRS[j][1] - PAIRS[j][0],
    "unpacked": unpacked,
    "slices": lambda j: (PAIRS[j][1:] - PAIRS[j][:1]).sum(),
    "diff": lambda j: np.diff(PAIRS[j]).sum(),
    "a ufunc": lambda j: np.subtract(PAIRS[j][1], PAIRS[j][0]),
    "abs": lambda j: abs(PAIRS[j, 1]) - abs(PAIRS[j, 0]),
    "maximum": lambda j: np.maximum(PAIRS[j, 1], 1) - np.maximum(PAIRS[j, 0], 1),
    "max": lambda j: max(PAIRS[j, 1], PAIRS[j, 1]) - max(PAIRS[j][:1]),
    "the builtin sum": lambda j: sum(SIGNED[j]),
    "a Python int": lambda j: int(PAIRS[j, 1]) - PAIRS[j, 0],
    "a narrow constant": lambda j: (PAIRS[j] - np.array([0, 51], np.uint8)).sum(),
    "a method": lambda j: PAIRS[j][1:].max() - PAIRS[j][:1].min(),
    "where": lambda j: np.where(j > 3, PAIRS[j, 1], PAIRS[j, 1]) - np.where(j > 3, PAIRS[j, 0], PAIRS[j, 0]),
    "a copy": lambda j: PAIRS[j].copy()[1] - PAIRS[j].copy()[0],
    "stacked": lambda j: np.diff(np.array([PAIRS[j, 0], PAIRS[j, 1]])).sum(),
    "masked": lambda j: (PAIRS[:, 1][ROW == j] - PAIRS[:, 0][ROW == j]).sum(),
    "a slice of rows": lambda j: (PAIRS[j : j + 1, 1] - PAIRS[j : j + 1, 0]).sum(),
    "a cast": lambda j: np.diff(FLOATS[j].astype(np.uint8)).sum(),
    "a product": lambda j: SIGNED[j] @ SIGNED[j],
    "pandas": lambda j: FRAME.b[j] - FRAME.a[j],
}
SAFE = {
    "a group by its code": lambda j: FLOATS[:, 0][CODES == j % 7].mean(),
    "a comparison": lambda j: np.sum(np.less(CODES, j)),
    "a sum that fits": lambda j: PAIRS[j][0] + PAIRS[j][1] + 1,
    "a signed difference": lambda j: SIGNED[j][1] - SIGNED[j][0],
    "totals": lambda j: 300 * SIGNED[j].sum() - np.sum(SIGNED[j]),
    "a float factor": lambda j: 3.0 * PAIRS[j][1] - PAIRS[j][0] * 2.0,
    "astype": lambda j: PAIRS[j].astype(int)[1] - PAIRS[j][0] + np.diff(PAIRS[j].astype(float)).sum(),
    "builtins": lambda j: int(PAIRS[j, 1]) - int(PAIRS[j, 0]) + float(PAIRS[j, 1]) * 9,
    "asarray": lambda j: np.diff(np.asarray(PAIRS[j], dtype=np.float64)).sum(),
    "with int64": lambda j: ROW[j] - PAIRS[j, 0],
    "a narrow array and a wide one": lambda j: np.sum(PAIRS[0] * (1 - ROW[j] * np.array([1, 2]))),
    "a table": lambda j: np.interp(0.3, [0, 1], PAIRS[j]),
    "counts for SciPy": lambda j: stats.binom.logpmf(PAIRS[j, 0] // 2, PAIRS[j, 1] + 50, 0.3),
}


def assert_centred(draws, centre):
    """The deviation is 0.01, so a right sampler passes with probability above 1 - 10^-19."""
    np.testing.assert_allclose(draws, [float(centre(j)) for j in range(COUNT)], rtol=0, atol=0.1)


@pytest.mark.parametrize("name", WRAPPING)
def test_a_row_that_wraps_around_is_drawn_as_numpy_computes_it(name):
    centre = WRAPPING[name]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        with pytest.warns(UnprovedWarning, match="wrap around"):
            draws = draw_each(lambda x, j: -5e3 * (x - centre(j)) ** 2, ROW, rng=1)
        assert_centred(draws, centre)


@pytest.mark.parametrize("name", SAFE)
def test_what_cannot_wrap_around_is_proved(name):
    centre = SAFE[name]
    family = FamilySampler(lambda x, j: -5e3 * (x - centre(j)) ** 2, rng=1)
    assert_centred(family.rvs(ROW), centre)
    assert family.stats.proved and not family._family.model.obstacle


@pytest.mark.filterwarnings("error")
def test_a_models_labels_are_int64():
    """The labels are independent, so the tolerance is over six standard errors."""
    seen = np.array([0, 1, 1, 2], np.uint8)
    found = gibbs(
        lambda z: np.sum(seen * z - seen * (1 - z)) / 2,
        {"z": np.ones(4)},
        2_000,
        domain={"z": (0, 1)},
        discrete=["z"],
        rng=1,
    )
    np.testing.assert_allclose(found["z"].mean(axis=(0, 1)), 1 / (1 + np.exp(-1.0 * seen)), atol=0.035)
