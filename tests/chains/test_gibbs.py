"""`gibbs` on named parameters, as people type their models."""

import pickle
import warnings
from math import inf, nan

import arviz
import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import gibbs
from fastars._chains.diagnostics import bulk_effective
from fastars._trace.registry import RULES

from ..oracle import ALARM

pytestmark = pytest.mark.filterwarnings("error")
normal, POSITIVE, rng = stats.norm.logpdf, (0, inf), np.random.default_rng(0)
GROUP, X = rng.integers(0, 12, 90), rng.normal(size=90)
Y = rng.normal(1, 0.7, 12)[GROUP] + X / 2 + rng.normal(size=90)
FRAME = pd.DataFrame({"y": Y, "x": X, "g": GROUP.astype("int8"), "unused": "a"}, index=np.arange(90)[::-1])
START, SCALE = {"a": np.zeros(12), "mu": 0, "b": 0, "tau": 1}, {"tau": POSITIVE}


def assert_mean(chains, exact):
    """By batch means, which allow for the chains' dependence."""
    assert stats.ttest_1samp(chains.reshape(40, -1).mean(axis=1), exact).pvalue > ALARM


def by_quadrature():
    """The means of mu, b and tau. Given tau all is normal."""
    taus, design, indicators = np.linspace(0.005, 4, 800), np.c_[np.ones(90), X], np.eye(12)[GROUP]
    masses, means = [], []
    for tau in taus:
        precision = np.linalg.inv(np.eye(90) + tau**2 * indicators @ indicators.T)
        inner = design.T @ precision @ design
        means.append(np.linalg.solve(inner, design.T @ precision @ Y))
        residuals = Y - design @ means[-1]
        masses.append(
            (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(inner)[1] - residuals @ precision @ residuals) / 2
            - tau
        )
    return np.average(np.c_[means, taus], 0, special.softmax(masses))


EXACT = dict(zip(("mu", "b", "tau"), by_quadrature(), strict=True))


def centred(a, mu, b, tau):
    return normal(Y, a[GROUP] + b * X).sum() + normal(a, mu, tau).sum() + stats.expon.logpdf(tau)


def not_centred(a, mu, b, tau):
    return normal(Y, (mu + tau * a)[GROUP] + b * X).sum() - a @ a / 2 - tau


def by_groups(a, mu, b, tau):
    if tau <= 0:
        return -np.inf
    total = -tau
    for j in range(12):
        total += stats.norm(a[j] + b * X[GROUP == j]).logpdf(Y[GROUP == j]).sum() + stats.norm(mu, tau).logpdf(a[j])
    return total


def by_rows(a, mu, b, tau):
    total = -tau - 12 * np.log(tau) - np.sum((a - mu) ** 2) / (2 * tau**2)
    for i in range(len(Y)):
        total -= (Y[i] - a[GROUP[i]] - b * X[i]) ** 2 / 2
    return total


def from_columns(a, mu, b, tau, y, x, g):
    return -((y - a[g] - b * x) ** 2).sum() / 2 + stats.Normal(mu=mu, sigma=tau).logpdf(a).sum() - tau


def as_for_emcee(a, mu, b, tau):
    prior = normal(a, mu, tau).sum() - tau
    if not np.isfinite(prior):
        return -np.inf, None
    return prior + normal(Y, a[GROUP] + b * X).sum(), "a blob"


@pytest.mark.parametrize(
    ("logpdf", "options"),
    [
        (centred, {"domain": SCALE}),
        (not_centred, {"domain": SCALE}),
        (by_groups, {}),
        (by_rows, {"domain": SCALE}),
        (njit(by_rows), {"domain": SCALE}),
        pytest.param(
            from_columns,
            {"domain": SCALE, "args": FRAME},
            marks=pytest.mark.skipif(not hasattr(stats, "Normal"), reason="old SciPy"),
        ),
        (as_for_emcee, {}),
    ],
)
def test_one_model_in_many_spellings(logpdf, options):
    posterior = gibbs(logpdf, START, 4_000, rng=1, **options)
    for name, exact in EXACT.items():
        assert_mean(posterior[name], exact)
        assert bulk_effective(posterior[name][..., None]) > 2_000


def test_a_vector_gains_the_same():
    domain = [(None, None)] * 14 + [POSITIVE]
    chain = gibbs(lambda t: centred(t[:12], *t[12:]), np.r_[np.zeros(14), 1], 4_000, domain=domain, rng=1)
    for k, exact in enumerate(EXACT.values(), 12):
        assert_mean(chain[..., k], exact)


