"""`gibbs` on plain NumPy models with simulated data, beside Stan and JAGS in the forms that suit those best.

Our time is the whole call. Stan's leaves out its compilation, and that of JAGS its adaptation too.
"""

import tracemalloc
import warnings
from collections.abc import Callable
from math import inf
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import fastars
from examples import joint
from fastars._chains.diagnostics import bulk_effective

from . import cmdstan, jags
from .timing import race, show

normal, POSITIVE = stats.norm.logpdf, (0, inf)
_ROUNDS, _JAGS_SWEEPS = 3, 10_000


class Model(NamedTuple):
    logpdf: Callable[..., float]
    start: dict[str, object]
    data: dict[str, np.ndarray]
    domain: dict[str, tuple[float, float]]
    in_jags: tuple[str, str] | None = None  # its text, and its start


def regression(rng: np.random.Generator) -> Model:
    """Logistic, with 3,000 rows and three interactions."""
    a, b, c = rng.gamma(2, 0.5, (3, 3_000))
    X = np.c_[a, b, c, a * b, a * c, b * c]

    def logpdf(alpha, beta, X, y):
        return stats.bernoulli.logpmf(y, special.expit(alpha + X @ beta)).sum()

    y = rng.binomial(1, special.expit(X @ [-0.9, 0.5, 0.2, -0.1, 0.2, 0.1]))
    return Model(logpdf, {"alpha": 0, "beta": np.zeros(6)}, {"X": X, "y": y}, {})


def counties(rng: np.random.Generator) -> Model:
    """As for radon: 85 uneven groups, and a covariate that is constant within each."""
    county = np.r_[np.arange(85), rng.choice(85, 834, p=rng.dirichlet(np.full(85, 0.6)))]
    soil, floor = rng.normal(0, 0.4, 85)[county], rng.binomial(1, 0.17, 919)

    def logpdf(a, b, mu, sigma_a, sigma_y, county, soil, floor, y):
        priors = normal(b, 0, 10).sum() + normal(mu, 0, 10) + normal(sigma_a) + normal(sigma_y)
        return normal(y, a[county] + b[0] * soil + b[1] * floor, sigma_y).sum() + normal(a, mu, sigma_a).sum() + priors

    y = rng.normal(rng.normal(1.5, 0.16, 85)[county] + 0.7 * soil - 0.7 * floor, 0.76)
    start = {"a": np.zeros(85), "b": np.zeros(2), "mu": 0, "sigma_a": 1, "sigma_y": 1}
    data = {"county": county, "soil": soil, "floor": floor, "y": y}
    return Model(logpdf, start, data, dict.fromkeys(("sigma_a", "sigma_y"), POSITIVE), (jags.COUNTIES, "sigma_a <- 1"))


def seeds(rng: np.random.Generator) -> Model:
    data = {name: column for name, column in joint.simulate(rng).items() if name not in ("x", "t")}
    start = {"alpha": np.zeros(4), "b": np.zeros(20), "tau": 1}
    return Model(joint.seeds, start, data, {"tau": POSITIVE}, (jags.SEEDS, "tau <- 10"))


def volatility(rng: np.random.Generator) -> Model:
    """Stochastic, over 500 days."""
    h = np.zeros(500)
    for t in range(1, h.size):
        h[t] = 0.95 * h[t - 1] + rng.normal(0, 0.25)

    def logpdf(h, mu, phi, sigma, y):
        path = normal(h[0], mu, sigma / np.sqrt(1 - phi**2)) + normal(h[1:], mu + phi * (h[:-1] - mu), sigma).sum()
        return normal(y, 0, np.exp(h / 2)).sum() + path + normal(mu, 0, 10) + stats.cauchy.logpdf(sigma, 0, 5)

    start = {"h": np.zeros(500), "mu": 0, "phi": 0.5, "sigma": 1}
    return Model(logpdf, start, {"y": rng.normal(0, np.exp((h - 1) / 2))}, {"phi": (-1, 1), "sigma": POSITIVE})


