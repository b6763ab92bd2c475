"""R-hat and the effective draws, against ArviZ."""

import arviz
import numpy as np
import pytest
from scipy import signal

from fastars._chains.diagnostics import bulk_effective, r_hat, tail_effective, trouble

NOISE = np.random.default_rng(1).normal(size=(4, 1_001))
CHAINS = {
    "independent": NOISE,
    "slow": signal.lfilter([1], [1, -0.95], NOISE),
    "antithetic": signal.lfilter([1], [1, 0.5], NOISE),
    "apart": NOISE + np.arange(4)[:, None] / 3,
    "of different spreads": NOISE * [[1], [1], [3], [3]],
    "heavy tails": NOISE / NOISE[::-1],
    "ties": np.round(signal.lfilter([1], [1, -0.7], NOISE)),
    "short": NOISE[:2, :21],
}


@pytest.mark.parametrize("name", CHAINS)
def test_they_are_those_of_arviz(name):
    draws = CHAINS[name][:, 1:]
    bulk, tail = arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert r_hat(draws[..., None])[0] == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)
    assert bulk_effective(draws[..., None])[0] == pytest.approx(float(bulk), rel=0.01)
    assert tail_effective(draws[..., None])[0] == pytest.approx(float(tail), rel=0.01)


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (CHAINS["apart"], "disagree on coordinate 7"),
        (CHAINS["of different spreads"], "disagree on coordinate 7"),
        (signal.lfilter([1], [1, -0.99], NOISE), "coordinate 7"),
        (0 * NOISE, "never moved coordinate 7"),
        (0 * NOISE + [[0], [0], [0], [1]], "disagree on coordinate 7"),
    ],
)
def test_one_bad_coordinate_is_found_among_many(odd, words):
    draws = np.random.default_rng(2).standard_cauchy((*NOISE.shape, 500))
    assert trouble(draws) == ""
    draws[..., 7] = odd
    assert words in trouble(draws)
