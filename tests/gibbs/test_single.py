from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError
from numba.typed import List
from scipy import special, stats

import fastars
from fastars import draw

from .. import densities as d
from ..oracle import assert_follows, quadrature_cdf


@njit(nogil=True)
def repeat(logpdf, args, domain, starts, use_starts, scale, rng, work, size):
    start = starts if use_starts else None
    return np.array([draw(logpdf, rng, args, domain, start, scale if scale else None, work=work) for _ in range(size)])


def run(hull, target, size, work=None, scale=0.0, seed=1):
    starts = np.array(() if target.start is None else target.start, float).reshape(-1)
    domain, rng = tuple(map(float, target.domain)), np.random.default_rng(seed)
    return repeat(d.FUNCTION[hull], target.args, domain, starts, starts.size > 0, scale, rng, work, size)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("name", "hull"), d.hulls(d.LOG_CONCAVE))
def test_first_draws_from_new_hulls(name, hull, warm):
    target = d.LOG_CONCAVE[name]
    size = 300 if name in ("absurd starts", "vast") else 20_000  # these take hundreds of evaluations
    draws = run(hull, target, size, fastars.workspace() if warm else None)
    assert target.domain[0] < draws.min() and draws.max() < target.domain[1]
    assert_follows(draws, target.outcome)


@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize(("start", "scale"), [(None, 0.0), (0.0, 0.3), (1.2, 1.0), (-2.0, 2.5)])
@pytest.mark.parametrize("domain", [d.LINE, (-2.0, 1.5)])
@pytest.mark.long
def test_first_draws_closely(hull, start, scale, domain):
    cdf = quadrature_cdf(lambda x: 2 * x - np.exp(x) - x * x / 2, max(domain[0], -9), min(domain[1], 4))
    target = d.Target(d.member(d.LOG_RATE, 2, 0, 1), cdf, domain, start)
    assert_follows(run(hull, target, 1_000_000, fastars.workspace(), scale), cdf)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("name", "hull"), d.hulls(d.UNUSABLE))
def test_unusable_densities_get_their_error(name, hull, warm):
    work = fastars.workspace() if warm else None
    with pytest.raises(fastars.SamplingError, match=r"\d|-inf at every") as caught:
        run(hull, d.UNUSABLE[name], 20_000, work)
    assert type(caught.value) is d.UNUSABLE[name].outcome
    assert_follows(run(hull, d.LOG_CONCAVE["normal"], 2_000, work), special.ndtr)


@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize("scale", [1e-300, 1e-20, 1e20, 1e299, 1e308])
@pytest.mark.parametrize("start", [None, 0.5, -1e307, 1e12])
def test_absurd_hints_cost_evaluations_only(hull, scale, start):
    target = d.LOG_CONCAVE["a start past overflow"]._replace(start=start)
    assert_follows(run(hull, target, 300, scale=scale), target.outcome)


@pytest.mark.parametrize("hull", d.FUNCTION)
def test_stale_hints_from_any_other_density(hull):
    targets = [d.LOG_CONCAVE[name] for name, kind in d.hulls(d.LOG_CONCAVE) if kind == hull]
    targets = [target._replace(start=None) for target in targets if target.args[3] != 1e3]  # that one needs its start
    work, order = fastars.workspace(), np.random.default_rng(1).integers(len(targets), size=6_000)
    draws = np.array([run(hull, targets[k], 1, work, seed=i)[0] for i, k in enumerate(order)])
    for k, target in enumerate(targets):
        draws[order == k] = target.outcome(draws[order == k])
    assert_follows(draws, lambda u: u)


def test_a_stale_hint_into_nan_is_forgiven():
    work = fastars.workspace()
    draw(d.shifted, 1, (500.0, 1.0), work=work)
    assert abs(draw(d.family, 1, d.member(d.FLAWED, 1, 400, 600, np.nan), work=work)) < 6


