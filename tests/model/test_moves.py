"""Each kind of move takes exact draws to exact draws. Every model here can be drawn from directly."""

from math import inf

import numpy as np
import pytest
from scipy import special, stats

from fastars._chains.independence import Proposal
from fastars._chains.traced import TracedChains
from fastars._graph.nodes import constant
from fastars._kernels.chains.sweep import run_model
from fastars._model import moves
from fastars._model.conditionals import Conditional
from fastars._model.model import Joint
from fastars._model.parameters import from_names
from fastars._runtime.threads import UNSHOWN

from ..oracle import ALARM, p_value

pytestmark = pytest.mark.filterwarnings("error")
normal, POSITIVE, COUNT = stats.norm.logpdf, (0, inf), 20_000
DESIGN = np.random.default_rng(0).normal(size=(40, 40)) + 1.0 + 5 * np.eye(40)
GROUP, INDEPENDENCE = np.arange(12) // 2, "independence steps"


def centred(rng):
    """Effects around a mean, with a precision; and values around those."""
    mu, tau = rng.normal(size=COUNT), rng.gamma(3, size=COUNT)
    a = mu[:, None] + rng.normal(size=(COUNT, 6)) / np.sqrt(tau)[:, None]
    return (
        lambda a, y, mu, tau: (
            normal(a, mu, tau**-0.5).sum()
            + stats.logistic.logpdf(y - a[GROUP]).sum()
            + normal(mu)
            + stats.gamma.logpdf(tau, 3)
        ),
        {"a": a, "y": a[:, GROUP] + rng.logistic(size=(COUNT, 12)), "mu": mu, "tau": tau},
        {"tau": POSITIVE},
        lambda a, y, mu, tau: [
            special.ndtr(mu),
            stats.gamma.cdf(tau, 3),
            stats.chi2.cdf(np.sum((a - mu[:, None]) ** 2, 1) * tau, 6),
            special.expit(y[:, 5] - a[:, 2]),
        ],
    )


def not_centred(rng):
    mu, t, z = rng.normal(size=COUNT), rng.normal(size=COUNT), rng.normal(size=(COUNT, 6))
    y = (mu[:, None] + np.exp(t)[:, None] * z)[:, GROUP] + rng.normal(size=(COUNT, 12))
    return (
        lambda z, y, mu, t: normal(y, (mu + np.exp(t) * z)[GROUP]).sum() + normal(z).sum() + normal(mu) + normal(t),
        {"z": z, "y": y, "mu": mu, "t": t},
        {},
        lambda z, y, mu, t: [
            *special.ndtr([mu, t, y[:, 0] - mu - np.exp(t) * z[:, 0]]),
            stats.chi2.cdf((z * z).sum(1), 6),
        ],
    )


def product(rng):
    a, b = rng.lognormal(size=(COUNT, 3)), rng.normal(size=(COUNT, 6))
    y = a[:, :, None] * b[:, None] + rng.normal(size=(COUNT, 3, 6))
    return (
        lambda a, b, y: normal(y, a[:, None] * b).sum() + stats.lognorm.logpdf(a, 1).sum() + normal(b).sum(),
        {"a": a, "b": b, "y": y},
        {"a": POSITIVE},
        lambda a, b, y: [special.ndtr(np.log(a).sum(1) / 3**0.5), stats.chi2.cdf((b * b).sum(1), 6)],
    )


def regression(rng):
    return (
        lambda beta: np.sum(DESIGN @ beta - 2 * np.logaddexp(0, DESIGN @ beta)),
        {"beta": np.linalg.solve(DESIGN, rng.logistic(size=(40, COUNT))).T},
        {},
        lambda beta: special.expit(DESIGN @ beta.T)[::13],
    )


def series(rng):
    sd = rng.gamma(4, size=COUNT)
    return (
        lambda h, sd: stats.laplace.logpdf(h[1:] - h[:-1], 0, sd).sum() + normal(h[0]) + stats.gamma.logpdf(sd, 4),
        {"h": np.c_[rng.normal(size=COUNT), sd[:, None] * rng.laplace(size=(COUNT, 23))].cumsum(1), "sd": sd},
        {"sd": POSITIVE},
        lambda h, sd: [stats.gamma.cdf(sd, 4), stats.gamma.cdf(abs(np.diff(h)).sum(1) / sd, 23), special.ndtr(h[:, 0])],
    )


