"""Every Python block of the manual, every docstring example, and every example program."""

import doctest
import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import fastars
from examples import abilities, compton, horseshoe, joint, logistic, muon, pump, seeds, waiting

from .oracle import ALARM, assert_follows

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
plt.switch_backend("Agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", fastars.__all__)
def test_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(fastars, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def run_main(monkeypatch, capsys, main, *arguments):
    monkeypatch.setattr(sys, "argv", ["example", *map(str, arguments)])
    main()
    return capsys.readouterr().out


def table(output):
    rows = (line.split() for line in output.splitlines()[2:])
    return {name: [float(number) for number in numbers] for name, *numbers in rows}


def test_demo(monkeypatch, capsys):
    output = run_main(monkeypatch, capsys, lambda: runpy.run_path(ROOT / "examples" / "demo.py"))
    estimate, error, exact = map(float, re.findall(r"0\.\d{6}", output))
    assert exact == 0.776458 and abs(estimate - exact) < 5 * error


@pytest.mark.long
def test_logistic(monkeypatch, capsys):
    output = run_main(monkeypatch, capsys, logistic.main, "--sweeps", 300)
    assert all(abs(mean - truth) < 5 * sd for mean, sd, truth in table(output).values())


def assert_mean(chain, exact):
    """By batch means, which allow for the chain's dependence."""
    assert stats.ttest_1samp(chain[2_000:].reshape(50, -1).mean(axis=1), exact).pvalue > ALARM


def test_pump_against_quadrature():
    rng = np.random.default_rng(1)
    x, t = pump.load(None, rng)
    chain = pump.gibbs(x, t, 202_000, rng, fastars.workspace())
    alpha, beta = np.exp(np.meshgrid(np.linspace(-5, 3, 500), np.linspace(-12, 4, 500)))
    log_mass = np.log(alpha) - alpha + 0.1 * np.log(beta) - beta  # with each theta integrated out
    for count, time in zip(x, t, strict=True):
        log_mass += special.gammaln(alpha + count) - special.gammaln(alpha)
        log_mass += alpha * np.log(beta) - (alpha + count) * np.log(beta + time)
    for k, grid in enumerate((alpha, beta)):
        assert_mean(chain[:, k], np.average(grid, weights=np.exp(log_mass - log_mass.max())))


@pytest.mark.long
def test_horseshoe_against_quadrature():
    """With two coefficients integrated out, the posterior has three dimensions."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(6, 2))
    y = x @ [1.5, 0.0] + rng.normal(size=6)
    chain = horseshoe.gibbs(x, y, 402_000, rng)
    logs = np.stack(np.meshgrid(*[np.linspace(-14, 14, 85)] * 3), -1).reshape(-1, 3)  # of two lambdas and tau
    variances = np.exp(2 * (logs[:, :2] + logs[:, 2:]))
    precision = x.T @ x + np.eye(2) / variances[:, None]
    means = np.linalg.solve(precision, np.broadcast_to(x.T @ y, variances.shape)[..., None])[..., 0]
    log_mass = (means @ (x.T @ y) - np.linalg.slogdet(precision)[1] - np.log(variances).sum(1)) / 2
    weights = np.exp(log_mass - log_mass.max()) / np.cosh(logs).prod(1)
    for k, values in enumerate((*means.T, logs[:, 2])):
        assert_mean(chain[:, k], np.average(values, weights=weights))


def test_the_queue_against_its_formula():
    assert stats.ttest_1samp(waiting.simulate(2e6, 16, 1), waiting.exact_wait()).pvalue > ALARM


@pytest.mark.parametrize(("example", "option"), [(horseshoe, "--sweeps"), (waiting, "--duration")])
def test_examples_report(monkeypatch, capsys, example, option):
    assert "mean" in run_main(monkeypatch, capsys, example.main, option, 500)


@pytest.mark.long
def test_seeds_against_quadrature():
    """With the intercept alone, the posterior has two dimensions once each effect is integrated out."""
    rng = np.random.default_rng(1)
    design, r, n = seeds.load(None, rng)
    chain, evaluations = seeds.gibbs(design[:1].copy(), r, n, 52_000, rng)
    alpha, sigma = np.meshgrid(np.linspace(-1.5, 1.5, 90), np.exp(np.linspace(-2, 1, 90)))
    z = np.linspace(-7, 7, 201)
    eta = alpha[..., None] + sigma[..., None] * z
    log_mass, softplus = -0.002 * np.log(sigma) - 0.001 / sigma**2, np.logaddexp(0, eta)
    for successes, trials in zip(r, n, strict=True):
        log_mass += special.logsumexp(successes * eta - trials * softplus - z * z / 2, axis=-1)
    for k, grid in enumerate((alpha, sigma)):
        assert_mean(chain[:, k], np.average(grid, weights=np.exp(log_mass - log_mass.max())))
    assert evaluations < 3.4


@pytest.mark.parametrize(
    ("example", "data"),
    [
        (pump, {"x": [3, 0, 9], "t": [1.5, 2, 30], "N": 3}),
        (seeds, {"r": [1, 5, 3, 2, 4], "n": [4, 9, 9, 5, 7], "x1": [0, 0, 1, 1, 1], "x2": [0, 1, 0, 1, 1]}),
    ],
)
def test_examples_read_a_data_file(monkeypatch, capsys, tmp_path, example, data):
    path = tmp_path / "data.json"
    path.write_text(json.dumps({"data": data}), encoding="utf-8-sig")
    output = run_main(monkeypatch, capsys, example.main, "--data", path, "--sweeps", 500)
    assert len(table(output)) == 5
    path.write_text("{}")
    with pytest.raises(SystemExit):
        run_main(monkeypatch, capsys, example.main, "--data", path)
    assert "cannot read" in capsys.readouterr().err


def test_compton_scattering_against_quadrature():
    """The mean energy after two collisions."""
    cosines, weights = np.polynomial.legendre.leggauss(200)

    def step(energy):
        after = energy[..., None] / (1 + energy[..., None] * (1 - cosines))
        ratio = after / energy[..., None]
        masses = weights * ratio**2 * (ratio + 1 / ratio - (1 - cosines**2))
        return after, masses / masses.sum(-1, keepdims=True)

    first, chances = step(np.array(4.0))
    second, further = step(first)
    stream = fastars.FamilySampler(compton.klein_nishina, domain=(-1, 1), rng=1).stream()
    energies = compton.energies_after(stream, 4.0, 2, 400_000)
    assert stats.ttest_1samp(energies, chances @ (second * further).sum(-1)).pvalue > ALARM


@pytest.mark.parametrize(
    ("main", "arguments"),
    [
        (abilities.main, ("--examinees", 500)),
        (muon.main, ("--decays", 9_000)),
        (compton.main, ("--photons", 2_000)),
        (joint.main, ("pump", "--draws", 2_000)),
    ],
)
def test_examples_with_options(monkeypatch, capsys, main, arguments):
    assert "mean" in run_main(monkeypatch, capsys, main, *arguments)


def test_plausible_values_against_quadrature():
    data = abilities.simulate(5_000, 12, np.random.default_rng(1))
    values = fastars.draw_each(abilities.logpdf, np.arange(5_000), shared=data, rng=1)
    grid, masses = abilities.by_quadrature(*data)
    below = [np.interp(x, grid + 0.01, mass.cumsum()) for x, mass in zip(values, masses, strict=True)]
    assert_follows(np.clip(below, 0, 1), lambda u: u)


def test_muon_decay_against_its_closed_form():
    x, cosine = muon.decays(500_000, 0.8).T
    tilt = 0.8 * (1 - 2 * x) / (3 - 2 * x)
    assert_follows(x, lambda x: x**3 * (2 - x))
    assert_follows(cosine, lambda c: (c + 1) / 2 + tilt * (c * c - 1) / 4)
