"""The enclosures of value, gradient and Hessian on boxes, for every primitive, against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from fastars._graph import algebra, arrays
from fastars._graph.nodes import Graph, constant, in_order, node
from fastars._kernels.tape import lanes
from fastars._kernels.tape.lane_interpreter import Enclosed, enclose_boxes
from fastars._kernels.tape.steps import ADD, SMOOTH
from fastars._runtime.threads import Poll
from fastars._tapes.tape import Boxwise, Tape
from fastars._trace.tracing import new_variable, trace_function

from .test_primitives import EXACT, NAMED

ORDERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]  # of the derivatives in each part
WEIGHTS = np.linspace(0.5, 1.0, 40)


def enclosures(root, variables, box):
    """The parts of the last register, and the flat bounds."""
    tape, results, spans = Tape(in_order(root), variables=variables), Enclosed(), np.zeros((2, 2, lanes.BOXES))
    spans[..., 0], loaded = box, Boxwise(tape, Poll())
    enclose_boxes(loaded.program, 2, 1, spans.ctypes.data, results)
    registers = loaded._kept[3]
    own = registers[(-registers.ctypes.data % 64) // 8 + tape.registers[root] * tape._lane_floats :]
    parts = own[lanes.HEAD_BYTES // 8 :][: len(ORDERS) * 2 * lanes.LANES].reshape(-1, 2, lanes.LANES)[..., 0]
    return [each if own[:1].view(np.int64)[0] >> k & 1 else (0.0, 0.0) for k, each in enumerate(parts)], results


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("name", NAMED)
def test_they_hold(name, summed):
    primitive, (exact, largest, *draw), rng = NAMED[name], EXACT[name], np.random.default_rng(0)
    weights, smooth = (
        WEIGHTS if summed and name[:3] not in ("LOG", "BES", "GAM", "BET", "NDT") else WEIGHTS[: 1 + 6 * summed],
        0,
    )
    for _ in range(2 if summed else 6):
        parameters = draw[0](rng) if draw else []
        size = min(largest, 20.0) * rng.choice([1.0, 0.1, 1e-3])
        sign = -1.0 if primitive.domain[1] <= 0.0 or (primitive.domain[0] < -1.0 and rng.random() < 0.5) else 1.0
        left = np.sqrt(size) * rng.uniform(0.3, 0.9, 2)
        box = np.c_[left, left * (1 + 0.1 * 10 ** rng.uniform(-3, 0, 2))]
        with Graph():
            x, y = variables = [new_variable((-np.inf, np.inf), axis=j) for j in range(2)]
            inner = algebra.multiply(constant(sign * weights), algebra.multiply(x, y))
            term = algebra.divide(node(primitive, (inner,), (*parameters, 0.0, 0.0)[:2]), algebra.add(x, y))
            root = arrays.reduce_all(ADD, term) if summed else arrays.reduce(ADD, term)
            parts, found = enclosures(root, variables, box)

        def function(x, y, parameters=parameters, sign=sign):
            return sum(exact(mp.mpf(sign * weight) * x * y, *parameters) for weight in weights) / (x + y)

        smooth += found.state == SMOOTH
        with mp.workdps(30):
            point = [
                mp.mpf(each)
                for each in (box[[0, 1], rng.integers(2, size=2)] if rng.random() < 0.5 else rng.uniform(*box.T))
            ]
            assert found.low <= function(*point) <= found.high
            for order, (low, high) in zip(ORDERS, parts, strict=True):
                assert found.state != SMOOTH or low <= mp.diff(function, point, order) <= high, (order, box, parameters)
    assert smooth


def flat_bounds(logpdf, spans):
    """Of a function of one variable, on all of these intervals at once."""
    tape = Tape(in_order(trace_function(logpdf, (), (-np.inf, np.inf)).root))
    ends, results, loaded = np.zeros((2, lanes.BOXES)), Enclosed(), Boxwise(tape, Poll())
    ends[:, : len(spans)] = np.transpose(spans)
    enclose_boxes(loaded.program, 1, len(spans), ends.ctypes.data, results)
    return np.frombuffer(results).reshape(-1, lanes.BOXES)[1:3, : len(spans)].T


def test_softplus_keeps_its_digits_far_out():
    places = np.r_[-np.linspace(30, 650, 24), -46.05, -46.06, 46.05, 400.0]
    bounds = flat_bounds(lambda x: np.logaddexp(0, x), np.c_[places, places])
    with mp.workdps(30):
        for x, (low, high) in zip(places, bounds, strict=True):
            assert low <= mp.log1p(mp.exp(x)) <= high < low * (1 + 1e-13)


def test_boxes_share_a_lookup_only_if_their_rows_and_columns_agree():
    matrix = np.array([[3.0, 1.0], [4.0, 0.5], [9.0, 2.0], [6.0, 5.0]])
    spans = [(1.1, 1.2), (1.3, 1.4), (1.3, 2.1), (2.1, 2.2), (2.1, 2.7), (2.6, 2.7), (2.6, 3.5), (0.5, 1.5), (1.1, 1.2)]

    def logpdf(x):
        return matrix[int(x), int(x > 2.5)]

    expected = [sorted(map(logpdf, span)) for span in spans]
    np.testing.assert_allclose(flat_bounds(logpdf, spans), expected, rtol=1e-12)
