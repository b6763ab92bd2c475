"""A function of several coordinates as a tape, held to the function itself."""

from math import inf, log, nan

import numpy as np

from .._bounds.comparison import agree
from .._errors import DensityValueError, SamplingError
from .._graph.nodes import Node, TraceError
from .._kernels.points.interpreter import evaluate_points
from .._runtime.arguments import Array
from .._runtime.density import Function, is_jitted, value_of
from .._runtime.messages import RANGE_ADVICE
from .._runtime.threads import Poll
from .._runtime.watch import Watch
from .._tapes.tape import Pointwise, Tape
from .._trace.paths import Trace
from .._trace.tracer import Tracer
from .._trace.tracing import Caller, far_places, new_variable, trace

_LIGHT, _SLIGHT = 12.0, 1e-4  # below the draws' log-densities, where the function may round otherwise; and anywhere
_DIED_OUT, _HALVINGS = 10.0, 80


class JointFormula:
    """With a `watch`, it notes what the function reads."""

    def __init__(self, logpdf: Function, args: tuple[object, ...], domain: Array, watch: Watch | None) -> None:
        self.logpdf, self.args, sides = logpdf, args, [(lower, upper) for lower, upper in domain.tolist()]
        variables = list[Node]()

        def begin(attempt: Trace) -> Caller:
            attempt.far, variables[:] = far_places(sides), [new_variable(side, axis=j) for j, side in enumerate(sides)]
            return lambda function, sandbox: function(*map(Tracer, variables), *map(sandbox.isolate, args))

        if watch is not None:
            watch.ignore_arrays(args)
        try:
            self.formula = trace(logpdf, begin, watch)
            self.tape = Tape(self.formula.nodes, variables=variables, ties=False)
        except TraceError as error:
            raise SamplingError(
                f"This function cannot be traced, since {error}. JointSampler calls it with one number for each of the "
                f"{len(sides)} coordinates, and needs its formula: docs/choosing.md lists what can be traced. "
                "fastars.gibbs takes any function, but its draws are a Markov chain."
            ) from None
        scalar = not any(each.shape for each in self.formula.nodes)
        self.takes_arrays = scalar and self.formula.pure and not is_jitted(logpdf)
        self.floor = max(self.formula.floors, default=0.0) if far_places(sides) else 0.0  # which may have been dropped

    def values(self, points: Array) -> Array:
        loaded, out = Pointwise(self.tape, Poll()), np.empty(len(points))
        evaluate_points(loaded.program, np.array(points, order="C"), out)
        return out

    def _value_of_function(self, point: list[float]) -> float:
        try:
            return value_of(self.logpdf, (*point[1:], *self.args), point[0])
        except (ArithmeticError, ValueError):
            return nan

    def values_of_function(self, points: Array) -> Array:
        if self.takes_arrays:
            try:
                values = np.asarray(self.logpdf(*points.T.copy(), *self.args))
                if values.shape == points.shape[:1] and agree(values[0], self._value_of_function(points[0].tolist())):
                    return values
            except Exception:  # it branches, or uses `math`
                pass
            self.takes_arrays = False
        return np.array(list(map(self._value_of_function, points.tolist())))

    def compare(self, draws: Array, others: Array) -> None:
        """Raise if the function differs from its formula at one of these, where either says that there is mass."""
        points = np.concatenate([draws, others])
        with np.errstate(all="ignore"):
            values, expected = self.values_of_function(points), self.values(points)
            heavy = np.fmax(values, expected) > expected[: len(draws)].min() - _LIGHT * np.isfinite(values)
            heavy[: len(draws)] = True
            floored = (values < (log(self.floor) + _LIGHT if self.floor else -inf)) & ~(values < expected)
            wrong = heavy & ~(agree(values, expected) | (abs(values - expected) < _SLIGHT) | floored)
        for i in np.flatnonzero(wrong)[:1]:
            advice = RANGE_ADVICE if not np.isfinite(values[i]) else "it may be noisy, or read something that changes."
            raise SamplingError(
                f"The function acts differently when traced: logpdf{tuple(points[i].tolist())} is "
                f"{float(values[i])!r}, but its formula gives {float(expected[i])!r}. Discard this sampler's draws. "
                f"Spell it another way: {advice}"
            )

    def check_undefined(self, draw: Array, undefined: Array) -> None:
        """A formula may have no value where its density has died out before, as at a negative scale."""
        inside, outside = np.tile(draw, (len(undefined), 1)), undefined.copy()
        least, top = np.full(len(undefined), inf), self.values(draw[None])[0]
        for turn in range(_HALVINGS + 500 * int(abs(undefined).max() > 1e6 * abs(draw).max())):
            values = self.values(middle := inside / 2 + outside / 2)
            inside, outside = np.where((defined := values == values)[:, None], (middle, outside), (inside, middle))
            least = np.where(defined, np.minimum(least, values), least)
            if turn and np.all(least < top - _DIED_OUT):
                return
        raise DensityValueError(
            f"logpdf{tuple(outside[least.argmax()].tolist())} is nan, beside a place where the density has not "
            "died out. Where it is zero, return -inf, or leave that part out of the domain."
        )
