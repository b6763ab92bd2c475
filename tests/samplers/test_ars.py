import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows, assert_rate

CUBIC = d.member(d.POWER, 3)


def build(name, hull, targets=d.LOG_CONCAVE, **options):
    target = targets[name]
    logpdf, dlogpdf = (d.value, "numeric") if hull == "numeric" else (d.FUNCTION[hull], None)
    return fastars.ARS(logpdf, dlogpdf, args=target.args, domain=target.domain, start=target.start, **options)


@pytest.mark.parametrize(("name", "hull"), d.hulls(d.LOG_CONCAVE) + [(name, "numeric") for name in d.LOG_CONCAVE])
def test_hard_densities(name, hull):
    target, sampler = d.LOG_CONCAVE[name], build(name, hull, rng=1)
    draws = np.concatenate([sampler.rvs(200), sampler.rvs(200_000)])
    assert target.domain[0] < draws.min() and draws.max() < target.domain[1]
    assert_follows(draws, target.outcome)
    assert sampler.stats.acceptance_rate > 0.99


@pytest.mark.parametrize(("name", "hull"), d.hulls(d.UNUSABLE))
def test_unusable_densities_get_their_error(name, hull):
    with pytest.raises(fastars.SamplingError) as caught:
        build(name, hull, d.UNUSABLE, rng=1).rvs(100_000)
    assert type(caught.value) is d.UNUSABLE[name].outcome


@pytest.mark.parametrize("factor", [0.0, -1.0, 0.9, 1.1, 2.0])
def test_wrong_slope(factor):
    with pytest.raises(fastars.ConcavityError, match="slope is wrong"):
        fastars.ARS(d.family, args=d.member(d.FLAWED, factor, 0, 0), rng=1).rvs(10_000)


def test_messages_give_the_point_and_a_way_out():
    with pytest.raises(fastars.DensityValueError, match=r"logpdf\(-2.0\) is nan.*domain="):
        fastars.ARS(d.value, args=d.member(d.GAMMA, 2), start=(3, -2))
    with pytest.raises(fastars.ConcavityError, match=r"logpdf\(0.0\) = 0.69.*fastars\.sample.*choosing.md"):
        fastars.ARS(d.value, args=d.member(d.BUMPS, 3), start=(-3, 0, 3))
    with pytest.raises(fastars.DensityValueError, match=r"slope of logpdf at 1.0 is nan"):
        fastars.ARS(lambda x: -x * x, lambda x: math.nan, start=(1, 2))


@pytest.fixture
def worked():
    return fastars.ARS(d.value, d.slope, args=CUBIC, start=(1, -1, 0, 0), adapt=False, rng=1)


def test_worked_example_hull(worked):
    x = np.linspace(-3, 3, 601)
    np.testing.assert_array_equal(worked.points, [-1, 0, 1])
    np.testing.assert_allclose(worked.log_envelope(x), np.minimum(0, 2 / 3 - abs(x)), atol=1e-14)
    np.testing.assert_allclose(worked.log_squeeze(x), np.where(abs(x) <= 1, -abs(x) / 3, -np.inf), atol=1e-14)
    np.testing.assert_allclose(worked.envelope_cdf([-np.inf, -2 / 3, 2 / 3, np.inf]), [0, 0.3, 0.7, 1], atol=1e-14)
    np.testing.assert_allclose(worked.envelope_ppf([0, 0.3, 0.7, 1]), [-np.inf, -2 / 3, 2 / 3, np.inf])
    np.testing.assert_allclose(worked.envelope_ppf(worked.envelope_cdf(x)), x, atol=1e-12)
    np.testing.assert_allclose(np.exp(worked.log_normalizer), [6 * (1 - math.exp(-1 / 3)), 10 / 3], rtol=1e-12)


def test_worked_example_rates_and_moment(worked):
    draws = worked.rvs(2_000_000, workers=2)
    record = worked.stats
    assert_rate(record.accepted, record.proposals, 0.772740)
    assert_rate(record.squeezed, record.proposals, 0.510244)
    assert 0 <= record.evaluations - (3 + record.proposals - record.squeezed) <= 60  # the look beyond the hull
    assert stats.ttest_1samp(draws**2, 3 ** (2 / 3) / math.gamma(1 / 3)).pvalue > 1e-6
    np.testing.assert_array_equal(worked.points, [-1, 0, 1])


def test_chord_hull_is_the_textbook_one():
    sampler = fastars.ARS(lambda x: -x * x / 2, start=(-1, 0, 1), adapt=False)
    x = np.array([-2, -0.9, -0.2, 0.4, 0.99, 3])
    np.testing.assert_allclose(sampler.log_envelope(x), np.where(abs(x) < 1, 1, -1) * abs(x) / 2, atol=1e-14)


def test_numeric_slopes_come_close_to_tangents(worked):
    numeric = fastars.ARS(d.value, "numeric", args=CUBIC, start=(-1, 0, 1), adapt=False)
    assert 0 < numeric.log_normalizer[1] - worked.log_normalizer[1] < 1e-4


def test_fixed_hull_that_is_open():
    with pytest.raises(fastars.ImproperDensityError, match="adapt=False"):
        fastars.ARS(d.normal, start=(1, 2), adapt=False)


def test_fixed_hull_without_starts_finds_one():
    sampler = fastars.ARS(d.normal, adapt=False, rng=1)
    points = sampler.points
    assert_follows(sampler.rvs(100_000), special.ndtr)
    np.testing.assert_array_equal(sampler.points, points)


def test_hopeless_fixed_hull_stalls():
    with pytest.raises(fastars.SamplingError, match="too loose"):
        fastars.ARS(d.normal, start=(-30, 30), adapt=False, rng=1).rvs()