def test_a_change_point_against_its_exact_posterior():
    counts = np.r_[rng.poisson(3, 40), rng.poisson(1.5, 60)]
    ks, before = np.arange(1, 100), counts.cumsum()[:-1]
    parts = [(before, ks), (counts.sum() - before, 100 - ks)]
    exact = ks @ special.softmax(sum(special.gammaln(total + 1) - (total + 1) * np.log(n + 1) for total, n in parts))
    for likelihood in (
        lambda k, a, b: stats.poisson.logpmf(counts, np.where(np.arange(100) < k, a, b)).sum() - a - b,
        lambda k, a, b: stats.poisson.logpmf(counts[:k], a).sum() + stats.poisson.logpmf(counts[k:], b).sum() - a - b,
    ):
        domain = {"k": (1, 99), "a": POSITIVE, "b": POSITIVE}
        posterior = gibbs(likelihood, {"k": 50, "a": 1, "b": 1}, 1_000, domain=domain, discrete=["k"], rng=1)
        assert posterior["k"].dtype == np.int64 and "enumeration" in posterior.steps["k"]
        assert_mean(posterior["k"], exact)


def test_multivariate_distributions_against_their_conjugate_posteriors():
    counts, cov = np.array([[3, 0, 9], [5, 1, 6]]), np.array([[1.0, 0.9], [0.9, 1.0]])
    prior = stats.multivariate_normal([0, 0], cov)

    def logpdf(p, m):
        shares = stats.multinomial.logpmf(counts, 12, p).sum() + stats.dirichlet([2, 2, 2]).logpdf(p)
        return shares + prior.logpdf(m) + stats.multivariate_normal.logpdf(counts[:, :2], m, cov).sum()

    posterior = gibbs(logpdf, {"p": np.ones(3) / 3, "m": [0, 0]}, 2_000, domain={"p": "simplex"}, rng=1)
    np.testing.assert_allclose(posterior["p"].sum(axis=-1), 1.0, rtol=1e-12)
    assert_mean(posterior["p"][..., 1], 3 / 30)
    assert_mean(posterior["m"][..., 0], 8 / 3)


def test_a_recurrence_against_a_grid():
    def logpdf(b):
        total, variance = 0.0, 1.0
        for y in Y[:60] - 1:
            total, variance = total - np.log(variance) / 2 - y * y / variance / 2, 0.3 + 0.2 * y * y + b * variance
        return total

    grid = np.linspace(0.0005, 0.9995, 1_000)
    assert_mean(
        gibbs(logpdf, {"b": 0.5}, 1_000, domain={"b": (0, 1)}, rng=1)["b"], grid @ special.softmax(logpdf(grid))
    )


def test_a_ridge_that_no_design_shows_is_learned():
    posterior = gibbs(
        lambda a, b: -((np.log(a) - b) ** 2) * 5e3 - (b - 5) ** 2 * 50 - np.log(a),
        {"a": 1, "b": 0},
        2_000,
        domain={"a": POSITIVE},
        rng=1,
    )
    assert "learned axes" in posterior.steps["a"]
    assert_mean(posterior["b"], 5.0)


def test_the_posterior(capsys):
    posterior = gibbs(centred, START, 300, domain=SCALE, keep=["tau", "a"], thin=2, rng=1)
    whole = gibbs(centred, START, 600, domain=SCALE, rng=1, workers=2, progress=True)
    assert (
        list(posterior) == ["a", "tau"] and posterior["a"].shape == (4, 300, 12) and "sweep" in capsys.readouterr().err
    )
    np.testing.assert_array_equal(posterior["a"], whole["a"][:, 1::2])
    assert whole.log_density[2, 7] == pytest.approx(centred(**{name: each[2, 7] for name, each in whole.items()}))
    assert "exact normal draws" in whole.steps["a"] and "scalings" in whole.steps["tau"]
    assert "9 more" in repr(posterior) and f"{posterior['tau'].mean():.4g}" in repr(posterior)
    assert arviz.summary(posterior).loc["tau", "mean"] == pytest.approx(posterior["tau"].mean(), abs=1e-3)
    with pytest.raises(KeyError, match="kept"):
        posterior["mu"]
    longer = posterior.more(700)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(posterior)).more(700)["a"], longer["a"])
    np.testing.assert_array_equal(longer["tau"][:, :300], posterior["tau"])
    assert_mean(longer.more(3_000)["tau"], EXACT["tau"])


def test_more_refuses_a_function_that_has_changed():
    centre = np.zeros(1)
    posterior = gibbs(lambda x: -((x - centre[0]) ** 2), {"x": 0}, 200, rng=1)
    centre[0] = 5.0
    with pytest.raises(ValueError, match="changed"):
        posterior.more(10)


def opaque(p, k):
    return float(f"{np.log(p) @ [1, 2, 3] - k:.17g}")


