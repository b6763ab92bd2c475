"""Stream 10^10 draws from each exact sampler through the tests of body, tails and serial dependence.

python -m tests.long_run [--draws N] [SAMPLER ...]
"""

import argparse
import functools
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit, vectorize

import fastars

from .densities import EXACT, SAMPLERS, normal
from .oracle import ALARM, Audit

CHUNK = 1 << 23  # eight tasks, so that the longest lag pairs draws from different threads
THREADS = 2


@njit
def _normal(x):
    return math.erfc(-x / math.sqrt(2)) / 2


@vectorize
def normal_cdf(x):
    return _normal(x)


@vectorize
def mixture_cdf(x):
    return (2 * _normal(x) + _normal(x - 3)) / 3


@vectorize
def student_cdf(x):
    """Three degrees of freedom."""
    z = x / math.sqrt(3)
    return min(max(0.5 + (math.atan(z) + z / (1 + z * z)) / math.pi, 0.0), 1.0)


@vectorize
def pole_tail_and_modes_cdf(x):
    return (math.erf(math.sqrt(x)) + 1 - 1 / math.sqrt(1 + x) + _normal(x / 2 - 15) + _normal(x / 2 - 30)) / 4


@njit
def _draw_laplace(rng):
    return math.copysign(rng.standard_exponential(), rng.random() - 0.5)


@njit
def _log_laplace(x):
    return -abs(x)


def _normal_by_rejection(rng):
    return fastars.RejectionSampler(normal, (_draw_laplace, _log_laplace), 0.5, rng=rng)


CASES = SAMPLERS | {
    "RejectionSampler": (_normal_by_rejection, SAMPLERS["ARS"][1])
}  # five times faster than the mixture
CDFS = {
    "ARS": normal_cdf,
    "TDR": student_cdf,
    "ConcaveConvexARS": mixture_cdf,
    "RejectionSampler": normal_cdf,
    "AutoSampler": pole_tail_and_modes_cdf,
}


def audit(name, draws):
    sampler, cdf = CASES[name][0](2026), CDFS[name]
    grid = np.geomspace(1e-9, 1e9, 1001) if name == "AutoSampler" else np.linspace(-9, 9, 1001)
    np.testing.assert_allclose(cdf(grid), CASES[name][1](grid), rtol=0, atol=1e-15)

    audits = [Audit(draws) for _ in range(THREADS)]
    sizes = [min(CHUNK, draws - done) for done in range(0, draws, CHUNK)]
    with ThreadPoolExecutor(THREADS) as pool:
        for first in range(0, len(sizes), THREADS):
            chunks = [sampler.rvs(size, workers=THREADS) for size in sizes[first : first + THREADS]]
            list(pool.map(lambda own, x: own.add(cdf(x, out=x)), audits, chunks))
    return functools.reduce(Audit.merge, audits)


def audit_family(draws):
    """A kink with power tails and a second mode, whose exponent and place differ in every row."""
    rng, result = np.random.default_rng(2026), Audit(draws)
    sampler = fastars.FamilySampler(_two_tails, rng=rng)
    for done in range(0, draws, CHUNK):
        size = min(CHUNK, draws - done)
        a, m = 0.5 * 16 ** rng.random(size), rng.normal(0, 5, size) + done / draws
        x = sampler.rvs(a, m, workers=THREADS)
        result.add(_two_tails_cdf(x, a, m))
    return result


def audit_joint(draws):
    """A normal pair with a correlation of 1/2. Each draw gives two uniform numbers, which must be independent too."""
    sampler = fastars.JointSampler(lambda x, y: -(x * x - x * y + y * y) / 1.5, [(-np.inf, np.inf)] * 2, rng=1)
    found, out = Audit(2 * draws), np.empty((CHUNK // 2, 2))
    for _ in range(-(-draws // len(out))):
        sampler.rvs(out=out, workers=THREADS)
        out[:, 1] = (out[:, 1] - out[:, 0] / 2) / 0.75**0.5
        found.add(normal_cdf(out.ravel()))
    return found


def _two_tails(x, a, m):
    return np.log(a / 2 * (1 + abs(x)) ** (-a - 1) + np.exp(-((x - m) ** 2) / 2) / math.sqrt(2 * math.pi))


@vectorize
def _two_tails_cdf(x, a, m):
    tail = (1 + abs(x)) ** -a / 2
    return ((tail if x < 0 else 1 - tail) + _normal(x - m)) / 2


OTHERS = {"FamilySampler": audit_family, "JointSampler": audit_joint}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("samplers", nargs="*", metavar="SAMPLER", help=", ".join([*EXACT, *OTHERS]))
    parser.add_argument("--draws", type=float, default=1e10)
    options = parser.parse_args()
    passed = True
    for name in options.samplers or EXACT:
        start = time.perf_counter()
        result = OTHERS[name](int(options.draws)) if name in OTHERS else audit(name, int(options.draws))
        values = ", ".join(f"{kind} p = {p:.2g}" for kind, p in result.p_values().items())
        print(f"{name}: {result.bins.sum():,} draws in {time.perf_counter() - start:.0f} s; {values}", flush=True)
        passed &= result.p_value() > ALARM
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
