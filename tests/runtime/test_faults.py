"""Exceptions, threads, processes and memory."""

import gc
import multiprocessing
import os
import pickle
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import njit, typed
from scipy import special

import fastars

from .. import densities as d
from ..oracle import assert_follows

PAIR = d.draw_cauchy, d.log_cauchy


@pytest.mark.parametrize("error", [KeyboardInterrupt, KeyError, fastars.ConcavityError])
@pytest.mark.parametrize("make", [fastars.ARS, fastars.TDR, fastars.ARMS])
def test_draws_are_right_after_exceptions_at_every_stage(make, error):
    variates = np.random.default_rng(1)

    def flaky(x):
        if risk and variates.random() < risk:
            raise error("mine")
        return -((x - 40) ** 2) / 2

    risk, raised, draws = 0.0, 0, []
    for seed in range(30):
        sampler, risk = make(flaky, start=(-10, 0, 90), rng=seed), 0.2
        for size in [1, 5, 50, 2_000, 100_000] * 3:
            try:
                sampler.rvs(size, workers=2)
            except error as caught:
                raised += caught.args == ("mine",)
        risk = 0.0
        draws.append(sampler.rvs(3_000)[2_000:])
    assert raised > 100
    assert_follows(np.array(draws) - 40, special.ndtr)


@njit
def touchy(x):
    if x > 4.2:
        raise ArithmeticError("mine")
    return -x * x / 2


def test_a_jitted_exception_arrives_unchanged_from_threads():
    sampler = fastars.ARS(touchy, start=(-1, 0, 1), adapt=False, rng=1)
    with pytest.raises(ArithmeticError, match="mine"):
        sampler.rvs(1_000_000, workers=2)


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: fastars.ARS(d.family, args=d.member(d.STUDENT, 30), start=(-1, 1), rng=1), fastars.ConcavityError),
        (
            lambda: fastars.ARS(d.family, args=d.member(d.STUDENT, 9), start=(-1, 1), adapt=False),
            fastars.ConcavityError,
        ),
        (lambda: fastars.RejectionSampler(d.mixture, PAIR, 2.0, rng=1), fastars.EnvelopeError),
    ],
)
def test_a_sampler_that_has_seen_proof_keeps_refusing(make, error):
    sampler = make()
    with pytest.raises(error) as first:
        sampler.rvs(10_000_000, workers=2)
    for again in (sampler, pickle.loads(pickle.dumps(sampler))):
        for use in (again.rvs, lambda again=again: again.to_dask(10)):
            with pytest.raises(error) as later:
                use()
            assert str(later.value) == str(first.value)
        assert "failed" in repr(again)


@pytest.mark.parametrize("name", d.EXACT)
def test_a_shared_sampler_repeats_no_draws(name):
    make, cdf = d.SAMPLERS[name]
    sampler = make(1)
    with ThreadPoolExecutor(4) as pool:
        draws = np.concatenate(list(pool.map(sampler.rvs, [1, 7, 100, 1_000] * 50)))
    assert np.unique(draws).size == draws.size == sampler.stats.accepted
    assert_follows(draws, cdf)


def test_a_sampler_refuses_use_from_its_own_density():
    samplers = []
    samplers.append(fastars.ARS(lambda x: samplers[0].rvs() if samplers else -x * x))
    with pytest.raises(RuntimeError, match="its own density"):
        samplers[0].rvs(1_000)


def _draw_in_child(sampler, pipe):
    pipe.send(sampler.rvs(100_000, rng=5, workers=2))


def in_child(method, sampler):
    context = multiprocessing.get_context(method)
    mine, theirs = context.Pipe()
    child = context.Process(target=_draw_in_child, args=(sampler, theirs), daemon=True)
    child.start()
    assert mine.poll(120)
    draws = mine.recv()
    child.join()
    return draws


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()])
@pytest.mark.long
def test_other_processes(method):
    sampler = fastars.ARS(d.normal, rng=1)
    sampler.rvs(100_000, workers=2)
    np.testing.assert_array_equal(in_child(method, sampler), sampler.rvs(100_000, rng=5))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fork_while_another_thread_draws():
    inside, release, parent = threading.Event(), threading.Event(), os.getpid()

    def logpdf(x):
        if threading.current_thread().name == "busy" and os.getpid() == parent:
            inside.set()
            release.wait()
        return -x * x / 2

    sampler = fastars.ARS(logpdf, rng=1)
    busy = threading.Thread(target=sampler.rvs, args=(1_000,), name="busy")
    busy.start()
    inside.wait()
    try:
        assert_follows(in_child("fork", sampler), special.ndtr)
    finally:
        release.set()
        busy.join()


@njit
def around(x, means):
    return -((x - means[0][0]) ** 2) / 2


@pytest.mark.parametrize("logpdf", [around, around.py_func])
@pytest.mark.parametrize("wrap", [np.atleast_2d, lambda row: (row,), lambda row: typed.List([row])])
def test_changing_args_afterwards_changes_nothing(logpdf, wrap):
    mean = np.zeros(1)
    sampler = fastars.ARS(logpdf, args=(wrap(mean),), rng=1)
    mean[0] = 0.5
    assert_follows(sampler.rvs(50_000), special.ndtr)
    assert_follows(pickle.loads(pickle.dumps(sampler)).rvs(500_000), special.ndtr)


def resident_megabytes():
    gc.collect()
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@njit
def draw_many(args, size, rng, work):
    total = 0.0
    for _ in range(size):
        total += fastars.draw(d.family, rng, args, work=work)
    return total


def refused(call):
    def attempt():
        try:
            call()
        except fastars.SamplingError:
            return
        raise AssertionError("no error")

    return attempt


RNG, WORK, MEANS, NAN = np.random.default_rng(1), fastars.workspace(), np.zeros((1, 10)), d.member(d.GAMMA, 2)
REPEATED = {
    "samplers": lambda: fastars.ARS(around, args=MEANS, rng=RNG).rvs(),
    "errors": refused(lambda: fastars.ARS(d.family, args=NAN, rng=RNG)),
    "errors in compiled code": refused(lambda: draw_many(NAN, 1, RNG, WORK)),
    "ten million compiled draws": lambda: draw_many(d.member(d.LOG_RATE, 1), 100, RNG, WORK),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", REPEATED)
@pytest.mark.long
def test_memory_stays_flat(name):
    action = REPEATED[name]
    for _ in range(3_000):
        action()
    before = resident_megabytes()
    for _ in range(100_000):
        action()
    assert resident_megabytes() - before < 1.5  # 16 bytes, the least that a leak could be, would give 1.6


def test_an_error_in_compiled_code_keeps_no_reference_to_the_arguments():
    """Memory that was freed earlier can hide such a leak from the test above."""
    fail = REPEATED["errors in compiled code"]
    fail()
    gc.collect()
    before = sys.getrefcount(RNG), sys.getrefcount(WORK)
    for _ in range(10):
        fail()
    gc.collect()
    assert (sys.getrefcount(RNG), sys.getrefcount(WORK)) == before


def test_memory_beyond_the_output():
    for name, (make, _) in d.SAMPLERS.items():
        out = np.empty(2_000_000 if name in ("ARMS", "RejectionSampler") else 20_000_000)
        make(1).rvs(100_000)
        tracemalloc.start()
        make(1).rvs(out=out, workers=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 4e6, name
