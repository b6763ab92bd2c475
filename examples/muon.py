"""The electron from the decay of a polarised muon: its energy and its angle, drawn together.

`x` is the energy as a part of the largest, and `cosine` is that of the angle to the muon's spin. This is the Michel
spectrum of the Standard Model for a negative muon, without the electron's mass or radiative corrections.
"""

import argparse

import numpy as np

import fastars


def michel(x: float, cosine: float, polarisation: float) -> float:
    return np.log(x**2 * (3 - 2 * x + polarisation * cosine * (1 - 2 * x)))


def decays(count: int, polarisation: float) -> np.ndarray:
    return fastars.sample(michel, count, domain=[(0, 1), (-1, 1)], args=polarisation, rng=1, workers=-1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--decays", type=int, default=10_000_000)
    x, cosine = decays(parser.parse_args().decays, 1.0).T
    print(f"mean energy {x.mean():.4f} of the largest; exactly {7 / 10:.4f}")
    print(f"mean cosine {cosine.mean():.4f}; exactly {-1 / 9:.4f}")


if __name__ == "__main__":
    main()
