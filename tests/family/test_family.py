"""One draw for each row, each put through its own row's distribution function."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from math import inf, nan, pi

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars
from fastars import FamilySampler, draw_each
from fastars._family.routes import boxes
from fastars._family.routes.alone import draw_alone
from fastars._trace.registry import RULES

from ..oracle import assert_follows, assert_masses

pytestmark = pytest.mark.filterwarnings("error")
LINE, POSITIVE = (-inf, inf), (0, inf)


def spread(rng, n, low, high):
    return low * (high / low) ** rng.random(n)


def student(x, v):
    return -(v + 1) / 2 * np.log1p(x * x / v)


@njit
def weibull(x, c, scale):
    return (c - 1) * math.log(x) - (x / scale) ** c


def steps(x, edge, ratio):
    return np.log(ratio) if x < edge else 0.0


def truncated(law):
    return lambda x, a, low, high: (law.sf(low, a) - law.sf(x, a)) / (law.sf(low, a) - law.sf(high, a))


# The function, the ranges of its parameters, the domain (None for the last two) and the distribution function.
FAMILIES = {
    "t": (student, [(0.4, 80)], LINE, stats.t.cdf),
    "a pole, jitted": (weibull, [(0.3, 6), (1e-9, 1e9)], POSITIVE, lambda x, c, s: stats.weibull_min.cdf(x, c, 0, s)),
    "two poles": (stats.beta.logpdf, [(0.5, 40), (0.5, 40)], (0, 1), stats.beta.cdf),
    "moved and scaled": (stats.cauchy.logpdf, [(1, 1e4), (1e-3, 1e3)], LINE, stats.cauchy.cdf),
    "a scale of either sign": (
        lambda x, a: -np.log1p(((a - 1) * x) ** 2),
        [(0.1, 9)],
        LINE,
        lambda x, a: stats.cauchy.cdf(abs(a - 1) * x),
    ),
    "a far mode": (
        lambda x, m, w: np.log(np.exp(-x * x / 2) + w * np.exp(-((x - m) ** 2) / 2)),
        [(3, 25), (1e-2, 10)],
        LINE,
        lambda x, m, w: (special.ndtr(x) + w * special.ndtr(x - m)) / (1 + w),
    ),
    "a moving jump": (
        steps,
        [(0.05, 0.9), (0.1, 10)],
        (0, 1),
        lambda x, e, r: (x + (r - 1) * np.minimum(x, e)) / (1 + (r - 1) * e),
    ),
    "a moving support": (
        lambda x, a, m: stats.pareto.logpdf(x, a, scale=m),
        [(0.5, 5), (0.1, 100)],
        LINE,
        lambda x, a, m: 1 - (m / x) ** a,
    ),
    "a moving pole": (
        lambda x, m: -np.log(abs(x - m)) / 3,
        [(0.1, 0.9)],
        (0, 1),
        lambda x, m: (m ** (2 / 3) + np.sign(x - m) * abs(x - m) ** (2 / 3)) / (m ** (2 / 3) + (1 - m) ** (2 / 3)),
    ),
    "a circle": (
        lambda x, m, k: k * np.cos(x - m),
        [(0.1, 3), (0.2, 30)],
        (-pi, pi),
        lambda x, m, k: stats.vonmises.cdf(x - m, k) - stats.vonmises.cdf(-pi - m, k),
    ),
    "own bounds, far in a tail": (
        lambda x, v, *_: student(x, v),
        [(1, 9), (0.1, 1e5), (2e5, 1e7)],
        None,
        truncated(stats.t),
    ),
    "own bounds, close together": (
        lambda x, v, *_: student(x, v),
        [(1, 9), (1, 1.001), (1.002, 1.01)],
        None,
        truncated(stats.t),
    ),
    "a small support, far away": (
        lambda x, a, w: 0.0 if a < x < a + w else -inf,
        [(5, 500), (1e-3, 1)],
        LINE,
        stats.uniform.cdf,
    ),
    "a scale under a logarithm": (
        lambda x, s, m: stats.lognorm.logpdf(x, s, 0, m),
        [(0.01, 4), (1e-6, 1e6)],
        LINE,
        lambda x, s, m: stats.lognorm.cdf(x, s, 0, m),
    ),
    "a scale over x": (
        lambda x, a, b: -(a + 1) * np.log(x) - b / x,
        [(0.4, 50), (1e-6, 1e6)],
        POSITIVE,
        lambda x, a, b: special.gammaincc(a, b / x),
    ),
    "an edge that moves with the shape": (
        lambda x, c, m: stats.genextreme.logpdf(x, c - 0.5, m),
        [(0.05, 0.9), (1, 100)],
        LINE,
        lambda x, c, m: stats.genextreme.cdf(x, c - 0.5, m),
    ),
    "the same, by hand": (
        lambda x, c: -(1 + 1 / c) * np.log(1 + c * x) - (1 + c * x) ** (-1 / c) if 1 + c * x > 0 else -inf,
        [(0.02, 0.6)],
        LINE,
        lambda x, c: stats.genextreme.cdf(x, -c),
    ),
    "a threshold as the scale": (
        lambda x, a, m: -(a + 1) * np.log(x) if x >= m else -inf,
        [(0.5, 5), (1e-6, 1e6)],
        POSITIVE,
        lambda x, a, m: 1 - (m / x) ** a,
    ),
    "moved and scaled under a logarithm": (stats.gamma.logpdf, [(0.7, 20), (1, 9), (0.01, 1e3)], LINE, stats.gamma.cdf),
    "a function of the parameter that has no rule": (
        lambda x, a: student(x, 1 + special.spence(a)) - np.log(special.kv(a, 2.0)),
        [(0.01, 1)],
        LINE,
        lambda x, a: stats.t.cdf(x, 1 + special.spence(a)),
    ),
    "a floor": (lambda x, m: np.log(np.exp(-((x - m) ** 2) / 2) + 1e-300), [(1, 9)], LINE, stats.norm.cdf),
    "a table by row": (
        lambda x, a: student(x, np.interp(a, [0, 9], [1, 10])),
        [(0.1, 9)],
        LINE,
        lambda x, a: stats.t.cdf(x, a + 1),
    ),
}


@pytest.fixture
def left_to_python(monkeypatch):
    """The rows that the kernels gave up, so that each got a sampler of its own."""
    calls = []
    monkeypatch.setattr("fastars._family.family.draw_alone", lambda *args: calls.append(args[-1]) or draw_alone(*args))
    return calls


@pytest.mark.parametrize("rows", [150, 100_000])
@pytest.mark.parametrize("name", FAMILIES)
def test_any_shape(name, rows, left_to_python):
    logpdf, ranges, domain, cdf = FAMILIES[name]
    rng, sampler = np.random.default_rng(1), FamilySampler(logpdf, rng=2)
    columns = [spread(rng, max(rows, 3_000), *each) for each in ranges]
    parts = [[column[i : i + rows] for column in columns] for i in range(0, columns[0].size, rows)]
    u = cdf(np.concatenate([sampler.rvs(*part, domain=domain or part[-2:]) for part in parts]), *columns)
    for chosen in (slice(None), *(column < np.quantile(column, 0.1) for column in columns)):
        assert_follows(u[chosen], lambda u: u)
    assert sampler.stats.proved and ", proved," in repr(sampler) and len(left_to_python) < 5
    assert "False" not in repr(sampler)


@pytest.mark.parametrize("height", [1e-5, 2.0, np.linspace(0.5, 2, 20_000)])
def test_fast_ripples_do_not_cost_a_proof_for_each_row(height):
    family = FamilySampler(lambda x, a: -x * x / 2 + a * np.cos(1000 * x), rng=1)
    phases = (1000 * family.rvs(height, size=20_000) + pi) % (2 * pi) - pi
    assert_follows(phases, lambda phase: stats.vonmises.cdf(phase, height))
    assert family.stats.proved and family.stats.proofs < 200


@pytest.mark.parametrize("discrete", [False, True])
def test_a_jump_at_each_integer_leaves_a_place_for_the_anchor(discrete, left_to_python):
    rate = np.linspace(0.2, 1, 20_000)
    sampler = FamilySampler(lambda x, a: np.floor(x) % 2 - a * x, domain=POSITIVE, discrete=discrete, rng=1)
    pairs, odd = np.divmod(np.floor(sampler.rvs(rate)).astype(int), 2)
    assert_masses(pairs, lambda k: -np.expm1(-2 * rate * (k + 1)))
    assert_masses(odd, lambda k: stats.bernoulli.cdf(k, special.expit(1 - rate)))
    assert sampler.stats.proofs < 200 and not left_to_python


def test_integers():
    rng = np.random.default_rng(1)
    n, a, b = rng.integers(1, 60, 50_000), spread(rng, 50_000, 0.2, 5), spread(rng, 50_000, 1.7, 4)
    draws = draw_each(stats.betabinom.logpmf, (n[:5_000], a[:5_000], 0.5), domain=(0, n[:5_000]), discrete=True, rng=1)
    assert_masses(draws, lambda k: stats.betabinom.cdf(k, n[:5_000], a[:5_000], 0.5))
    draws = draw_each(lambda k, s: -s * np.log(k), b, domain=(n, inf), discrete=True, rng=1)
    assert_masses(draws, lambda k: 1 - special.zeta(b, k + 1) / special.zeta(b, n))


@pytest.mark.parametrize(
    ("law", "ranges", "domain", "cdf"),
    [
        (stats.geom, [(1e-4, 0.9)], (1, inf), stats.geom.cdf),
        (stats.dlaplace, [(0.01, 3)], LINE, stats.dlaplace.cdf),
        (stats.zipf, [(2, 4)], (1, inf), lambda k, s: 1 - special.zeta(s, k + 1) / special.zeta(s)),
        (stats.binom, [(1, 300), (0.01, 0.99)], POSITIVE, stats.binom.cdf),
    ],
)
def test_scipy_s_counts_need_few_proofs(law, ranges, domain, cdf):
    rng, sampler = np.random.default_rng(1), FamilySampler(law.logpmf, domain=domain, discrete=True, rng=1)
    columns = [spread(rng, 120_000, *each).astype(type(each[1]) if law is stats.binom else float) for each in ranges]
    assert_masses(sampler.rvs(*columns), lambda k: cdf(k, *columns))
    assert sampler.stats.proved and sampler.stats.proofs < 1_000


def test_a_library_call_on_the_parameters_is_checked_and_streams():
    sampler = FamilySampler(lambda x, a: student(x, 3) - np.log(special.zeta(a)), rng=1)
    with pytest.raises(fastars.SamplingError, match=r"At element 33.*\(0.5,\)"):
        sampler.rvs(np.where(np.arange(10_000) == 33, 0.5, 2.0))
    stream = pickle.loads(pickle.dumps(sampler)).stream()
    assert_follows(np.array([stream.next(a) for a in np.linspace(2, 3, 500)]), stats.t(3).cdf)
    assert stream.stats.proved


def test_a_parameter_that_was_a_probability_may_pass_one():
    sampler, a = FamilySampler(lambda x, a: student(x, 1 + 9 * abs(1 - a)), rng=1), np.linspace(0.01, 2, 40_000)
    sampler.rvs(a[:9_000])
    stream = sampler.stream()
    for draws in (sampler.rvs(a), np.array([stream.next(each) for each in a])):
        assert_follows(draws[20_000:], lambda x: stats.t.cdf(x, 1 + 9 * (a[20_000:] - 1)))


def test_a_shape_of_zero_among_others():
    c = np.where(np.arange(6_000) % 2, 0.0, np.linspace(-0.4, 0.4, 6_000))
    assert_follows(draw_each(stats.genextreme.logpdf, c, rng=1), lambda x: stats.genextreme.cdf(x, c))


def test_a_tie_is_decided_by_the_function(left_to_python):
    def logpmf(k, w):
        return np.log(w) if np.sqrt(k) * np.sqrt(k) <= 2 or np.exp(np.log(k + 1.0)) == k + 1 else 0.0

    w = spread(np.random.default_rng(1), 20_000, 2, 5)
    sums = np.cumsum([np.exp(logpmf(k, w)) + 0 * w for k in range(8)], axis=0)
    draws = draw_each(logpmf, w, domain=(0, 7), discrete=True, rng=1)
    assert_masses(draws, lambda k: (k >= 0) * sums[k, np.arange(w.size)] / sums[-1])
    assert not left_to_python


def test_rows_beyond_all_earlier_ones():
    sampler = FamilySampler(lambda x, m: np.logaddexp(-((x - abs(m)) ** 2) / 2, -((x + 2) ** 2) / 2), rng=1)
    for m in (np.linspace(4, 5, 20_000), -6.0, 1e7, 0):
        draws = sampler.rvs(m, size=20_000)
        assert_follows(draws, lambda x, m=m: (special.ndtr(x - abs(m)) + special.ndtr(x + 2)) / 2)


def test_a_varying_order_and_a_lookup_get_a_proof_for_each_row():
    order, degrees = spread(np.random.default_rng(1), 600, 0.5, 4), {0: 1.0, 1: 2.5}
    sampler = FamilySampler(lambda x, a: np.log(special.gammaincc(a, x)), domain=POSITIVE, rng=1)
    assert_follows(
        sampler.rvs(order), lambda x: x * special.gammaincc(order, x) / order + special.gammainc(order + 1, x)
    )
    groups, by_group = np.arange(600) % 2, FamilySampler(lambda x, k: student(x, degrees[k]), rng=1)
    assert_follows(by_group.rvs(groups), lambda x: stats.t.cdf(x, 1 + 1.5 * groups))
    assert sampler.stats.proved and by_group.stats.proved


def test_a_function_that_cannot_be_read_is_not_called_proved():
    sampler, m = FamilySampler(lambda x, m: -float(f"{(x - m) ** 2 / 2!r}"), rng=1), np.linspace(0, 9, 2_000)
    with pytest.warns(fastars.UnprovedWarning):
        assert_follows(sampler.rvs(m) - m, special.ndtr)
    assert not sampler.stats.proved and "log-concavity assumed, since" in repr(sampler)
    with pytest.raises(fastars.ConcavityError, match="At element 0"):
        draw_each(lambda x, m: -float(f"{min(x * x, (x - m) ** 2) / 2!r}"), np.full(50, 12.0), rng=1)


@pytest.mark.parametrize(
    "wrong", [lambda x: np.where(abs(x - 1) < 0.05, -inf, 0.0), lambda x: 1.0 * (abs(x - 1) < 0.05)]
)
def test_a_wrong_rule_is_noticed_across_rows(wrong, monkeypatch):
    monkeypatch.setitem(RULES, "arctan", lambda x, right=RULES["arctan"]: right(x) + wrong(x))
    monkeypatch.setattr("fastars._trace.library.KNOWN", {})
    with pytest.raises(fastars.SamplingError, match="acts differently"):
        draw_each(lambda x, v: student(x, v) + np.arctan(x), np.linspace(2, 5, 10_000), rng=1)


@pytest.mark.parametrize(
    ("bad", "error"), [(nan, fastars.DensityValueError), (-0.5, fastars.SamplingError), (1e-9, fastars.SamplingError)]
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_bad_row_is_named_and_the_sampler_stays_sound(bad, error, workers):
    sampler, v = FamilySampler(student, rng=1), np.linspace(1, 9, 80_000)
    sampler.rvs(v)
    known = sampler.stats.boxes
    with pytest.raises(error, match=rf"At element 40007: .*Its parameters are \({bad},\)"):
        sampler.rvs(np.where(np.isin(np.arange(v.size), (40_007, 70_000)), bad, v), workers=workers)
    assert sampler.stats.boxes >= known
    assert_follows(sampler.rvs(v), lambda x: stats.t.cdf(x, v))


@pytest.mark.parametrize(
    ("logpdf", "bad"),
    [
        (lambda x, s: stats.t.logpdf(x, 3, scale=s), -1.0),
        (lambda x, s: stats.t.logpdf(x, 3, scale=s), 0.0),
        (lambda x, w: np.log(w) + student(x, 3), 0.0),
        (lambda x, m: student(x - m, 3), inf),
        (lambda x, a: -a * np.log1p(abs(x)), 1.0),
    ],
)
def test_what_is_divided_out_is_still_checked(logpdf, bad):
    with pytest.raises(fastars.SamplingError, match="At element 33"):
        draw_each(logpdf, np.where(np.arange(10_000) == 33, bad, 2.0), rng=1)


def test_workers_pickles_and_copies_change_no_draw():
    v, sampler = spread(np.random.default_rng(1), 150_000, 0.5, 50), FamilySampler(student, rng=1)
    np.testing.assert_array_equal(sampler.rvs(v), FamilySampler(student, rng=1).rvs(v, workers=3))
    before, others = sampler.stats, [pickle.loads(pickle.dumps(sampler)), copy.copy(sampler)]
    draws = sampler.rvs(v)
    for other in others:
        assert other.stats == before and before.boxes > 10
        np.testing.assert_array_equal(other.rvs(v), draws)
    assert sampler.stats.evaluations - before.evaluations < before.evaluations


def test_the_memory_has_a_cap(monkeypatch):
    monkeypatch.setattr(boxes, "_RECTANGLES", 17_000)
    sampler, v = FamilySampler(student, rng=1), np.linspace(1, 30, 300_000)
    assert_follows(sampler.rvs(v), lambda x: stats.t.cdf(x, v))
    assert sampler.stats.bytes < 70_000


def test_arguments(capsys):
    sampler, out, rng = (
        FamilySampler(student, domain=POSITIVE, rng=1),
        np.empty((4, 6))[:, ::2],
        np.random.default_rng(1),
    )
    assert type(sampler.rvs(3)) is float and sampler.rvs([1.0, 2.0], size=(5, 2)).shape == (5, 2)
    assert sampler.rvs(2.0, out=out) is out and out.min() > 0 > sampler.rvs(2.0, domain=(-inf, 0), size=9).max()
    assert sampler.rvs(np.empty(0)).shape == (0,)
    sampler.rvs(np.ones(70_000), progress=True)
    assert "70.0k/70.0k" in capsys.readouterr().err
    for wrong in ({"size": 3}, {"domain": (1, 0)}, {"workers": 0}, {"out": np.empty(2, int)}):
        with pytest.raises((ValueError, TypeError)):
            sampler.rvs([1.0, 2.0], rng=rng, **wrong)
    assert rng.random() == np.random.default_rng(1).random()


@njit(nogil=True, cache=True)
def each_of(stream, first, second):
    return np.array([stream.next(first[i], second[i]) for i in range(first.size)])


def moved(x, v, m):
    return student(x - abs(m), v)


def test_a_stream_learns_in_compiled_code_on_threads():
    rng, sampler = np.random.default_rng(1), FamilySampler(moved, rng=1)
    v, m = rng.integers(1, 20, 200_000), np.linspace(50, -50, 200_000)  # so the first trace stops holding
    streams = [sampler.stream() for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        draws = list(pool.map(lambda stream: each_of(stream, v, m), streams))
    assert_follows(np.array(draws), lambda x: stats.t.cdf(x.reshape(2, -1) - abs(m), v).ravel())
    assert streams[0].stats.accepted == v.size > 100 * streams[0].stats.proofs and "proved" in repr(streams[0])


def test_a_stream_names_a_bad_row_and_goes_on():
    stream, ones = FamilySampler(moved, rng=1).stream(), np.ones(5_000)
    with pytest.raises(fastars.DensityValueError, match=r"parameters are \(nan, 1.0\)"):
        each_of(stream, np.r_[ones, nan], np.r_[ones, 1])
    assert_follows(np.r_[each_of(stream, ones, ones), [stream.next(1.0, 1.0) for _ in ones]] - 1, stats.cauchy.cdf)
    with pytest.raises(TypeError):
        stream.next(1.0)


def test_a_stream_of_integers():
    stream, p = (
        FamilySampler(stats.nbinom.logpmf, domain=POSITIVE, discrete=True, rng=1).stream(),
        np.linspace(0.1, 0.9, 30_000),
    )
    assert_masses(each_of(stream, p / 2, p), lambda k: stats.nbinom.cdf(k, p / 2, p))
    assert type(stream.next(2.0, 0.5)) is int


def test_a_seed_gives_the_same_draws_whatever_came_before():
    c, ones = np.linspace(0.5, 4, 3_000), np.ones(3_000)
    streams = [each_of(FamilySampler(weibull, domain=POSITIVE, rng=1).stream(), c, ones) for _ in range(2)]
    arrays = [draw_each(weibull, (c, ones), domain=POSITIVE, rng=1) for _ in range(2)]
    assert np.array_equal(*streams) and np.array_equal(*arrays)


@pytest.mark.parametrize("centre", [0.0, 1e7])
def test_squares_are_multiplied_out_only_where_they_do_not_cancel(centre):
    rng, sampler = (
        np.random.default_rng(1),
        FamilySampler(lambda x, a, m, y: a * x - (x - m) ** 2 / 2 - (y - x) ** 2 / 2, rng=1),
    )
    a, m, y = rng.normal(size=(3, 60_000)) + np.array([[0], [centre], [centre]])
    assert_follows((sampler.rvs(a, m, y) - (a + m + y) / 2) * 2**0.5, special.ndtr)


@pytest.mark.parametrize("centre", [3.0, 1e9])
def test_nor_where_the_centre_is_a_constant(centre):
    a = np.random.default_rng(1).normal(size=60_000)
    draws = draw_each(lambda x, a: a * (x - centre) - (x - centre) ** 2 / 2, a, rng=1)
    assert_follows(draws - centre - a, special.ndtr)


def test_concave_rows_far_beyond_the_boxes():
    scale = np.where(np.arange(30_000) % 300, 1.0, 10.0 ** np.linspace(95, 105, 30_000))
    draws = draw_each(lambda x, s: -abs(x - 1) / s - (x / s) ** 2 / 2, scale, domain=(1, inf), rng=1)
    u = 1 - special.ndtr(-1 - draws / scale) / special.ndtr(-1 - 1 / scale)
    assert_follows(u, lambda u: u)
    assert_follows(u[::300], lambda u: u)


def test_a_poisson_lognormal_conditional_has_one_key():
    rng, sampler = np.random.default_rng(1), FamilySampler(lambda x, y, m: y * x - np.exp(x) - (x - m) ** 2 / 2, rng=1)
    m = rng.normal(size=100_000)
    truth = rng.normal(m)
    draws = sampler.rvs(rng.poisson(np.exp(truth)), m)  # a posterior draw follows the prior
    assert_follows(draws - m, special.ndtr)
    assert sampler._family.boxes.tree.width == 1


def test_rows_that_are_undefined_far_from_their_mass_stay_in_the_kernels(left_to_python):
    sampler, a = FamilySampler(lambda x, a: (a + 1) * np.log(x) - x - np.log(x * x), rng=1), np.linspace(40, 60, 20_000)
    assert_follows(sampler.rvs(a), lambda x: special.gammainc(a, x))
    assert len(left_to_python) < 3


def test_a_million_bad_rows_cost_few_proofs():
    sampler = FamilySampler(student, rng=1)
    sampler.rvs(3.0)
    with pytest.raises(fastars.SamplingError, match="At element 0"):
        sampler.rvs(np.geomspace(1e-9, 1e-6, 1_000_000))
    assert sampler.stats.proofs < 1_000


def test_a_call_that_takes_over_another_s_memory_gives_the_same_draws():
    v = np.linspace(1, 9, 30_000)
    first = draw_each(student, v, rng=1)
    draw_each(stats.beta.logpdf, (v, v[::-1] / 2), domain=(0, 1), rng=1)
    with ThreadPoolExecutor(2) as pool:
        assert all(np.array_equal(first, each) for each in pool.map(lambda _: draw_each(student, v, rng=1), range(6)))