# Gilks and Wild (1992), Table 1: mean evaluations for one standard normal draw.
@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize("scale", [1.0, 1e-3, 1e-9])
@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_a_mode_at_the_edge_of_the_support_keeps_the_warm_start(hull, scale, side):
    def half_normal(x):
        return d.FUNCTION[hull](x, *d.member(d.POWER, 2, 0, scale)) if side * x > 0 else -np.inf

    rng, work = np.random.default_rng(1), fastars.workspace()
    draws = [fastars.draw(half_normal, rng, work=work) for _ in range(2_000)]
    assert_follows(side * np.array(draws) / scale, stats.halfnorm.cdf)
    assert fastars.evaluations(work) < 9 * len(draws)


@pytest.mark.parametrize(
    ("start", "entry"),
    [
        ((-0.5, 0.5), 3.1),
        ((-1, 1), 2.8),
        ((-2, 2), 3.3),
        ((-5, 5), 4.4),
        ((-10, 10), 5.1),
        ((-9, 1), 4.3),
        ((-6, 4), 4.4),
    ],
)
def test_evaluations_against_the_paper(start, entry):
    work = fastars.workspace()
    assert_follows(run("tangents", d.LOG_CONCAVE["normal"]._replace(start=start), 100_000, work), special.ndtr)
    assert 2 <= fastars.evaluations(work) / 100_000 <= entry + 0.15


@pytest.mark.parametrize(("hull", "most"), [("tangents", 2.85), ("chords", 4.2)])
def test_a_workspace_starts_warm(hull, most):
    work = fastars.workspace()
    run(hull, d.LOG_CONCAVE["far and narrow"], 10_000, work)
    assert fastars.evaluations(work) / 10_000 < most


@njit
def ways_to_call(rng):
    args, work = (3.0, 0.5), fastars.workspace(10)
    gamma = (d.GAMMA, 2.0, 0.0, 1.0, 0.0)
    return [
        draw(d.shifted, rng, args),
        draw(d.shifted, rng, args, (0, np.inf), 3, 1, None, work),
        draw(work=work, start=(2, 3.5), args=(np.float32(3), np.array(0.5)), rng=rng, logpdf=d.shifted),
        draw(d.shifted, rng, args, start=[2, 4], domain=np.array([0, 9])),
        draw(d.shifted, rng, args, start=np.arange(8.0)[2:6:2], scale=np.float32(0.5)),
        draw(d.value, rng, gamma, domain=(0, np.inf), start=0, dlogpdf=d.slope),
        draw(with_array, rng, np.ones(4)),
        fastars.evaluations(work),
    ]


@njit
def with_array(x, data, precision=2.0):
    return -precision * np.array([((data - x) ** 2).sum()]) / 2


def test_compiled_and_python_calls_agree():
    compiled = ways_to_call(np.random.default_rng(1))
    np.testing.assert_array_equal(compiled, ways_to_call.py_func(np.random.default_rng(1)))
    assert compiled[-1] >= 4


@pytest.mark.parametrize("dlogpdf", [None, "numeric", lambda x, shape: (shape - 1) / x - 1])
def test_plain_functions_from_python(dlogpdf):
    rng, work = np.random.default_rng(1), fastars.workspace()
    draws = [draw(d.plain_gamma, rng, 3, d.POSITIVE, dlogpdf=dlogpdf, work=work) for _ in range(5_000)]
    assert_follows(draws, stats.gamma(3).cdf)


