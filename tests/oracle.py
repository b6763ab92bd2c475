"""Statistical tests and quadrature that share no code with fastars.

Every statistical test in the suite is seeded, and fails a correct sampler with probability ALARM.
With under 1,000 of them, a change of streams raises a false alarm less than once in 1,000 times.
"""

import numpy as np
from numba import njit
from scipy import stats

ALARM = 1e-6
# Neighbours, the same and the next vector lane, a word of marks, a pass, a stream's buffer, a block, and a task.
LAGS = np.array([1, 2, 7, 8, 9, 64, 256, 2048, 1 << 15, 1 << 20])
TAILS = 10.0 ** -np.arange(1, 13)


@njit(nogil=True, cache=True)
def _count(u, bins, tails):
    for value in u:
        bins[min(int(value * bins.size), bins.size - 1)] += 1
        if not 1e-3 <= value <= 1 - 1e-3:
            for i in range(2, TAILS.size):
                tails[0, i] += value < TAILS[i]
                tails[1, i] += 1 - value < TAILS[i]


@njit(nogil=True, cache=True, fastmath=True)
def _products(u, v):
    """Sums of products of the levels, and of the distances from the middle; each term has variance 1."""
    level = spread = 0.0
    for i in range(u.size):
        level += (u[i] - 0.5) * (v[i] - 0.5)
        spread += (abs(u[i] - 0.5) - 0.25) * (abs(v[i] - 0.5) - 0.25)
    return 12 * level, 48 * spread


class Audit:
    """Accumulates u = cdf(draws), a piece at a time, and tests that they are independent and uniform."""

    def __init__(self, expected):
        self.bins = np.zeros(int(np.clip(2 ** int(np.log2(expected / 50)), 4, 1 << 16)), np.int64)
        self.tails = np.zeros((2, TAILS.size), np.int64)
        self.products, self.pairs = np.zeros((2, LAGS.size)), np.zeros(LAGS.size)

    def add(self, u):
        assert np.all((u >= 0) & (u <= 1))
        _count(u, self.bins, self.tails)
        for i, lag in enumerate(LAGS[2 * LAGS < u.size]):
            self.products[:, i] += _products(u[lag:], u[:-lag])
            self.pairs[i] += u.size - lag
        return self

    def merge(self, other):
        for name in ("bins", "tails", "products", "pairs"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        return self

    def p_values(self):
        """One p-value for each kind of fault, each corrected for the tests within it."""
        n, used = int(self.bins.sum()), self.pairs > 0
        coarse = self.bins.reshape(min(self.bins.size, 32), -1).sum(axis=1)
        distance = np.abs(np.cumsum(self.bins) / n - np.arange(1, self.bins.size + 1) / self.bins.size).max()
        body = [
            stats.chisquare(self.bins).pvalue,
            stats.chisquare(coarse).pvalue,
            stats.kstwobign.sf(distance * n**0.5),
        ]
        tails = [
            2 * min(stats.binom.cdf(count, n, level), stats.binom.sf(count - 1, n, level))
            for side in self.tails
            for count, level in zip(side[2:], TAILS[2:], strict=True)
        ]
        serial = 2 * stats.norm.sf(np.abs(self.products[:, used]) / np.sqrt(self.pairs[used])).ravel()
        return {name: min(1.0, len(p) * min(p)) for name, p in [("body", body), ("tails", tails), ("serial", serial)]}

    def p_value(self):
        return min(1.0, 3 * min(self.p_values().values()))


def p_value(draws, cdf):
    draws = np.ravel(draws)
    assert np.isfinite(draws).all()
    return Audit(draws.size).add(cdf(draws)).p_value()


def assert_follows(draws, cdf):
    assert p_value(draws, cdf) > ALARM


def assert_rate(successes, trials, probability):
    assert stats.binomtest(successes, trials, probability).pvalue > ALARM


def quadrature(logpdf, edges):
    """The CDF and the log of the integral, by five-point Gauss rules between edges that span the mass."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    with np.errstate(all="ignore"):
        values = logpdf(edges[:-1, None] + half * (1 + nodes))
    top = values.max()
    total = np.concatenate([[0.0], np.cumsum((np.exp(values - top) * half) @ weights)])
    return lambda x: np.interp(x, edges, total / total[-1]), top + np.log(total[-1])


def quadrature_cdf(logpdf, left, right):
    return quadrature(logpdf, np.linspace(left, right, 100_001))[0]


def assert_masses(draws, cdf):
    """Spread uniformly over its step of the distribution function, an exact draw is uniform."""
    draws = np.asarray(draws)
    assert draws.dtype == np.int64
    low, high = cdf(draws - 1), cdf(draws)
    assert np.all((high > low) | (abs(draws) > 10**8))  # further out, floats cannot tell two steps apart
    assert_follows(low + np.random.default_rng(0).random(draws.shape) * (high - low), lambda u: u)
