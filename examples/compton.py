"""Photons that lose their energy by Compton scattering. Each collision has its own density, since the energy changes.

Energies are in units of the electron's rest energy, 511 keV.
"""

import argparse
import time
from math import log
from typing import Any

import numpy as np
from numba import njit

import fastars


def klein_nishina(cosine: float, energy: float) -> float:
    """The log-density of the cosine of the scattering angle."""
    kept = 1 / (1 + energy * (1 - cosine))
    return log(kept**3 + kept - kept**2 * (1 - cosine**2))


@njit(nogil=True)
def energies_after(stream: Any, start: float, collisions: int, photons: int) -> np.ndarray:
    energies = np.full(photons, start)
    for i in range(photons):
        for _ in range(collisions):
            energies[i] /= 1 + energies[i] * (1 - stream.next(energies[i]))
    return energies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photons", type=int, default=1_000_000)
    photons = parser.parse_args().photons
    stream = fastars.FamilySampler(klein_nishina, domain=(-1, 1), rng=1).stream()
    energies_after(stream, 4.0, 10, 100)  # compile
    start = time.perf_counter()
    energies = energies_after(stream, 4.0, 10, photons)
    print(f"{photons:,} photons of 2,044 keV, ten collisions each, in {time.perf_counter() - start:.2f} s")
    print(f"Their mean energy is then {511 * energies.mean():.2f} keV.\n{stream}")


if __name__ == "__main__":
    main()
