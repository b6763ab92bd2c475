"""Functions that users compiled with `cache=True` under a released fastars run from numba's disk cache."""

import io
import json
import subprocess
import tarfile

import numpy as np
import pytest
from scipy import stats

from .oracle import assert_follows
from .test_package import PACKAGE, SAME_CACHE, output, start

RELEASES = ["8ce27c2", "a5a4d9f", "7a33b45", "d3a9966"]
MODEL = """
import fastars, numba, numpy as np

@numba.njit(cache=True)
def with_slope(x, mean):
    return -(x - mean) ** 2 / 2, mean - x

@numba.njit(cache=True)
def without(x, mean):
    return -(x - mean) ** 2 / 2

@numba.njit(cache=True)
def sweep(rng, mean, given):
    small, out, x = fastars.workspace(3), np.empty((4, 2000)), mean
    for i in range(2000):
        out[0, i] = fastars.draw(with_slope, rng, (mean,), work=given)
        out[1, i] = fastars.draw(without, rng, (mean,), (-50.0, 50.0), 1.0, 2.0, work=small)
        out[2, i] = fastars.draw(without, rng, (mean,), start=(0.0, 2.0, 5.0))
        out[3, i] = fastars.arms_step(without, rng, out[2, i], (mean,), work=given)
    return out, fastars.evaluations(small)

ARGS = np.random.default_rng(1), 3.0, fastars.workspace()
"""
COMPILE = "import fastars, model, numba; model.sweep.compile(numba.typeof(model.ARGS).types); print(fastars.__file__)"
RUN = """
import fastars, json, model, numpy as np
draws, evaluations = model.sweep(*model.ARGS)
try:
    model.sweep(model.ARGS[0], np.nan, model.ARGS[2])
except fastars.DensityValueError as error:
    print(json.dumps([draws.tolist(), evaluations, str(error), sum(model.sweep.stats.cache_hits.values())]))
"""
STREAMING = """
import fastars, numba, numpy as np

@numba.njit(cache=True)
def sweep(stream):
    return np.array([stream.next() for _ in range(20_000)])

ARGS = (fastars.ARS(lambda x: -(x - 3) ** 2 / 2, rng=1).stream(),)
"""
OF_A_FAMILY = """
import fastars, numba, numpy as np

@numba.njit(cache=True)
def sweep(stream):
    return np.array([stream.next(i % 5 + 1.0) / (i % 5 + 1.0) + 3 for i in range(20_000)])

ARGS = (fastars.FamilySampler(lambda x, sd: -(x / sd) ** 2 / 2, rng=1).stream(),)
"""
RUN_STREAMING = """
import json, model
print(json.dumps([model.sweep(*model.ARGS).tolist(), sum(model.sweep.stats.cache_hits.values())]))
"""


def cache_and_run(folder, commit, model, run):
    archive = subprocess.run(["git", "archive", commit, "fastars"], cwd=PACKAGE.parent, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "released", filter="data")
    (folder / "model.py").write_text(model)
    assert "released" in output(start(COMPILE, folder, PYTHONPATH=str(folder / "released"), **SAME_CACHE))
    return json.loads(output(start(run, folder, PYTHONPATH=str(PACKAGE.parent), **SAME_CACHE)))


@pytest.mark.parametrize(
    ("commit", "model"),
    [*[(each, STREAMING) for each in RELEASES[1:]], *[(each, OF_A_FAMILY) for each in RELEASES[3:]]],
    ids=lambda each: {STREAMING: "one density", OF_A_FAMILY: "a family"}.get(each),
)
@pytest.mark.long
def test_a_function_of_a_stream_that_was_cached_under_a_release(tmp_path, commit, model):
    draws, cache_hits = cache_and_run(tmp_path, commit, model, RUN_STREAMING)
    assert cache_hits == 1
    assert_follows(draws, stats.norm(3).cdf)


@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.long
def test_a_function_that_was_cached_under_a_release(tmp_path, commit):
    draws, evaluations, message, cache_hits = cache_and_run(tmp_path, commit, MODEL, RUN)
    assert cache_hits == 1 and "is nan" in message and 3 * 2000 <= evaluations < 10 * 2000
    for row in np.array(draws):
        assert_follows(row, stats.norm(3).cdf)