def test_queries_keep_shape_and_edges():
    sampler = fastars.ARS(d.normal, domain=(0, 2))
    assert type(sampler.log_envelope(1)) is float
    assert sampler.log_squeeze(np.ones((2, 3))).shape == (2, 3)
    np.testing.assert_array_equal(sampler.log_envelope([-1, 3, np.nan]), [-np.inf, -np.inf, np.nan])
    np.testing.assert_array_equal(sampler.envelope_ppf([-0.1, 0, 1, 1.1]), [np.nan, 0, 2, np.nan])


def test_log_normalizer_closes_in():
    sampler = fastars.ARS(d.normal, rng=1)
    sampler.rvs(1_000_000)
    lower, upper = sampler.log_normalizer
    assert lower < math.log(2 * math.pi) / 2 < upper < lower + 2e-4


@pytest.mark.parametrize("size", [1, 100, 5_000])
def test_first_draws_of_new_samplers(size):
    rng = np.random.default_rng(1)
    draws = [fastars.ARS(d.normal, start=(-0.3, 3), rng=rng).rvs(size)[0] for _ in range(5_000)]
    assert_follows(draws, special.ndtr)


def test_many_small_calls():
    sampler = fastars.ARS(d.normal, rng=1)
    assert_follows(np.concatenate([sampler.rvs(size % 150) for size in range(3_000)]), special.ndtr)
    assert sampler.stats.evaluations < 400 + 60  # the look beyond the hull


@pytest.mark.parametrize(("size", "most"), [(1_000, 45), (1_000_000, 500)])
def test_evaluations_are_few_and_counted(size, most):
    calls = []
    sampler = fastars.ARS(lambda x: calls.append(x) or (-x * x / 2, -x), rng=1)
    sampler.rvs(size)
    assert sampler.stats.evaluations == len(calls) <= most
    assert sampler.stats.accepted == size


@pytest.mark.parametrize("dlogpdf", [None, "numeric"])
@pytest.mark.parametrize("start", [None, 2.0, (2.0, 3.0)])
def test_never_evaluates_on_or_outside_a_bound(dlogpdf, start):
    seen = []
    fastars.sample(lambda x: seen.append(x) or -1e6 * x, 100_000, dlogpdf=dlogpdf, domain=(2, 3), start=start, rng=1)
    assert min(seen) > 2 and max(seen) < 3


def test_python_and_jitted_densities_give_the_same_draws():
    np.testing.assert_array_equal(
        fastars.sample(d.normal, 50_000, rng=1), fastars.sample(d.normal.py_func, 50_000, rng=1)
    )


def test_scipy_logpdf():
    gamma = stats.gamma(3)
    assert_follows(fastars.sample(gamma.logpdf, 100_000, rng=1), gamma.cdf)


def test_plain_function_sees_its_current_globals():
    place = {"mean": 0.0}
    logpdf = lambda x: -((x - place["mean"]) ** 2) / 2  # noqa: E731
    fastars.sample(logpdf, 10, rng=1)
    place["mean"] = 100.0
    assert fastars.sample(logpdf, 10, rng=1).min() > 90


def test_new_values_of_args_do_not_compile():
    fastars.sample(d.shifted, args=(0.0, 1.0))
    before = len(d.shifted.signatures)
    assert fastars.sample(d.shifted, args=(50.0, 2.0)) > 30
    assert len(d.shifted.signatures) == before


def test_density_by_quadrature():
    def logpdf(x):  # a normal convolved with a Laplace density, integrated loosely
        parts = (integrate.quad(lambda t: math.exp(-((x - t) ** 2) / 2 - abs(t)), *part, epsabs=0, epsrel=1e-7)[0]
                 for part in [(-np.inf, 0), (0, np.inf)])  # fmt: skip
        total = sum(parts)
        return math.log(total) if total else -np.inf

    def cdf(x):
        return special.ndtr(x) + (np.exp(0.5 + x) * special.ndtr(-x - 1) - np.exp(0.5 - x) * special.ndtr(x - 1)) / 2

    assert_follows(fastars.sample(logpdf, 1_000_000, rng=1), cdf)


@pytest.mark.parametrize("dlogpdf", [None, "numeric", lambda x: -np.sign(x)])
def test_noise_of_the_documented_size_is_tolerated(dlogpdf):
    noise = np.random.default_rng(1)
    sampler = fastars.ARS(lambda x: -abs(x) + noise.uniform(-1e-6, 1e-6), dlogpdf, rng=1)
    assert_follows(sampler.rvs(2_000_000), stats.laplace.cdf)


@pytest.mark.parametrize("hull", ["tangents", "chords"])
@pytest.mark.parametrize(("max_points", "rate"), [(3, 0.3), (5, 0.65), (16, 0.95), (50, 0.99)])
def test_full_hull_stays_exact_and_efficient(hull, max_points, rate):
    sampler = build("far and narrow", hull, max_points=max_points, rng=1)
    draws = np.concatenate([sampler.rvs(250), sampler.rvs(1_000_000)])
    assert_follows(draws, d.LOG_CONCAVE["far and narrow"].outcome)
    assert sampler.points.size == max_points
    assert sampler.stats.acceptance_rate > rate


def test_stats_and_repr():
    sampler = fastars.ARS(d.normal, rng=1)
    assert math.isnan(sampler.stats.acceptance_rate)
    sampler.rvs(1_500)
    record = sampler.stats
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.accepted = 0
    assert record.squeeze_rate == record.squeezed / record.proposals <= record.acceptance_rate
    assert all(part in repr(sampler) for part in ("ARS", "normal", "tangents", "1,500 draws"))
