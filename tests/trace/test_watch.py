"""A sampler that keeps its trace follows whatever the function reads from outside."""

import types

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats

import fastars

pytestmark = pytest.mark.filterwarnings("error")


def with_default(mean=0.0):
    return mean


def set_attribute(name, value):
    return lambda owner: setattr(owner, name, value)


def helper(attribute):
    made = types.FunctionType(with_default.__code__, {}, None, (0.0,))
    made.mean = attribute
    return made


CASES = {  # an object; how the function reads a 0 from it; and what turns that into 5
    "one element of a long array": (lambda: np.zeros(10_000), lambda a: a[7_777], lambda a: a.put(7_777, 5)),
    "a nested list": (lambda: {"p": [[0.0]]}, lambda d: d["p"][0][0], lambda d: d["p"][0].insert(0, 5.0)),
    "a helper's attribute": (lambda: helper(0.0), lambda f: f.mean, set_attribute("mean", 5.0)),
    "a helper's default": (lambda: helper(0.0), lambda f: f(), set_attribute("__defaults__", (5.0,))),
    "a spline": (lambda: interpolate.CubicSpline([0, 1], [0, 0]), lambda s: s(0.5), lambda s: s.c[-1].fill(5)),
    "a frozen distribution": (lambda: stats.norm(loc=0), lambda d: d.mean(), lambda d: d.kwds.update(loc=5)),
    "a sparse matrix": (lambda: sparse.csr_array([[1e-9]]), lambda m: (m @ np.ones(1))[0], lambda m: m.data.fill(5)),
    "an index": (lambda: pd.Series({"a": 0.0, "b": 5.0}), lambda s: s["a"], set_attribute("index", ["b", "a"])),
    "columns": (lambda: pd.DataFrame([[0.0, 5.0]]), lambda d: d[0].sum(), set_attribute("columns", [1, 0])),
}


@pytest.mark.parametrize("name", CASES)
def test_a_change_is_followed_at_the_next_call(name):
    make, read, change = CASES[name]
    held = make()
    family = fastars.FamilySampler(lambda x, s: -s * (x - read(held)) ** 2, rng=1)
    joint = fastars.JointSampler(lambda x, y: -100 * (x - read(held)) ** 2 - y, [(-9, 9), (0, 1)], rng=1)
    for mean in (0, 5):
        assert np.all(abs(family.rvs(100.0, size=50) - mean) < 1) and np.all(abs(joint.rvs(50)[:, 0] - mean) < 1)
        change(held)
