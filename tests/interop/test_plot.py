import copy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import fastars

from .. import densities as d

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("name", d.SAMPLERS)
def test_histogram_and_curves_share_a_scale(name, log):
    make, cdf = d.SAMPLERS[name]
    if name == "AutoSampler":  # no histogram follows a pole
        make, cdf = lambda rng: fastars.AutoSampler(d.mixture, rng=rng), d.mixture_cdf
    sampler = make(1)
    untouched = copy.copy(sampler)
    ax = sampler.plot(log=log, samples=make(2).rvs(400_000))
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    missing = {"ARMS": {"squeeze"}, "RejectionSampler": {"squeeze", "points"}}.get(name, set())
    assert labels == {"density", "envelope", "squeeze", "points", "samples"} - missing
    assert 0.99 < np.diff(cdf(np.array(ax.get_xlim())))[0] < 0.99999

    heights, edges, _ = ax.patches[0].get_data()
    line = np.interp((edges[1:] + edges[:-1]) / 2, *curves(ax)["density"])
    heights, line = (np.exp(heights), np.exp(line)) if log else (heights, line)
    np.testing.assert_allclose(heights, line, atol=0.04 * line.max())
    np.testing.assert_array_equal(sampler.rvs(10), untouched.rvs(10))


@pytest.mark.parametrize(
    ("args", "exact"),
    [(d.member(d.STUDENT, 1, 5, 2), stats.cauchy(5, 2)), (d.member(d.POWER, 2, 1, 1e-9, 1e6), stats.norm(1, 1e-9))],
)
def test_the_range_follows_the_mass(args, exact):
    _, given = plt.subplots()
    assert fastars.TDR(d.value, args=args).plot(given) is given
    x, density = curves(given)["density"]
    assert x[-1] - x[0] < 40 * np.diff(exact.ppf([0.25, 0.75]))[0]
    np.testing.assert_allclose(density, exact.pdf(x), rtol=0.01)


def test_a_small_distant_mode_is_in_the_picture():
    def convex(x):
        return np.logaddexp(0, 30 * x - 450 + np.log(0.02))

    left, right = fastars.ConcaveConvexARS(lambda x: -x * x / 2, convex, tail_slopes=(0, 30)).plot().get_xlim()
    assert -6 < left < -3 and 32 < right < 36


@pytest.mark.parametrize("name", d.SAMPLERS)
def test_progress_shows_a_bar_and_changes_no_draws(name, capsys):
    make = d.SAMPLERS[name][0]
    np.testing.assert_array_equal(make(1).rvs(200_000, progress=True, workers=2), make(1).rvs(200_000))
    assert "200k/200k" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("module", "use", "line"),
    [
        ("matplotlib.pyplot", lambda sampler: sampler.plot(), "pip install matplotlib"),
        ("tqdm.auto", lambda sampler: sampler.rvs(progress=True), "pip install tqdm"),
        ("dask.array", lambda sampler: sampler.to_dask(1), r'pip install "dask\[array\]"'),
    ],
)
def test_a_missing_extra_gives_the_install_line(monkeypatch, module, use, line):
    sampler = fastars.ARS(d.normal)
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=line):
        patch.setitem(sys.modules, module, None)
        use(sampler)


def test_a_pole_leaves_the_rest_readable():
    make, cdf = d.SAMPLERS["AutoSampler"]
    ax = make(1).plot()
    x, density = curves(ax)["density"]
    assert np.diff(cdf(np.array(ax.get_xlim())))[0] > 0.95
    assert density[x > 1].max() > 0.02 * ax.get_ylim()[1]
