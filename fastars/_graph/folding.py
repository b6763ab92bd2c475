"""A graph's operations on plain numbers, by NumPy."""

from collections.abc import Hashable
from importlib import import_module
from typing import Any

import numpy as np

from .._kernels.tape import steps
from .._kernels.tape.primitives import Primitive
from .nodes import AS_TYPED, BY_LIBRARY, REDUCE, SEGMENT_SUM, Node, Operation, constant, current, in_order

_REFERENCES: dict[int, Any] = {
    steps.NEGATE: np.negative,
    steps.ADD: np.add,
    steps.MULTIPLY: np.multiply,
    steps.DIVIDE: np.divide,
    steps.LOG_ADD_EXP: np.logaddexp,
    steps.MAXIMUM: np.maximum,
    steps.LESS: np.less,
    steps.LESS_EQUAL: np.less_equal,
    steps.EQUAL: np.equal,
    steps.SELECT: np.where,
    steps.FLOOR: np.floor,
    steps.WITHIN: lambda a, first, second: a,
}


def compute(op: Operation, values: list[Any], detail: Any) -> Any:
    """In floats. Only a lookup and a recorded call keep the user's types, for the calls that follow them."""
    if op == AS_TYPED:
        return detail(np.asarray(values[0], float), *values[1:])
    values = [each if type(each) is float else np.asarray(each, float) for each in values]
    if op == steps.LOOKUP:
        return detail(*np.broadcast_arrays(*values))
    if op == SEGMENT_SUM:
        entries = np.arange(int(values[1]), int(values[2]))
        return values[0].reshape(-1)[detail.rows[entries] if detail else entries].sum()
    if isinstance(op, Primitive):
        if callable(op.reference):
            return op.reference(values[0], *detail)
        return (getattr(np, op.reference, None) or getattr(import_module("scipy.special"), op.reference))(values[0])
    if op == REDUCE:
        return _REFERENCES[detail].reduce(values[0], axis=None)
    if op in (steps.PIECEWISE, steps.PIECEWISE_CONSTANT, BY_LIBRARY):
        return detail(*values)
    return _REFERENCES[op](*values)


def fold(op: Operation, inputs: tuple[Node, ...], detail: Hashable = None) -> Node:
    """The constant that an operation on constants gives."""
    key, nodes = ("folded", op, inputs, detail), current().nodes
    if key not in nodes:
        nodes[key] = constant(compute(op, [each.detail for each in inputs], detail), key)
    return nodes[key]


def values_of(root: Node, x: Any, known: dict[Node, Any], nodes: list[Node] | None = None) -> Any:
    """A parameter that is not `known` counts as 1. `nodes` are the root's in order, if they are at hand."""
    with np.errstate(all="ignore"):
        for each in nodes or in_order(root):
            if not each.inputs:
                known.setdefault(
                    each, x if each.op == steps.VARIABLE else 1.0 if each.op == steps.PARAMETER else each.detail
                )
            elif each not in known:
                known[each] = compute(each.op, [known[part] for part in each.inputs], each.detail)
    return np.asarray(known[root], float)


def evaluate(root: Node, x: float) -> float:
    return float(values_of(root, x, {}))


def range_failure(hazards: list[Node], x: float) -> str:
    """Why a function that has these exponentials and powers in it is not finite at x; empty if it has none."""
    known: dict[Node, Any] = {}
    if any(np.any(abs(values_of(each, x, known)) > 1e300) for each in hazards):
        return "overflow"
    return "underflow or cancellation" if hazards else ""
