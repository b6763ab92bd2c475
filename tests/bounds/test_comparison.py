"""Holding the graph to the user's own function."""

import math
from math import inf

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars._trace import library
from fastars._trace.registry import RULES

from .. import generated
from ..oracle import assert_follows, assert_masses


def drawn_or_refused(logpdf, draws, **options):
    try:
        sampler = fastars.AutoSampler(logpdf, rng=1, **options)
        return sampler, sampler.rvs(draws)
    except fastars.SamplingError:
        return None, None


@pytest.mark.parametrize("shift", [-inf, -3.0, -0.3, 0.3])
@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])  # the second takes no arrays
@pytest.mark.parametrize(
    ("share", "draws", "by_length"), [(0.01, 10_000, False), (0.01, 10_000, True), (0.001, 10_000_000, False)]
)
def test_a_rule_that_is_wrong_on_a_stretch_is_never_called_proved(monkeypatch, root, shift, share, draws, by_length):
    monkeypatch.setattr(library, "KNOWN", {})
    for level in (0.013, 0.31, 0.5, 0.77, 0.985 - share):
        edges = -4 + 8 * np.array([level, level + share]) if by_length else special.ndtri([level, level + share])
        wrong = lambda x, edges=edges: x * x + np.where((edges[0] < x) & (x < edges[1]), -2 * shift, 0.0)  # noqa: E731
        monkeypatch.setitem(RULES, "square", wrong)
        library.KNOWN.clear()
        sampler, x = drawn_or_refused(lambda x: -np.square(x) / 2 + 0 * root(x + 5), draws, domain=(-4, 4))
        if sampler:
            assert sampler.proved is None
            assert_follows(x[:200_000], stats.truncnorm(-4, 4).cdf)


@pytest.mark.parametrize(
    "logpdf",
    [
        lambda x: np.log(stats.norm.pdf(x) + 1e-12),
        lambda x: math.log(max(math.exp(-x * x / 2), 1e-300)),
        lambda x: np.log(np.clip(np.exp(-x * x / 2), 1e-15, None)),
    ],
)
def test_a_floor_gives_the_draws_that_were_meant(logpdf):
    assert_follows(fastars.sample(logpdf, 100_000, rng=1), special.ndtr)


def test_a_floor_that_may_be_meant_is_named():
    with pytest.raises(fastars.ImproperDensityError, match=r"floor may be 0\.001"):
        fastars.sample(lambda x: np.log(stats.norm.pdf(x) + 1e-3))
    x = fastars.sample(lambda x: np.log(stats.norm.pdf(x) + 1e-3), 100_000, domain=(-500, 500), rng=1)
    assert_follows(x, lambda x: (special.ndtr(x) + (x + 500) / 1000) / 2)


def test_a_gap_in_a_function_that_was_not_read_is_found():
    counts = [3, 3, 0, 3, 3, 3]
    with pytest.raises(fastars.ConcavityError), np.errstate(divide="ignore"):
        fastars.sample(lambda x: np.log(counts[int(f"{x:.9f}"[0])]), 100, domain=(0, 5.9), rng=1)


def test_a_lookup_finds_its_key():
    weights = {0: 1.0, 1: 5.0, 3: 2.0}
    k = fastars.sample(lambda k: math.log(weights.get(k, 0.5)), 20_000, domain=(0, 3), discrete=True, rng=1)
    assert_masses(k, lambda k: np.array([0, 1, 6, 6.5, 8.5])[k + 1] / 8.5)


MEAN = 0.0


def test_a_jitted_function_keeps_the_globals_that_it_was_compiled_with(monkeypatch):
    logpdf = njit(lambda x: -((x - MEAN) ** 2) / 2)
    logpdf(0.0)
    monkeypatch.setitem(globals(), "MEAN", 0.01)
    sampler = fastars.AutoSampler(logpdf, rng=1)
    assert_follows(sampler.rvs(2_000_000), special.ndtr)
    assert sampler.proved


def test_a_wrong_argument_costs_no_random_number():
    rng = np.random.default_rng(1)
    for call in (
        lambda: fastars.draw_each(lambda x: -x * x, (), domain=([0, 2], 1), rng=rng),
        lambda: fastars.draw_each(lambda x: -x * x, (), scale=-1, rng=rng),
        lambda: fastars.arms_step(lambda x: -x * x, rng, 5.0, domain=(0, 1)),
        lambda: fastars.sample(lambda x: -x * x, -1, rng=rng),
    ):
        with pytest.raises(ValueError):
            call()
    assert rng.random() == np.random.default_rng(1).random()


def test_advice_does_not_ask_for_the_domain_that_was_passed():
    with pytest.raises(fastars.DensityValueError, match="inside the domain"):
        fastars.sample(lambda x: np.sqrt(x) - x, domain=(-1, 5))


def test_generated_formulas():
    assert [
        fault
        for fault in map(generated.fault, [*range(200), 3689, 4106, 5817, 6166, 9143, 16303, 16474, 29052, 93618])
        if fault
    ] == []
