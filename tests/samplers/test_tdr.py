from math import inf

import numpy as np
import pytest
from scipy import special, stats

import fastars

from .. import densities as d
from ..oracle import assert_follows


def student(nu, location=0.0, scale=1.0, offset=0.0):
    return d.Target(
        d.member(d.STUDENT, nu, location, scale, offset), lambda x: special.stdtr(nu, (x - location) / scale)
    )


HEAVY = {
    "Cauchy": (-0.5, student(1)),
    "far Cauchy": (-0.5, student(1, 1e9, 1, 1e9)),
    "tiny Cauchy": (-0.5, student(1, -1, 1e-9, -1e4)),
    "vast Cauchy": (-0.5, student(1, 0, 1e30)),
    "t(3), the highest c": (-0.25, student(3)),
    "t(3), a low c": (-0.99, student(3)),
    "t(1/2)": (-2 / 3, student(0.5)),
    "t(1/5)": (-0.9, student(0.2, 50)),
    "F": (-0.5, d.Target(d.member(d.FISHER, 5, 2), stats.f(5, 2).cdf, d.POSITIVE)),
    "Pareto": (-0.5, d.Target(d.member(d.PARETO, 1), stats.pareto(1).cdf, (1.0, inf))),
    "Pareto(1/10)": (-1 / 1.1, d.Target(d.member(d.PARETO, 0.1), stats.pareto(0.1).cdf, (1.0, inf))),
    "tiny c": (-1e-12, d.LOG_CONCAVE["normal"]),
    "c = 0": (0, d.LOG_CONCAVE["normal"]),
    "far starts": (-0.5, student(2)._replace(start=(-1e12, 1e6))),
} | {f"log-concave: {name}": (-0.5, target) for name, target in d.LOG_CONCAVE.items()}


@pytest.mark.parametrize(("name", "hull"), d.hulls({name: target for name, (_, target) in HEAVY.items()}))
def test_draws(name, hull):
    c, target = HEAVY[name]
    sampler = fastars.TDR(d.FUNCTION[hull], c=c, args=target.args, domain=target.domain, start=target.start, rng=1)
    assert_follows(np.concatenate([sampler.rvs(200), sampler.rvs(200_000)]), target.outcome)
    assert sampler.stats.acceptance_rate > 0.98


def test_first_draws():
    rng = np.random.default_rng(1)
    draws = [fastars.TDR(d.value, args=student(1).args, rng=rng).rvs() for _ in range(10_000)]
    assert_follows(draws, stats.cauchy.cdf)


def test_fixed_hull_is_the_closed_form():
    # For the Cauchy density, -f^(-1/2) = -sqrt(1 + x^2), whose tangent at 1 is -(1 + x) / sqrt(2).
    sampler = fastars.TDR(d.family, args=student(1).args, start=(-1, 1), adapt=False, rng=1)
    x = np.array([-1e200, -30, -0.5, 0, 2, 1e9])
    np.testing.assert_allclose(sampler.log_envelope(x), np.log(2) - 2 * np.log1p(abs(x)), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(np.exp(sampler.log_normalizer), [1, 4])
    assert_follows(sampler.rvs(200_000), stats.cauchy.cdf)


@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize(
    ("args", "c"), [(student(0.7).args, -0.5), (student(3).args, -0.2), (d.member(d.BUMPS, 2), -0.9)]
)
def test_wrong_shape(hull, args, c):
    with pytest.raises(fastars.ConcavityError, match=f"c = {c}"):
        fastars.TDR(d.FUNCTION[hull], c=c, args=args, rng=1).rvs(100_000)


@pytest.mark.parametrize("hull", d.FUNCTION)
@pytest.mark.parametrize("offset", [1e13, -1e13, -1e16, 1e18, -1e18, -1e100])
def test_an_offset_that_hides_the_shape(hull, offset):
    places = []

    def logpdf(x):
        places.append(x)
        return d.FUNCTION[hull](x, *d.member(d.POWER, 2, 3, 1, offset))

    with pytest.raises(fastars.SamplingError, match="so large that rounding"):
        fastars.TDR(logpdf)
    assert len(places) < 1_000  # so that the error comes quickly


def test_mass_beyond_the_floats():
    with pytest.raises(fastars.SamplingError, match="largest float"):
        fastars.TDR(d.family, c=-0.995, args=d.member(d.PARETO, 0.01), domain=(1, inf), rng=1).rvs(100_000)


@pytest.mark.parametrize("c", [-1, 0.1, np.nan, -inf])
def test_c_out_of_range(c):
    with pytest.raises(ValueError, match="c must"):
        fastars.TDR(d.normal, c=c)
