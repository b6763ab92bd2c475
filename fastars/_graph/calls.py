"""A call on a family's parameters, recorded as the user typed it.

Rules turn `log10(b)` into `log(b) / log(10)`, and graphs compute in floats. That is right to a rounding, which is not
enough before a jump, as in `floor(log10(1000))`, or for the digits of a large integer. So what holds no x keeps both:
the rule's meaning, which gives its facts and its enclosures, and the call itself, which gives its value in each row.
"""

import contextlib
from collections.abc import Callable, Sequence
from math import nan

import numpy as np

from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import (
    ADD,
    CONSTANT,
    DIVIDE,
    EQUAL,
    FLOOR,
    LESS,
    LESS_EQUAL,
    MULTIPLY,
    NEGATE,
    PIECEWISE_CONSTANT,
)
from .nodes import AS_TYPED, EXACT_INTEGERS, Node, in_order, node

_WRAPS = 2.0**63
_FAITHFUL = {ADD, MULTIPLY, DIVIDE, NEGATE, FLOOR, LESS, LESS_EQUAL, EQUAL}
_JUMPS = {FLOOR, LESS, LESS_EQUAL, EQUAL, PIECEWISE_CONSTANT}
_FACTS = ("low", "high", "positive", "finite", "defined", "boolean", "whole")


class Call:
    """`numbers` are its arguments, with None for each that is an input of the node, after the meaning."""

    def __init__(self, function: Callable[..., object], numbers: Sequence[object], wraps: bool) -> None:
        self.function, self.numbers, self.wraps = function, numbers, wraps
        self.on_arrays = isinstance(function, np.ufunc) or function.__module__ == "_operator"
        self.decides = False  # whether a jump follows, so that a function of single numbers is worth calling
        self.integers: list[bool] = []

    def spelling(self) -> list[object]:
        return [self.function, *self.numbers]

    def __call__(self, meaning: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
        """Where the call fails, as on a negative power of an integer, its meaning stands."""
        unbounded = not self.wraps and any(self.integers) and bool(np.any(abs(meaning) >= _WRAPS))
        given = iter([_restored(*pair) for pair in zip(inputs, self.integers, strict=True)])
        args = [next(given) if number is None else number for number in self.numbers]
        with contextlib.suppress(ArithmeticError, ValueError, TypeError):
            if not self.on_arrays:
                return _one_by_one(self.function, args) if self.decides else meaning
            if isinstance(self.function, np.ufunc):
                return self.function(*map(_without_objects, args))
            return np.asarray(self.function(*[np.asarray(each, object) if unbounded else each for each in args]))
        return meaning


def _without_objects(value: object) -> object:
    return value.astype(float) if isinstance(value, np.ndarray) and value.dtype == object else value


def _restored(value: np.ndarray, whole: bool) -> np.ndarray:
    """An integer that earlier steps have held as a float."""
    value = np.asarray(value)
    exact = whole and value.dtype.kind in "fb" and bool(np.all(abs(value.astype(float)) < EXACT_INTEGERS))
    return value.astype(np.int64) if exact else value


def _one_by_one(function: Callable[..., object], args: list[object]) -> np.ndarray:
    def call(*numbers: object) -> object:
        try:
            return function(*numbers)
        except (ArithmeticError, ValueError):
            return nan

    return np.vectorize(call, otypes=[float])(*args)


def as_typed(function: Callable[..., object], args: Sequence[object], meaning: Node, wraps: bool) -> Node:
    """`args` are nodes and plain numbers. `wraps` says that integers are int64, as in a jitted function."""
    inputs = [each for each in args if isinstance(each, Node)]
    call = Call(function, [None if isinstance(each, Node) else each for each in args], wraps)
    call.integers = [each.whole for each in inputs]
    if meaning.op == CONSTANT or (
        call.on_arrays and _is_faithful(meaning, args) and not may_lose_digits(meaning, args)
    ):
        return meaning
    made = node(AS_TYPED, (meaning, *inputs), call)
    for name in _FACTS:
        setattr(made, name, getattr(meaning, name))
    return made


def _is_faithful(meaning: Node, args: Sequence[object]) -> bool:
    """Whether it is one step on these very operands, which gives the user's own float."""
    if any(meaning is each for each in args):
        return False

    def is_operand(a: Node) -> bool:
        if a.op == CONSTANT:
            return any(not isinstance(each, Node) and abs(a.detail) == abs(each) for each in args)  # type: ignore[arg-type]
        return any(a is each or (a.op == NEGATE and a.inputs[0] is each) for each in args)

    plain = meaning.op in _FAITHFUL or isinstance(meaning.op, Primitive)
    return (
        plain
        and len(meaning.inputs) + isinstance(meaning.op, Primitive) >= len(args)
        and all(map(is_operand, meaning.inputs))
    )


def may_lose_digits(meaning: Node, args: Sequence[object]) -> bool:
    """Whether it computes with integers that floats may not hold."""
    if not all(each.whole if isinstance(each, Node) else isinstance(each, int | np.integer) for each in args):
        return False
    nodes = [meaning] * meaning.whole + [each for each in args if isinstance(each, Node)]
    large = any(abs(int(each)) > EXACT_INTEGERS for each in args if isinstance(each, int | np.integer))
    return large or any(max(-each.low, each.high) >= EXACT_INTEGERS for each in nodes)


def mark_deciding(nodes: list[Node]) -> None:
    """Find the calls that a jump follows."""
    for jump in nodes:
        if not jump.varies and (jump.op in _JUMPS or (jump.op == AS_TYPED and _jumps_within(jump))):
            for each in in_order(jump):
                if each.op == AS_TYPED:
                    each.detail.decides = True


def _jumps_within(call: Node) -> bool:
    return any(each.op in _JUMPS for each in in_order(call.inputs[0], leaves=call.inputs[1:]))
