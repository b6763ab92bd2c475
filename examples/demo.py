"""Estimate E[X²] for the density exp(-|x|³/3) from ten million draws."""

import math
import time

from numba import njit

import fastars

DRAWS = 10_000_000


@njit
def logpdf(x: float) -> float:
    return -(abs(x) ** 3) / 3


print("Compiling; only the first run ever takes more than a few seconds.", flush=True)
fastars.sample(logpdf, DRAWS, rng=0)

start = time.perf_counter()
x = fastars.sample(logpdf, DRAWS, rng=1)
seconds = time.perf_counter() - start

squares = x * x
print(f"E[X^2] from {DRAWS:,} draws: {squares.mean():.6f} +/- {squares.std() / math.sqrt(DRAWS):.6f}")
print(f"exact value:                  {3 ** (2 / 3) / math.gamma(1 / 3):.6f}")
print(f"{DRAWS / seconds:,.0f} draws per second, set-up included")
