"""Concavity by the rules of composition, as in disciplined convex programming (Grant, Boyd and Ye 2006)."""

from math import inf

from .._kernels.tape import primitives, steps
from .._kernels.tape.primitives import Primitive
from .nodes import REDUCE, SEGMENT_SUM, Node, in_order

Shape = tuple[bool, bool]  # whether it is concave, and whether it is convex
Signs = dict[Node, tuple[float, float]]  # the ranges that some factors have in the rows at hand
_AFFINE, _UNKNOWN = (True, True), (False, False)


def concave_nodes(root: Node, signs: Signs | None = None) -> set[Node]:
    """Each where it is defined, which is then an interval. For a condition, "concave" means true on an interval."""
    shapes: dict[Node, Shape] = {}
    for each in in_order(root):
        shapes[each] = _shape(each, [shapes[part] for part in each.inputs], shapes, signs or {})
    return {each for each, shape in shapes.items() if shape[0] and not each.boolean}


def _shape(node: Node, inputs: list[Shape], shapes: dict[Node, Shape], signs: Signs) -> Shape:
    op, parts = node.op, node.inputs
    if not (parts and node.varies):
        return _AFFINE
    if op == steps.SELECT:
        return _selected(node, inputs, shapes)
    if any(part.boolean and part.varies for part in parts) or node.boolean:
        return _condition(node, inputs)
    if op == steps.WITHIN or (op == SEGMENT_SUM and not (parts[1].varies or parts[2].varies)):
        return inputs[0]
    if op == REDUCE:
        return inputs[0] if node.detail == steps.ADD else (False, inputs[0][1])
    if op == steps.NEGATE:
        return inputs[0][::-1]
    if op == steps.ADD:
        return inputs[0][0] and inputs[1][0], inputs[0][1] and inputs[1][1]
    if op in (steps.MAXIMUM, steps.LOG_ADD_EXP):
        return False, inputs[0][1] and inputs[1][1]
    if op in (steps.MULTIPLY, steps.DIVIDE) and not parts[1].varies:
        return _scaled(inputs[0], parts[1], signs)
    if op == steps.MULTIPLY and not parts[0].varies:
        return _scaled(inputs[1], parts[0], signs)
    if op == steps.DIVIDE and not parts[0].varies and parts[1].low >= 0.0:
        return _scaled((False, inputs[1][0]), parts[0], signs)
    return _composed(op, node, inputs[0]) if isinstance(op, Primitive) else _UNKNOWN


def _scaled(shape: Shape, factor: Node, signs: Signs) -> Shape:
    low, high = signs.get(factor, (factor.low, factor.high))
    return shape if shape == _AFFINE or low >= 0.0 else shape[::-1] if high <= 0.0 else _UNKNOWN


def _composed(function: Primitive, node: Node, inner: Shape) -> Shape:
    argument, exponent = node.inputs[0], node.detail[0]
    curvature, direction = function.curvature, function.direction
    if function is primitives.POWER:
        curvature, direction = -1 if 0 < exponent < 1 else 1, 1 if exponent > 0 else -1
    elif function in (primitives.ABS, primitives.SQUARE, primitives.WHOLE_POWER):
        curvature = int(argument.low >= 0.0 or node.low >= 0.0)
        direction = 1 if argument.low >= 0.0 else -1 if argument.high <= 0.0 else 0
    outside = argument.low < function.domain[0]
    if not curvature:
        return _UNKNOWN
    if outside and direction == curvature == 1 and inner != _AFFINE:  # its domain could be two intervals
        return _UNKNOWN
    fits = inner == _AFFINE or (direction != 0 and inner[direction == curvature])
    return fits and curvature < 0, fits and curvature > 0


def _condition(node: Node, inputs: list[Shape]) -> Shape:
    """Whether it is true on an interval, and whether it is false on one."""
    if node.op in (steps.LESS, steps.LESS_EQUAL):
        return inputs[0][1] and inputs[1][0], inputs[0][0] and inputs[1][1]
    return _UNKNOWN


def _selected(node: Node, inputs: list[Shape], shapes: dict[Node, Shape]) -> Shape:
    condition, *branches = node.inputs
    if not (condition.varies or node.boolean):
        if any(branch.boolean and branch.varies for branch in branches):
            return _UNKNOWN
        return inputs[1][0] and inputs[2][0], inputs[1][1] and inputs[2][1]
    for side, (kept, other) in enumerate((branches, branches[::-1])):
        if other.op == steps.CONSTANT and not other.shape and (node.boolean or not kept.boolean):
            outside = other.detail == 0.0 if node.boolean else not other.detail > -inf
            if outside and (inputs[0][side] or not condition.varies) and shapes[kept][0]:
                return True, False
            if other.detail == inf and inputs[0][side] and shapes[kept][1]:  # as lgamma is at integers below 1
                return False, True
    return _UNKNOWN
