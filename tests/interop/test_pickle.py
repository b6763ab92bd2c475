import copy
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows, assert_masses

STORED = Path(__file__).parents[1] / "data" / "samplers-v1.pickle"
MAKERS = {name: make for name, (make, _) in d.SAMPLERS.items()} | {
    "numeric": lambda rng: fastars.ARS(d.plain_gamma, "numeric", args=3, domain=d.POSITIVE, rng=rng),
    "fixed": lambda rng: fastars.ARS(d.normal, start=(-1, 1), adapt=False, rng=rng),
    "full": lambda rng: fastars.ARS(d.value, args=d.member(d.BETA, 2, 3, 20, 5), max_points=5, rng=rng),
    "bounded parts": lambda rng: fastars.ConcaveConvexARS(None, d.mixture_convex, domain=(0, 3), rng=rng),
    "a lambda": lambda rng: fastars.ARS(lambda x, a: -a[0] * x * x, args=np.ones(1), rng=rng),
    "SciPy": lambda rng: fastars.RejectionSampler(stats.norm().logpdf, stats.cauchy(), 1.0, rng=rng),
}


def go_on(sampler):
    return np.concatenate([sampler.rvs(size) for size in (3, 40, 2_000)]), sampler.stats


@pytest.mark.parametrize("drawn", [0, 20, 3_000])
@pytest.mark.parametrize("name", MAKERS)
def test_copies_resume_the_same_stream(name, drawn):
    sampler = MAKERS[name](np.random.Philox(1) if drawn == 20 else 1)
    sampler.rvs(drawn)
    copies = [pickle.loads(pickle.dumps(sampler)), copy.deepcopy(sampler), copy.copy(sampler)]
    draws, record = go_on(sampler)
    for duplicate in copies:
        again, again_record = go_on(duplicate)
        np.testing.assert_array_equal(again, draws)
        assert again_record == record


@pytest.mark.long
def test_another_process_resumes_the_same_stream():
    samplers = [MAKERS["ARS"](1), MAKERS["a lambda"](1), fastars.ARS(njit(lambda x: -abs(x)), rng=1)]
    for sampler in samplers:
        sampler.rvs(5_000)
    code = "import pickle, sys; pickle.dump([s.rvs(999) for s in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)"
    run = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(samplers),
        stdout=subprocess.PIPE,
        check=True,
        cwd=STORED.parents[2],
    )
    np.testing.assert_array_equal(pickle.loads(run.stdout), [sampler.rvs(999) for sampler in samplers])


@pytest.mark.parametrize("name", [*d.SAMPLERS, "numeric"])
def test_the_state_is_plain_data(name):
    sampler = MAKERS[name](1)
    stored = pickle.dumps(sampler)
    assert sum(op.name in ("STACK_GLOBAL", "GLOBAL") for op, _, _ in pickletools.genops(stored)) == 1  # the class
    assert b"cloudpickle" not in stored and b"_samplers" not in stored
    assert stored == pickle.dumps(MAKERS[name](1))  # so it holds no address
    assert sampler.__getstate__()["version"] == 4


def test_stored_version_one():
    """Never regenerate this file: it stands for what users have on their disks."""
    samplers = pickle.loads(STORED.read_bytes())
    cdfs = {name: cdf for name, (_, cdf) in d.SAMPLERS.items()} | {"numeric": stats.gamma(3).cdf, "fixed": special.ndtr}
    assert samplers.keys() == cdfs.keys() - {"AutoSampler"}
    for name, sampler in samplers.items():
        assert sampler.stats.accepted == 2_000
        assert_follows(sampler.rvs(200_000)[:: 10 if name == "ARMS" else 1], cdfs[name])
    np.testing.assert_array_equal(samplers["fixed"].points, [-1, 1])


def test_stored_version_two():
    """Nor this one."""
    samplers = pickle.loads(STORED.with_stem("samplers-v2").read_bytes())
    cdfs = {name: cdf for name, (_, cdf) in d.SAMPLERS.items()} | dict.fromkeys(("assumed", "estimated"), special.ndtr)
    assert samplers.keys() == cdfs.keys() | {"integers", "proved integers", "listed"}
    for name, sampler in samplers.items():
        assert sampler.stats.accepted == 2_000
        draws = sampler.rvs(200_000)[:: 10 if name == "ARMS" else 1]
        assert_follows(draws, cdfs[name]) if name in cdfs else assert_masses(draws, stats.poisson(50).cdf)


def restore(state):
    object.__new__(fastars.ARS).__setstate__(state)


def test_newer_and_damaged_states():
    state = fastars.ARS(d.normal, rng=1).__getstate__()
    with pytest.raises(ValueError, match=r"format version 5.*upgrade fastars"):
        restore(state | {"version": 5})
    nudged = copy.deepcopy(state)
    nudged["learned"]["density"]["value"][0] += 1e-9
    for damaged in (nudged, None, {}, {"version": 2}, state | {"rng": 3}, state | {"version": "1"}):
        with pytest.raises(ValueError, match="damaged"):
            restore(damaged)


def test_a_function_that_changed_or_is_gone(monkeypatch):
    stored = pickle.dumps(MAKERS["numeric"](1))
    monkeypatch.setattr(d, "plain_gamma", lambda x, shape: shape * np.log(x) - x)
    with pytest.raises(ValueError, match="has changed since"):
        pickle.loads(stored)
    monkeypatch.delattr(d, "plain_gamma")
    with pytest.raises(ImportError, match=r"plain_gamma from the module tests\.densities"):
        pickle.loads(stored)


def test_bytecode_from_another_python_is_refused(monkeypatch):
    stored = pickle.dumps(MAKERS["a lambda"](1))
    monkeypatch.setattr(fastars._interop.pickling, "_python", lambda: "3.99")
    with pytest.raises(ValueError, match="stored under Python 3"):
        pickle.loads(stored)


def test_errors_can_be_pickled():
    assert type(pickle.loads(pickle.dumps(fastars.ConcavityError("why")))) is fastars.ConcavityError


def test_stored_version_three():
    """Nor this one."""
    samplers = pickle.loads(STORED.with_stem("samplers-v3").read_bytes())
    family, v = samplers.pop("FamilySampler"), np.linspace(1, 9, 20_000)
    assert family.stats.accepted == 20_000 and family.stats.boxes > 3
    assert_follows(family.rvs(v), lambda x: stats.t.cdf(x, v))
    for name, sampler in samplers.items():
        assert sampler.stats.accepted == 2_000
        assert_follows(sampler.rvs(200_000)[:: 10 if name == "ARMS" else 1], d.SAMPLERS[name][1])


def test_stored_version_four():
    """Nor this one."""
    stored = pickle.loads(STORED.with_stem("samplers-v4").read_bytes())
    family, v = stored.pop("FamilySampler"), np.linspace(1, 9, 20_000)
    assert family.stats.accepted == 20_000 and family.stats.boxes > 3
    assert_follows(family.rvs(v), lambda x: stats.t.cdf(x, v))
    x, y = stored.pop("JointSampler").rvs(100_000).T
    assert_follows(np.r_[x, y - x], special.ndtr)
    posterior = stored.pop("Posterior")  # of four observations with a mean of 1.5. Each sweep is an exact draw
    longer = posterior.more(20_000)["mean"]
    np.testing.assert_array_equal(longer[:, :200], posterior["mean"])
    assert_follows(longer.ravel(), stats.norm(1.5, 0.5).cdf)
    for name, sampler in stored.items():
        assert sampler.stats.accepted == 2_000
        assert_follows(sampler.rvs(200_000)[:: 10 if name == "ARMS" else 1], d.SAMPLERS[name][1])
