"""Input as people type it."""

from fractions import Fraction

import numpy as np
import pytest
from numba import njit
from scipy import stats

import fastars
from fastars import ARS, sample

from .. import densities as d


@njit
def centred(x, data, sd):
    return -((x - data.sum()) ** 2) / (2 * sd * sd)


def frozen(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


CLEAN = {"size": 1000, "args": (np.array([0.5, 1.5]), 2.0), "domain": (-4.0, 8.0), "start": (1.0, 3.0), "rng": 1}
VARIANTS = [
    *({"size": size} for size in (1e3, np.int32(1000), np.array(1000), (1000,), [1000], np.float32(1000))),
    *({"domain": domain} for domain in ((-4, 8), [-4, 8], frozen([-4, 8]), (np.float32(-4), np.array(8)))),
    *({"start": start} for start in ([1, 3], range(1, 4, 2), frozen([1, 3]), np.arange(1, 5, dtype="f4")[::2])),
    {"start": (Fraction(1), np.int8(3), 3)},
    *({"args": (data, 2.0)} for data in (frozen([0.5, 1.5]), np.array([0.5, 9, 1.5])[::2], np.float32([0.5, 1.5]))),
    *({"args": (CLEAN["args"][0], sd)} for sd in (2, np.float32(2), np.array(2.0), np.int16(2))),
    *({"rng": rng} for rng in (np.int64(1), np.random.SeedSequence(1))),
    {"workers": np.int64(2)},
]


@pytest.mark.parametrize("logpdf", [centred, centred.py_func])
def test_variants_give_the_same_draws(logpdf):
    clean = sample(logpdf, **CLEAN)
    for variant in VARIANTS:
        np.testing.assert_array_equal(sample(logpdf, **CLEAN | variant), clean, err_msg=str(variant))


def test_a_list_or_a_lone_value_is_one_argument():
    np.testing.assert_array_equal(
        sample(centred, 9, args=([0.5, 1.5], 2), rng=1), sample(centred, 9, args=CLEAN["args"], rng=1)
    )
    for lone in (3, np.float32(3), np.array(3.0)):
        options = {"size": 9, "domain": d.POSITIVE, "rng": 1}
        np.testing.assert_array_equal(
            sample(d.plain_gamma, args=lone, **options), sample(d.plain_gamma, args=(3.0,), **options)
        )


@pytest.mark.parametrize("jit", [njit, lambda function: function])
def test_what_a_density_may_return(jit):
    options = {"size": 100, "domain": (0, 1), "rng": 1}
    flat, sloped = sample(lambda x: 0.0, **options), sample(lambda x: (0.0, 0.0), **options)
    for logpdf in (lambda x: 0, lambda x: np.zeros(1), lambda x, *rest: np.float32(0)):
        np.testing.assert_array_equal(sample(jit(logpdf), **options), flat)
    np.testing.assert_array_equal(sample(jit(lambda x: (0, np.zeros(1))), **options), sloped)
    for logpdf in (lambda x: None, lambda x: np.zeros(3), lambda x: (0.0, 0.0, 0.0), lambda x: 1j):
        with pytest.raises(TypeError, match="must return"):
            sample(jit(logpdf), **options)


def test_sizes_and_out():
    sampler = ARS(d.normal, rng=1)
    assert type(sampler.rvs()) is float
    assert [sampler.rvs(size).shape for size in (0, (), (2, 0, 3), (2, 3))] == [(0,), (), (2, 0, 3), (2, 3)]


@pytest.mark.parametrize("name", d.SAMPLERS)
def test_out_of_any_layout(name):
    make = d.SAMPLERS[name][0]
    clean = make(1).rvs((500, 300))
    room = np.full((1002, 300), -99.0)
    unaligned = np.zeros(8 * clean.size + 1, np.uint8)[1:].view(float).reshape(clean.shape)
    for out in (room[1:-1:2], np.empty((300, 500)).T, unaligned):
        assert make(1).rvs(out=out, workers=2) is out
        np.testing.assert_array_equal(out, clean)
    assert np.all(room[::2] == -99) and np.all(room[-1] == -99)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"logpdf": 3}, TypeError, "logpdf must be a function"),
        ({"logpdf": stats.Normal() if hasattr(stats, "Normal") else stats.norm()}, TypeError, r"Pass its \.logpdf"),
        ({"dlogpdf": 3}, TypeError, "dlogpdf must"),
        ({"dlogpdf": "auto"}, ValueError, "dlogpdf must"),
        ({"dlogpdf": d.normal}, TypeError, "leave dlogpdf out"),
        ({"args": (1.0,)}, TypeError, "args holds 1 values"),
        ({"logpdf": d.shifted, "args": [0.0, 1.0]}, TypeError, "Only a tuple unpacks"),
        ({"logpdf": d.shifted, "args": (object(), 1.0)}, TypeError, "args must hold values that numba can type"),
        ({"logpdf": lambda x: (-x * x, -2 * x) if x > 0 else -x * x}, TypeError, "always or never"),
        ({"domain": 3}, TypeError, "domain must"),
        ({"domain": (0, None)}, TypeError, "np.inf"),
        ({"domain": ("0", "1")}, TypeError, "domain must"),
        ({"domain": (1, 0)}, ValueError, "domain must"),
        ({"domain": (0, np.nan)}, ValueError, "domain must"),
        ({"domain": (1, np.nextafter(1, 2))}, ValueError, "domain must"),
        ({"start": []}, ValueError, "start is empty"),
        ({"start": "a"}, TypeError, "start must"),
        ({"start": np.inf}, ValueError, "start must"),
        ({"start": (0, 2), "domain": (0, 1)}, ValueError, "start must"),
        ({"start": range(9), "max_points": 5}, ValueError, "max_points"),
        *(({"max_points": count}, ValueError, "max_points must") for count in (-1, 0, 2, 10**12)),
        ({"max_points": 3.5}, TypeError, "max_points must"),
        ({"adapt": "no"}, TypeError, "adapt must"),
        ({"rng": "seed"}, TypeError, "rng must"),
        ({"rng": -1}, ValueError, "rng must"),
    ],
)
def test_wrong_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message) as caught:
        ARS(**{"logpdf": d.normal} | options)
    assert type(caught.value) is error