def plain(x):
    return -x * x


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rng: draw(d.normal, 1), "rng must be a numpy.random.Generator"),
        (lambda rng: draw(d.normal), "missing a required argument: 'rng'"),
        (lambda rng: draw(d.normal, rng, strat=1.0), "unexpected keyword argument 'strat'"),
        (lambda rng: draw(d.normal, rng, domain=0.0), "domain must be a pair"),
        (lambda rng: draw(d.normal, rng, work=np.zeros(5000)), "work must be a whole array"),
        (lambda rng: draw(d.normal, rng, dlogpdf="numeric"), "only from Python"),
        (lambda rng: draw(d.shifted, rng, (1.0,)), "args holds 1 values"),
        (lambda rng: draw(plain, rng), "Write @njit above plain"),
        (lambda rng: fastars.draw(d.value, rng, dlogpdf=d.plain_gamma), "Write @njit above plain_gamma"),
        (lambda rng: draw(np.sin, rng), "logpdf must be a function with @njit"),
        (lambda rng: fastars.arms_step(d.normal, rng, (0.0, 1.0)), "current must be a number"),
    ],
)
def test_wrong_calls_in_compiled_code(call, message):
    with pytest.raises(TypingError, match=f"fastars.(draw|arms_step): .*{message}") as caught:
        njit(call)(np.random.default_rng(1))
    assert len(str(caught.value)) < 900


@pytest.mark.parametrize(
    ("changes", "scale", "message"),
    [
        ({"domain": (1, 1)}, 0.0, "domain must"),
        ({"domain": (np.nan, 1)}, 0.0, "domain must"),
        ({"domain": (inf, inf)}, 0.0, "domain must"),
        ({"domain": (0, 1), "start": 2}, 0.0, "start must"),
        ({"start": (0, np.nan)}, 0.0, "start must"),
        ({"start": np.linspace(-3, 3, 100)}, 0.0, "more points than max_points"),
        ({}, -1.0, "scale must"),
        ({}, np.nan, "scale must"),
    ],
)
def test_wrong_values_in_compiled_code(changes, scale, message):
    with pytest.raises(ValueError, match=message) as caught:
        run("tangents", d.LOG_CONCAVE["normal"]._replace(**changes), 1, scale=scale)
    assert type(caught.value) is ValueError


@njit
def fussy(x, limit):
    if x > limit:
        raise KeyError("mine")
    return -x * x / 2


@njit
def survive(limits, rng, work):
    failures = 0
    for limit in limits:
        try:
            draw(fussy, rng, limit, (-1, limit + 2), (0, 1), None, None, work)  # numba drops keywords in a try block
        except Exception:
            failures += 1
    return failures, draw(fussy, rng, limits[-1], work=work)


def test_exceptions_arrive_unchanged_and_can_be_caught():
    rng, work = np.random.default_rng(1), fastars.workspace()
    assert survive(List([0.5, 99.0, -5.0, 99.0]), rng, work)[0] == 2
    with pytest.raises(KeyError, match="mine"):
        survive(List([-50.0]), rng, work)
    assert abs(draw(d.normal, rng, work=work)) < 6


def test_chains_on_threads():
    target = d.LOG_CONCAVE["normal"]

    def chain(seed):
        return run("tangents", target, 200_000, fastars.workspace(), seed=seed)

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(chain, range(4))), list(map(chain, range(4))))


def test_a_workspace_in_use_is_refused():
    work = fastars.workspace()
    with pytest.raises(ValueError, match="work is in use"):
        draw(lambda x: draw(d.normal, 2, work=work), 1, work=work)
    assert abs(draw(d.normal, 1, work=work)) < 6


@pytest.mark.parametrize("compiled", [False, True])
def test_whatever_is_passed_as_work(compiled):
    def use(work):
        return run("chords", d.LOG_CONCAVE["normal"], 1, work)[0] if compiled else draw(d.normal, 1, work=work)

    work = fastars.workspace()
    frozen = work.copy()
    frozen.flags.writeable = False
    for wrong in (work[:0], work[:200], work[::2], frozen, np.zeros(work.size), work.reshape(1, -1)):
        with pytest.raises((TypeError, ValueError, TypingError), match="work must"):
            use(wrong)
    noise = np.random.default_rng(1)
    for _ in range(200):
        work.view(np.int64)[:] = noise.integers(-(2**63), 2**63 - 1, work.size) >> noise.integers(0, 63, work.size)
        assert abs(use(work[noise.integers(500) :])) < 6
