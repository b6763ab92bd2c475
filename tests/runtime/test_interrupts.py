"""Ctrl-C, while drawing and while compiling."""

import _thread
import contextlib
import gc
import itertools
import signal
import sys
import threading
import time

import numpy as np
import pytest
from numba import njit
from numba.core import event
from scipy import stats

import fastars
from fastars._native.compiler import Compiled
from fastars._native.interrupts import holding_ctrl_c
from fastars._runtime.threads import run_tasks

from .. import densities as d
from ..oracle import assert_follows


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture(autouse=True)
def no_collections():
    """Python drops an interrupt that falls in a finalizer, and other tests leave garbage that has them."""
    gc.disable()
    yield
    gc.enable()


@njit
def slow(x, terms):
    total = 0.0
    for i in range(terms):
        total += np.sin(x + i)
    return -x * x / 2 + 1e-30 * total


@njit
def slow_joint(theta):
    return slow(theta[0], 1_000)


def mixed(x, scale, centres):
    return np.log(np.sum(np.exp(-((x - centres) ** 2) / scale)))


CENTRES = np.linspace(0, 5, 20_000)
COSTLY, PAIR = 200_000, (d.draw_cauchy, d.log_cauchy)  # some milliseconds for each evaluation
ENDLESS = {
    "table": lambda out, workers: fastars.ARS(d.normal).rvs(out=out, workers=workers),
    "low acceptance": lambda out, workers: fastars.ARS(d.normal, start=(-4.5, 4.5), adapt=False).rvs(
        out=out, workers=workers
    ),
    "costly fixed hull": lambda out, workers: fastars.ARS(slow, args=COSTLY, adapt=False).rvs(out=out, workers=workers),
    "costly set-up": lambda out, workers: fastars.ARS(slow, args=5 * COSTLY).rvs(out=out, workers=workers),
    "chain": lambda out, workers: fastars.ARMS(d.mixture).rvs(out=out),
    "rejection": lambda out, workers: fastars.RejectionSampler(d.mixture, PAIR, 10).rvs(out=out, workers=workers),
    "batches": lambda out, workers: fastars.RejectionSampler(d.mixture, stats.t(1), 10).rvs(out=out, workers=workers),
    "draw_each": lambda out, workers: fastars.draw_each(
        slow, COSTLY, size=min(out.size, 10**6), workers=workers, concave=True
    ),
    "family": lambda out, workers: fastars.draw_each(
        mixed, 0.5, shared=CENTRES[: out.size], size=min(out.size, 10**7), workers=workers
    ),
    "gibbs": lambda out, workers: fastars.gibbs(slow_joint, [0.0], 3, warmup=min(out.size, 10**6), workers=workers),
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c(name, workers):
    """Each job would run for minutes. The time limit only tells an interrupt from none; it measures no speed."""
    endless = np.lib.stride_tricks.as_strided(np.empty(1), (10**11,), (0,))
    ENDLESS[name](np.empty(300 if name == "table" else 2), 1)  # compile first
    threads = threading.active_count()
    timers = [threading.Timer(wait, _thread.interrupt_main) for wait in (0.3, 15)]  # the second ends a failing test
    start = time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            for timer in timers:
                timer.start()
            ENDLESS[name](endless, workers)
    finally:
        for timer in timers:
            timer.cancel()
            timer.join()
    assert time.monotonic() - start < 10
    assert threading.active_count() == threads


@contextlib.contextmanager
def ctrl_c_at(wanted):
    """Send the signal as the first Python function starts of whose name `wanted` holds. Gives a list of that name."""
    sent = []

    def watch(frame, kind, _):
        if kind == "call" and not sent and wanted(frame.f_code.co_name):
            sent.append(frame.f_code.co_name)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        yield sent
    finally:
        sys.setprofile(None)


def new_functions():
    return njit(lambda x: -x * x / 2), njit(lambda rng: rng.normal())


COMPILING = {
    "ARS": lambda logpdf, _: fastars.ARS(logpdf).rvs(),
    "ARMS": lambda logpdf, _: fastars.ARMS(logpdf).rvs(),
    "draw": lambda logpdf, _: fastars.draw(logpdf, 1),
    "slice_step": lambda logpdf, _: fastars.slice_step(logpdf, 1, 0.0),
    "draw_each": lambda logpdf, _: fastars.draw_each(logpdf, ()),
    "proposal": lambda _, draw: fastars.RejectionSampler(d.normal, (draw, d.normal)).rvs(),
}
FROM_LLVM = "_raw_object_cache_notify"  # called through ctypes, which drops exceptions


@pytest.mark.parametrize("nth", [0, 1])
@pytest.mark.parametrize("name", COMPILING)
@pytest.mark.long
def test_ctrl_c_is_not_lost_while_a_users_function_compiles(name, nth):
    COMPILING[name](*new_functions())
    functions, calls = new_functions(), itertools.count()
    with pytest.raises(KeyboardInterrupt), ctrl_c_at(lambda called: called == FROM_LLVM and next(calls) == nth):
        COMPILING[name](*functions)
    assert abs(COMPILING[name](*functions)) < 7


def test_ctrl_c_is_not_lost_while_a_kernel_compiles():
    def twice(x: float) -> float:
        return 2 * x

    compiled = Compiled(twice, cached=False)
    with pytest.raises(KeyboardInterrupt), ctrl_c_at(FROM_LLVM.__eq__):
        compiled.alone()
    assert compiled.alone().entry_point(2.0) == 4


@pytest.mark.parametrize("name", COMPILING)
def test_a_second_use_compiles_nothing(name):
    COMPILING[name](*(functions := new_functions()))
    with event.install_recorder("numba:compile") as compiled:
        COMPILING[name](*functions)
    assert compiled.buffer == []


def test_a_second_ctrl_c_does_not_wait():
    sent = 0
    with pytest.raises(KeyboardInterrupt), holding_ctrl_c():
        for _ in range(3):
            sent += 1
            signal.raise_signal(signal.SIGINT)
    assert sent == 2


def test_a_users_own_handler_is_called_once_and_stays():
    seen = []
    before = signal.signal(signal.SIGINT, mine := lambda number, _: seen.append(number))
    try:
        with ctrl_c_at(FROM_LLVM.__eq__):
            COMPILING["ARS"](*new_functions())
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert seen == [signal.SIGINT] and after is mine


def test_ctrl_c_at_every_call_on_the_way_to_a_jitted_proposal():
    """numba's own way to take a Generator would crash at some of these."""
    sampler = fastars.RejectionSampler(d.mixture, PAIR, 3, rng=1)
    sampler.rvs(3), sampler.rvs(3)
    for nth in range(1_000):
        calls = itertools.count()
        with contextlib.suppress(KeyboardInterrupt):
            with ctrl_c_at(lambda _, calls=calls, nth=nth: next(calls) == nth) as sent:
                sampler.rvs(3)
            break
    assert not sent and 20 < nth < 999
    assert_follows(sampler.rvs(50_000), d.mixture_cdf)


def test_ctrl_c_while_waiting_for_a_helper_still_waits_for_it():
    """Else the helper would write into an output that its owner has back."""
    busy, finished, main = threading.Event(), [], threading.main_thread()

    def do(task):
        if threading.current_thread() is main:
            assert busy.wait(60)
            return
        busy.set()
        time.sleep(0.2)
        signal.pthread_kill(main.ident, signal.SIGINT)
        time.sleep(0.2)
        finished.append(task)

    with pytest.raises(KeyboardInterrupt):
        run_tasks(2, 2, lambda poll: do)
    assert len(finished) == 1


def test_a_helper_whose_start_was_interrupted_does_nothing(monkeypatch):
    late, done = [], []

    def interrupted(thread):
        late.append(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_tasks(5, 2, lambda poll: done.append)
    late[0].run()
    assert done == []