@pytest.mark.parametrize(
    ("options", "error"),
    [
        *(({"size": size}, TypeError) for size in (1.5, "3", True, np.nan, np.inf)),
        *(({"size": size}, ValueError) for size in (-1, (2, -1))),
        *(({"out": out}, TypeError) for out in ([0.0], np.empty(3, np.float32), np.empty(3, ">f8"), np.empty(3, int))),
        ({"out": frozen([0, 0])}, ValueError),
        ({"out": np.empty(3), "size": 4}, ValueError),
        *(({"workers": workers}, ValueError) for workers in (0, -2)),
        ({"workers": None}, TypeError),
        ({"progress": "yes"}, TypeError),
    ],
)
def test_a_wrong_call_loses_nothing(options, error):
    sampler = ARS(d.normal, rng=1)
    with pytest.raises(error, match=next(iter(options))):
        sampler.rvs(**options)
    np.testing.assert_array_equal(sampler.rvs(5), ARS(d.normal, rng=1).rvs(5))


def test_rng_for_one_call_leaves_the_own_stream_alone():
    own = np.random.default_rng(1)
    before = own.bit_generator.state
    ARS(d.normal, rng=own).rvs(10, rng=np.random.Generator(np.random.MT19937(2)))
    assert own.bit_generator.state == before


@pytest.mark.parametrize(
    "use",
    [
        lambda pdf: sample(pdf, 1_000, rng=1),
        lambda pdf: fastars.ARS(pdf, domain=(-5, 5), rng=1).rvs(1_000),
        lambda pdf: fastars.TDR(pdf, rng=1).rvs(1_000),
        lambda pdf: fastars.ARMS(pdf, rng=1).rvs(1_000),
        lambda pdf: fastars.draw_each(pdf, (), size=1_000, rng=1),
        lambda pdf: fastars.ConcaveConvexARS(pdf, lambda x: 0, tail_slopes=(0, 0), rng=1).rvs(1_000),
        lambda pdf: fastars.RejectionSampler(pdf, stats.cauchy(), 1, rng=1).rvs(1_000),
    ],
)
def test_a_density_in_place_of_its_logarithm(use):
    with pytest.raises(fastars.SamplingError, match="pass its logarithm"):
        use(lambda x: np.exp(-x * x / 2))
