"""Chains on a function whose values are noise."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

import fastars
from fastars import gibbs

pytestmark = pytest.mark.filterwarnings("error", "ignore:This model cannot be traced")

NOISY = {  # the function, its start and its domain
    "1 + t rounds t away": (njit(lambda t: -5e16 * np.log(1 + t[0] ** 2 / 1e17)), 0.5, (-np.inf, np.inf)),
    "a square multiplied out": (njit(lambda t: -(t[0] ** 2 - 2e8 * t[0] + 1e16) / 2 + 0 * np.log(t[0])), 1e8, (0, 1e9)),
    "a constant that comes and goes": (njit(lambda t: (1e16 - t[0] ** 2 / 2) - 1e16), 0.5, (-np.inf, np.inf)),
    "one minus a cdf": (lambda t: np.log(1 - stats.norm.cdf(t[0])), 8.1, (8, np.inf)),
    "a Monte Carlo estimate": (lambda t: -np.mean((t[0] - np.random.normal(size=9)) ** 2), 0.0, (-9, 9)),
}


@pytest.mark.parametrize("name", NOISY)
def test_noise_is_refused(name):
    logpdf, start, domain = NOISY[name]
    np.random.seed(0)
    with pytest.raises(fastars.SamplingError, match="rounding noise or random"):
        gibbs(logpdf, [start], 100, domain=domain, warmup=100, rng=1)


def test_noise_in_a_function_with_no_graph_gets_a_warning():
    def logpdf(theta):
        return -(theta[0] ** 2) / 2 + float(f"{theta[0]:.17e}"[12]) / 9

    with pytest.warns(RuntimeWarning, match="values scatter by"):
        gibbs(logpdf, [0.5], 1_000, warmup=100, rng=1)


@pytest.mark.parametrize(
    "logpdf", [lambda t: 0.0, lambda t: -np.floor(abs(t[0])), lambda t: np.floor(t[0] * 1e6) % 2], ids=range(3)
)
def test_a_function_that_is_truly_level_or_jumps_is_no_noise(logpdf):
    draws = gibbs(njit(logpdf), [0.5], 2_000, domain=(-3, 3), rng=1)
    assert abs(np.mean(draws > 0) - 0.5) < 0.05