def horseshoe(rng: np.random.Generator) -> Model:
    """100 rows, and 50 coefficients of which three are not zero."""

    def logpdf(beta, local, tau, sigma, X, y):
        scales = stats.halfcauchy.logpdf(local).sum() + stats.halfcauchy.logpdf(tau) - sigma
        return normal(y, X @ beta, sigma).sum() + normal(beta, 0, local * tau).sum() + scales

    X, start = rng.normal(size=(100, 50)), {"beta": np.zeros(50), "local": np.ones(50), "tau": 1, "sigma": 1}
    domain = dict.fromkeys(("local", "tau", "sigma"), POSITIVE)
    return Model(logpdf, start, {"X": X, "y": rng.normal(X[:, :3] @ [3, -2, 1])}, domain)


def _ours(model: Model, seed: int) -> tuple[np.ndarray, float]:
    began = perf_counter()
    with warnings.catch_warnings(action="ignore"):
        posterior = fastars.gibbs(model.logpdf, model.start, 1_000, args=model.data, domain=model.domain, rng=seed)
    seconds = perf_counter() - began
    return np.concatenate([each.reshape(4, 1_000, -1) for each in posterior.values()], axis=2), seconds


def _rate(draws: np.ndarray, seconds: float) -> float:
    return bulk_effective(draws).min() / seconds


def against_peers() -> None:
    rows = []
    for make in (regression, counties, seeds, volatility, horseshoe):
        model = make(np.random.default_rng(1))
        names, rates = list(model.start), {peer: [] for peer in ("ours", "Stan", "JAGS", "glm")}
        _ours(model, 0)
        for turn in range(_ROUNDS):
            draws, seconds = _ours(model, turn)
            rates["ours"].append(_rate(draws, seconds))
            if cmdstan.available():
                rates["Stan"].append(_rate(*cmdstan.chains(make.__name__, model.data, names, turn)))
            for peer in ("JAGS", "glm") if model.in_jags and jags.available() else ():
                text, start = model.in_jags
                chain, taken = jags.chain(text, model.data, start, names, _JAGS_SWEEPS, turn + 1, peer == "glm")
                rates[peer].append(_rate(chain[None], taken))
        ratios = [median(np.divide(rates["ours"], own)) if own else "" for own in list(rates.values())[1:]]
        rows.append([make.__name__, seconds, median(rates["ours"]), *ratios])
    header = ["Model", "Seconds", "Effective draws a second", "Over Stan", "Over JAGS", "Over JAGS with glm"]
    show("Four chains of 1,000 draws, on one thread", header, rows)
    for peer in (cmdstan, jags):
        print("" if peer.available() else peer.MISSING)


def growth() -> None:
    def job(groups: int) -> Callable[[], object]:
        rng = np.random.default_rng(1)
        group, x = np.repeat(np.arange(groups), 5), rng.normal(size=5 * groups)
        y = rng.binomial(1, special.expit(rng.normal(size=groups)[group] + x))

        def logpdf(a, b, mu, sigma):
            return stats.bernoulli.logpmf(y, special.expit(a[group] + b * x)).sum() + normal(a, mu, sigma).sum() - sigma

        start, options = {"a": np.zeros(groups), "b": 0, "mu": 0, "sigma": 1}, {"chains": 1, "warmup": 200, "keep": []}
        return lambda: fastars.gibbs(logpdf, start, 200, domain={"sigma": POSITIVE}, rng=1, **options)

    jobs, peaks = {str(groups): job(groups) for groups in (2_000, 20_000)}, []
    times = race({name: (each, 400) for name, each in jobs.items()}, _ROUNDS)
    for each in jobs.values():
        tracemalloc.start()
        each()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    row = [times.median("20000") * 1e3, times.ratio("20000", "2000"), peaks[1] / peaks[0]]
    show("A logistic model of 20,000 groups", ["ms a sweep", "Over that of 2,000", "Memory over it"], [row])


def main() -> None:
    against_peers()
    growth()