def test_a_model_that_cannot_be_traced_is_called_back():
    options = {"domain": {"p": "simplex", "k": (0, 3)}, "discrete": "k", "rng": 1, "warmup": 100}
    with pytest.warns(UserWarning, match="cannot be traced, since .* ms a sweep"):
        posterior = gibbs(opaque, {"p": np.ones(3) / 3, "k": 0}, 200, **options)
    posterior = pickle.loads(pickle.dumps(posterior)).more(300)
    assert "calling the function back" in posterior.steps["p"]
    assert_mean(posterior["p"][..., 2], 4 / 9)
    assert_mean(posterior["k"], np.arange(4) @ special.softmax(-np.arange(4.0)))


def test_a_wrong_rule_is_noticed_along_the_chain(monkeypatch):
    monkeypatch.setitem(RULES, "arctan", lambda x: 0.0 * x)  # which is right at the start
    monkeypatch.setattr("fastars._trace.library.KNOWN", {})
    with pytest.warns(UserWarning, match="acts differently"):
        posterior = gibbs(lambda x: 3 * np.arctan(x) - x * x / 2, {"x": 0}, 500, rng=1)
    grid = np.linspace(-9, 9, 999)
    assert_mean(posterior["x"], grid @ special.softmax(3 * np.arctan(grid) - grid**2 / 2))


@pytest.mark.parametrize(
    ("logpdf", "options", "error", "message"),
    [
        (lambda a, sd: 0.0, {}, TypeError, "unexpected keyword argument 's'"),
        (lambda a, s, y: 0.0, {}, TypeError, "missing .*'y'"),
        (lambda a, s: 0.0, {"domain": {"sd": POSITIVE}}, ValueError, "domain names 'sd'"),
        (lambda a, s: 0.0, {"domain": {"a": ([0, 0], inf)}}, ValueError, r"bound of a has the shape \(2,\)"),
        (lambda a, s: 0.0, {"domain": {"a": ([-1, 0, -1], inf)}}, ValueError, r"a\[1\]: start must be strictly inside"),
        (lambda a, s: 0.0, {"keep": "b"}, ValueError, "keep names 'b'"),
        (lambda a, s: np.log(a[2]) - s * s, {}, fastars.DensityValueError, r"a\[2\]: logpdf is -inf at the start"),
        (lambda a, s: -(a[0] ** 2) - a[2] ** 2 - s * s, {}, fastars.ImproperDensityError, r"a\[1\]: "),
        (lambda a, s: -((a[0] + s) ** 2) - a[1:] @ a[1:], {}, fastars.ImproperDensityError, r"along a\[0\], s"),
        (lambda a, s: -a @ a - np.logaddexp(0, s), {}, fastars.ImproperDensityError, "s: "),
        (
            lambda a, s: -a @ a + np.log(s) * 0.1 - s if s > 0.5 else nan,
            {},
            fastars.DensityValueError,
            "s: logpdf is nan",
        ),
        (lambda a, s: -a @ a - ((s - 1) * 1e15) ** 2, {}, fastars.SamplingError, "of s near .* too narrow"),
    ],
)
def test_a_fault_names_the_parameter(logpdf, options, error, message):
    with pytest.raises(error, match=message):
        gibbs(logpdf, {"a": np.zeros(3), "s": 1}, 100, rng=1, **options)


def test_a_warning_about_mixing_names_the_parameter():
    starts = [{"a": [0, side]} for side in (-1e4, 1e4)]
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        gibbs(lambda a: -(a[0] ** 2) - (abs(a[1]) - 1e4) ** 2, starts, 500, chains=2, rng=1)
    assert [each.category for each in seen] == [RuntimeWarning] and "disagree on a[1]" in str(seen[0].message)


def test_a_density_in_place_of_its_logarithm_gets_a_warning():
    with pytest.raises(UserWarning, match=r"Pass \.logpdf"):
        gibbs(stats.multivariate_normal([0, 0]).pdf, [0, 0], 100, domain=(-3, 3), rng=1)


def test_a_step_that_rounds_onto_a_pole_at_the_bound():
    x = gibbs(lambda x: -0.7 * np.log(1 - x), {"x": 0.5}, 1_000_000, domain={"x": (0, 1)}, rng=0)["x"]
    assert x.max() < 1
    assert_mean((1 - x) ** 0.3, 0.5)


