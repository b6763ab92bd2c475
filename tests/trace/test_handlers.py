"""A handler in the user's function must not take an error that only the tracer causes."""

import decimal
import fractions
import math
import sys
from math import inf

import numpy as np
import pytest
from scipy import special

import fastars
from fastars._trace.tracing import trace_function

from ..oracle import assert_follows

pytestmark = pytest.mark.filterwarnings("error")


def with_far_mode(identity):
    def logpdf(x):
        total = -x * x / 2
        try:
            return np.logaddexp(total, np.log(10) - 50 * (identity(x) - 50) ** 2)
        except Exception:
            return total

    return logpdf


@pytest.mark.parametrize(
    "identity",
    [
        lambda x: float(decimal.Decimal(x)),
        lambda x: float(fractions.Fraction(x)),
        lambda x: float(f"{x:.17g}"),
        lambda x: float(repr(x)),
        lambda x: np.add(x, 0.0, casting="unsafe"),
        lambda x: np.average([x, x], returned=True)[0],
        lambda x: x + 0 * (int(x > 0) << 1),
    ],
)
def test_a_handler_does_not_hide_that_the_trace_failed(identity):
    assert identity(1.5) == 1.5
    with pytest.warns(fastars.UnprovedWarning, match="on a tracer for x it raises"):
        fastars.sample(with_far_mode(identity), 10, rng=1)


def by_length(x):
    try:
        return sum(x[i] for i in range(len(x)))
    except TypeError:
        return x


def by_iterating(x):
    try:
        return sum(iter(x))
    except TypeError:
        return x


def by_memo(x, memo={}):  # noqa: B006
    try:
        return memo[x]
    except KeyError:
        return x


def by_a_plain_failure(x):
    try:
        return x + float("none") + len(3.0)
    except (ValueError, TypeError):
        return x


def by_its_own_error(x):
    try:
        if x < 0:
            raise ValueError(f"{x} is negative")
        return math.sqrt(x) ** 2
    except ValueError:
        return x


@pytest.mark.parametrize("identity", [by_length, by_iterating, by_memo, by_a_plain_failure, by_its_own_error])
def test_an_error_that_a_number_causes_too_may_be_handled(identity):
    x = fastars.sample(with_far_mode(identity), 2_000, rng=1)
    assert_follows(x, lambda x: (special.ndtr(x) + special.ndtr(10 * (x - 50))) / 2)


def test_a_debugger_gets_its_hook_back():
    def hook(frame, event, detail):
        return None

    before = sys.gettrace()
    sys.settrace(hook)
    try:
        trace_function(with_far_mode(by_length), (), (-inf, inf))
        assert sys.gettrace() is hook
    finally:
        sys.settrace(before)
