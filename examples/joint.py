"""Three models of the BUGS examples, each from one short joint density.

The data are simulated, unless --data names a JSON file of the form {"data": {"r": [...], "n": [...], ...}}: with x
and t for Pump, r and n for Surgical, and x1 and x2 too for Seeds.
"""

import argparse
import json
from math import inf
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

import fastars

Array = np.ndarray
POSITIVE = (0, inf)
normal, gamma = stats.norm.logpdf, stats.gamma.logpdf


def pump(rate: Array, alpha: float, beta: float, x: Array, t: Array) -> float:
    priors = stats.expon.logpdf(alpha) + gamma(beta, 0.1)
    return stats.poisson.logpmf(x, rate * t).sum() + gamma(rate, alpha, scale=1 / beta).sum() + priors


def surgical(b: Array, mu: float, tau: float, r: Array, n: Array) -> float:
    priors = normal(mu, 0, 1000) + gamma(tau, 0.001, scale=1000)
    return stats.binom.logpmf(r, n, special.expit(b)).sum() + normal(b, mu, tau**-0.5).sum() + priors


def seeds(alpha: Array, b: Array, tau: float, r: Array, n: Array, x1: Array, x2: Array) -> float:
    eta = alpha[0] + alpha[1] * x1 + alpha[2] * x2 + alpha[3] * x1 * x2 + b
    priors = normal(alpha, 0, 1000).sum() + gamma(tau, 0.001, scale=1000)
    return stats.binom.logpmf(r, n, special.expit(eta)).sum() + normal(b, 0, tau**-0.5).sum() + priors


def posterior(model: str, data: dict[str, ArrayLike], draws: int, **options: object) -> dict[str, Array]:
    """The chains of the model's main quantities."""
    names = {"pump": ("x", "t"), "surgical": ("r", "n"), "seeds": ("r", "n", "x1", "x2")}[model]
    args = {name: np.array(data[name]) for name in names}
    size = len(args[names[0]])
    if model == "pump":
        start = {"rate": np.ones(size), "alpha": 1, "beta": 1}
        domain = dict.fromkeys(start, POSITIVE)
        return fastars.gibbs(pump, start, draws, args=args, domain=domain, keep=["alpha", "beta"], **options)
    start = {"b": np.zeros(size), "tau": 1} | ({"mu": 0} if model == "surgical" else {"alpha": np.zeros(4)})
    logpdf = surgical if model == "surgical" else seeds
    found = fastars.gibbs(logpdf, start, draws, args=args, domain={"tau": POSITIVE}, **options)
    if model == "surgical":
        return {"mu": found["mu"], "sigma": found["tau"] ** -0.5}
    coefficients = {name: found["alpha"][..., j] for j, name in enumerate(("alpha0", "alpha1", "alpha2", "alpha12"))}
    return coefficients | {"sigma": found["tau"] ** -0.5}


def simulate(rng: np.random.Generator) -> dict[str, Array]:
    x1, x2, n, t = np.arange(20) // 10, np.arange(20) % 2, rng.integers(10, 80, 20), rng.uniform(1, 100, 20)
    eta = -0.5 + 1.3 * x2 - 0.8 * x1 * x2 + rng.normal(0, 0.3, 20)
    r, x = rng.binomial(n, 1 / (1 + np.exp(-eta))), rng.poisson(t * rng.gamma(0.7, 1, 20))
    return {"r": r, "n": n, "x1": x1, "x2": x2, "x": x, "t": t}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", choices=("pump", "surgical", "seeds"))
    parser.add_argument("--data", type=Path, metavar="FILE")
    parser.add_argument("--draws", type=int, default=20_000)
    options = parser.parse_args()
    data = json.loads(options.data.read_bytes())["data"] if options.data else simulate(np.random.default_rng(1))
    print(f"{options.model}, 4 chains of {options.draws:,} draws\n{'':8} {'mean':>8} {'sd':>8}")
    for name, chain in posterior(options.model, data, options.draws, rng=1, workers=-1).items():
        print(f"{name:8} {chain.mean():8.4f} {chain.std():8.4f}")


if __name__ == "__main__":
    main()