def test_a_label_that_switches_a_rate_off():
    """Given the rate, a zero count comes from the off state with a known chance."""
    counts, rates = np.array([0, 0, 0, 0, 2, 3, 1, 0]), np.linspace(0.001, 15, 5_000)

    def logpdf(z, rate):
        return stats.poisson.logpmf(counts, rate * z).sum() - rate

    found = gibbs(
        logpdf, {"z": np.ones(8), "rate": 1}, 5_000, domain={"z": (0, 1), "rate": POSITIVE}, discrete="z", rng=1
    )
    masses = np.prod(stats.poisson.pmf(counts, rates[:, None]) + (counts == 0), axis=1) * np.exp(-rates)
    assert_mean(found["rate"], np.average(rates, weights=masses))
    assert_mean(found["z"][..., 0], np.average(special.expit(-rates), weights=masses))


@pytest.mark.parametrize("start", [{"b": 0}, {"b": 0, "a": 0}])
def test_separated_data_are_improper(start):
    def logpdf(b, a=0.0):
        return stats.bernoulli.logpmf(X > 0, special.expit(a + b * X)).sum()

    with pytest.raises(fastars.ImproperDensityError, match=r"chain \d, .*b"):
        gibbs(logpdf, start, 500, rng=1)


def test_a_label_beyond_its_table():
    with pytest.raises(IndexError, match="At z = 2"):
        gibbs(lambda z: X[:2][z], {"z": 0}, 100, domain={"z": (0, 2)}, discrete="z", rng=1)


def test_many_rows_and_few_coordinates_take_independence_steps():
    x = np.random.default_rng(1).normal(size=600)
    counts = np.random.default_rng(2).poisson(0.05 * np.exp(x))

    def logpdf(rate, b, c):
        return stats.poisson.logpmf(counts, rate * np.exp(b * x + c * np.sin(x))).sum()

    start, domain = {"rate": 1, "b": 0, "c": 0}, {"rate": POSITIVE}
    found = gibbs(logpdf, start, 1_000, domain=domain, rng=1)
    assert "independence steps" in found.steps["b"]
    assert found.log_density[2, 7] == pytest.approx(logpdf(**{name: each[2, 7] for name, each in found.items()}))
    np.testing.assert_array_equal(found["b"], gibbs(logpdf, start, 1_000, domain=domain, rng=1, workers=2)["b"])
    longer = pickle.loads(pickle.dumps(found)).more(9_000)
    assert longer.steps == found.steps

    b, c = (each.reshape(-1, 1) for each in np.meshgrid(np.linspace(-1.5, 3, 90), np.linspace(-3, 4, 90)))
    exposures = np.exp(b * x + c * np.sin(x)).sum(axis=1)  # given b and c, the rate is gamma
    masses = special.softmax((b * x + c * np.sin(x)) @ counts - (counts.sum() + 1) * np.log(exposures))
    for name, values in {"rate": (counts.sum() + 1) / exposures, "b": b.ravel(), "c": c.ravel()}.items():
        assert_mean(longer[name], masses @ values)


def test_rows_with_no_exposure():
    exposure, counts = np.array([0.0, 2, 0, 1, 3]), np.array([0, 4, 0, 1, 2])
    found = gibbs(
        lambda r: stats.poisson.logpmf(counts, r * exposure).sum(), {"r": 1}, 5_000, domain={"r": POSITIVE}, rng=1
    )
    assert_mean(found["r"], 8 / 6)


def test_missing_values_are_written_into_a_copy_of_the_data():
    x, gaps = np.linspace(-1, 1, 600), np.arange(600) % 200 == 0

    def logpdf(unseen):
        filled = x.copy()
        filled[gaps] = unseen
        return normal(x, filled).sum() + normal(unseen).sum()

    assert_mean(gibbs(logpdf, {"unseen": np.zeros(3)}, 2_000, rng=1)["unseen"][..., 0], -0.5)


def test_a_nan_of_the_trace_is_not_blamed_on_the_function(monkeypatch):
    monkeypatch.setitem(RULES, "cosh", lambda k: RULES["where"](k > 1, nan, 1.0))
    monkeypatch.setattr("fastars._trace.library.KNOWN", {})
    with pytest.warns(UserWarning, match="its trace is NaN for a value of k"):
        found = gibbs(lambda k: -np.cosh(k), {"k": 0}, 2_000, domain={"k": (0, 2)}, discrete="k", rng=1)
    assert_mean(found["k"], special.softmax(-np.cosh([0, 1, 2])) @ [0, 1, 2])


def test_a_model_that_handles_the_nan_of_an_integer_over_zero():
    def logpdf(k, y):
        return -k * k / 2 - (y - 5) ** 2 / 2 + np.where(np.isnan(k / y), 1.0, 0.0) + np.nan_to_num(k / y) * 0 + k

    posterior = gibbs(logpdf, {"k": 1, "y": 0.5}, 4_000, discrete=["k"], rng=1)
    assert_mean(posterior["k"], 1.0)
    assert_mean(posterior["y"], 5.0)
