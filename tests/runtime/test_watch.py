"""Whatever a function reads may change between a sampler's calls."""

import functools
import os
import types

import numpy as np
import pytest

from fastars import FamilySampler

pytestmark = pytest.mark.filterwarnings("error")


def zero(x, centre=0.0, *, shift=0.0):
    return centre + shift


def three(x, centre=0.0, *, shift=0.0):
    return 3.0


def own_copy(function):
    made = types.FunctionType(function.__code__, {}, None, function.__defaults__)
    made.__kwdefaults__ = dict(function.__kwdefaults__)
    return made


def code():
    helper = own_copy(zero)
    return helper, lambda: setattr(helper, "__code__", three.__code__)


def keyword_default():
    helper = own_copy(zero)
    return helper, lambda: setattr(helper, "__kwdefaults__", {"shift": 3.0})


def keyword_of_a_partial():
    helper = functools.partial(zero, centre=0.0)
    return helper, lambda: helper.keywords.update(centre=3.0)


def missing_attribute():
    settings = types.SimpleNamespace()
    return lambda x: getattr(settings, "centre", 0.0), lambda: setattr(settings, "centre", 3.0)


class Items:
    def __init__(self):
        self.items = []

    def __len__(self):
        return len(self.items)


def length():
    held = Items()
    return lambda x: len(held), lambda: held.items.extend("abc")


def truth():
    held = Items()
    return lambda x: 3.0 if held else 0.0, lambda: held.items.append(1)


def method():
    kind = type("Model", (), {"centre": lambda self: 0.0})
    model = kind()
    return lambda x: model.centre(), lambda: setattr(kind, "centre", lambda self: 3.0)


def global_module():
    first, second = types.ModuleType("first"), types.ModuleType("second")
    first.centre, second.centre = 0.0, 3.0
    names = {"settings": first}
    return eval("lambda x: settings.centre", names), lambda: names.update(settings=second)


def global_ufunc():
    names = {"link": np.sin}
    return eval("lambda x: 3 * link(0 * x)", names), lambda: names.update(link=np.cos)


def mask():
    values = np.ma.array([0.0, 6.0], mask=[False, True])
    return lambda x: values.mean(), lambda: values.mask.fill(False)


def environment():
    return lambda x: float(os.environ["CENTRE"]), lambda: os.environ.update(CENTRE="3")


def getenv():
    return lambda x: float(os.getenv("CENTRE")), lambda: os.environ.update(CENTRE="3")


CASES = [code, keyword_default, keyword_of_a_partial, missing_attribute, length, truth, method, global_module]
CASES += [global_ufunc, mask, environment, getenv]


@pytest.mark.parametrize("case", CASES)
def test_a_family_follows_it_at_its_next_call(case, monkeypatch):
    monkeypatch.setenv("CENTRE", "0")
    (centre, change), rows = case(), np.zeros(20_000)
    family = FamilySampler(lambda x, m: -100 * (x - m - centre(x)) ** 2, rng=1)
    assert abs(family.rvs(rows)).max() < 1
    change()
    assert abs(family.rvs(rows[:100]) - 3).max() < 1


def test_it_forgets_the_arrays_that_a_name_has_had():
    names = {"y": np.zeros(10)}
    family = FamilySampler(eval("lambda x, m: -100 * (x - m - y[0]) ** 2", names), rng=1)
    for centre in range(50):
        names["y"] = np.full(10, float(centre))
        assert abs(family.rvs(0.0) - centre) < 1
    assert len(family._family.watch._reads) < 5


def test_an_interrupted_trace_leaves_the_change_to_be_noticed(monkeypatch):
    centre = np.zeros(1)
    family = FamilySampler(lambda x, m: -100 * (x - m - centre[0]) ** 2, rng=1)
    family.rvs(np.zeros(20_000))
    centre[0] = 3.0

    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("fastars._family.model.work_of", interrupt)
        family.rvs(0.0)
    assert abs(family.rvs(0.0) - 3) < 1