def labels(rng):
    w, mu, n = rng.dirichlet([1, 2, 3], COUNT), rng.normal(size=(COUNT, 3)), rng.poisson(9, COUNT)
    z = (rng.random((COUNT, 5, 1)) > w.cumsum(1)[:, None]).sum(2)
    y = np.take_along_axis(mu, z, 1) + rng.normal(size=z.shape)
    jitter = rng.random((2, COUNT))

    def logpdf(z, n, w, mu, y):
        priors = stats.dirichlet.logpdf(w, [1, 2, 3]) + normal(mu).sum() + stats.poisson.logpmf(n, 9)
        return np.log(w[z]).sum() + normal(y, mu[z]).sum() + priors

    def uniforms(z, n, w, mu, y):
        own = np.arange(COUNT), z[:, 0].astype(int)
        whole = [w.cumsum(1)[own] - jitter[0] * w[own], stats.poisson.cdf(n, 9) - jitter[1] * stats.poisson.pmf(n, 9)]
        return [stats.beta.cdf(w[:, 0], 1, 5), special.ndtr(mu[:, 1]), special.ndtr(y[:, 0] - mu[own]), *whole]

    return logpdf, {"z": z, "n": n, "w": w, "mu": mu, "y": y}, {"z": (0, 2), "n": POSITIVE, "w": "simplex"}, uniforms


def bounded(rng):
    """With each kind of domain, and a wall."""
    laws = {"a": stats.norm(), "b": stats.gamma(3, 1), "c": stats.weibull_max(2, 5), "d": stats.beta(2, 3, -1, 4)}
    exact = {name: law.rvs(COUNT, rng) for name, law in laws.items()} | {"e": rng.exponential(size=COUNT)}
    return (
        lambda e, **rest: sum(laws[name].logpdf(x) for name, x in rest.items()) - e if e > 0 else -inf,
        exact,
        {name: law.support() for name, law in laws.items()},
        lambda e, **rest: [np.exp(-e), *[laws[name].cdf(x) for name, x in rest.items()]],
    )


def least_p_value(make, kind):
    logpdf, exact, domain, uniforms = make(np.random.default_rng(1))
    discrete = [name for name, each in exact.items() if each.dtype.kind == "i"]
    parameters, starts = from_names([{name: each[0] for name, each in exact.items()}], domain, discrete, ())
    chains = TracedChains(Joint(logpdf, parameters, (), {}), starts)
    chains.seed(np.ones(3), 0)
    if kind == moves.LEARNED_AXES:
        chains._learned = (
            np.arange(parameters.size)[::2],
            np.random.default_rng(2).normal(size=((parameters.size + 1) // 2, 3)),
        )
    chains._follow(chains.first_plans + chains._learned_plans())
    chains._run(np.empty((1, 300, 0)), np.empty(0), 1, np.empty(0, np.int64), 0.05, 1, UNSHOWN)
    chains._follow([each for each in chains.plans if each.moves.kind == kind])
    if kind == INDEPENDENCE:  # from a proposal that fits only roughly
        chains._propose_from(Proposal(np.array([0, 0.8, 0.2, -0.3, 1]), 0.6 * np.eye(5) + 0.1 * np.tri(5), 60, 2))
    before = np.column_stack([each.reshape(COUNT, -1) for each in exact.values()])
    (chain,), after = chains.chains, np.empty(before.shape)
    for start, end in zip(before, after, strict=True):
        chain.theta[:], chain.own.sweeps, chain.own.gain = start, 0, 0.0
        run_model(chain.own, 1, 3, np.arange(parameters.size), end, np.empty(0))
    assert not chain.own.fault and np.mean(np.any(after != before, axis=1)) > 0.99
    named = {name: after[:, place].reshape(exact[name].shape) for name, place in parameters.places.items()}
    return min(p_value(values, lambda u: u) for values in uniforms(**named))


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        *[(make, moves.OWN_AXES) for make in (centred, not_centred, product, regression, series, labels)],
        *[(make, moves.SCALINGS) for make in (centred, not_centred, product, series)],
        (centred, moves.SHIFTS),
        (not_centred, moves.SHIFTS),
        (regression, moves.DESIGN_AXES),
        (centred, moves.LEARNED_AXES),
        (series, moves.TENTS),
        (labels, moves.EXCHANGES),
        (bounded, INDEPENDENCE),
    ],
)
def test_a_move_leaves_exact_draws_exact(make, kind):
    assert least_p_value(make, kind) > ALARM


@pytest.mark.parametrize("make", [centred, not_centred, product, series])
def test_a_scaling_without_its_jacobian_is_caught(make, monkeypatch):
    amounts = Conditional._amounts
    monkeypatch.setattr(Conditional, "_amounts", lambda self: (*amounts(self)[:2], constant(0.0)))
    assert least_p_value(make, moves.SCALINGS) < 1e-20
