"""What a family's shape depends on: its graph less each row's constant, and less a location and a scale."""

import functools
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from .._graph.algebra import add, divide, equals, exp, log, maximum, multiply, negate, subtract
from .._graph.arrays import rebuild
from .._graph.logic import select
from .._graph.nodes import AS_TYPED, BY_LIBRARY, SUMS, Node, constant, in_order, node
from .._graph.normal_form import normal_form
from .._kernels.tape import steps
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.primitives import LOG, SQUARE, Primitive
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, MULTIPLY, NEGATE, PARAMETER, SELECT, VARIABLE
from .._tapes.per_row import frontier, per_row

_ORDERS = {steps.LESS, steps.LESS_EQUAL}
_JUMPS = {PARAMETER, BY_LIBRARY, *_ORDERS, steps.EQUAL, steps.FLOOR, steps.LOOKUP, SELECT, *SUMS}
_LARGEST_CANCELLED = 1e5  # which leaves an error of 1e-11
_DEEPEST, _MOST_CANDIDATES, _MOST_NODES = 60, 6, 500


class Reduced(NamedTuple):
    """A formula in z = factor * x + shift. The shift is NaN in a row whose constant or factor is not finite."""

    root: Node
    features: list[Node]
    domain: tuple[float, float] | None  # of z. If it differs between rows, its ends are the last two features
    shift: Node
    factor: Node


def _is_own_feature(a: Node) -> bool:
    """A jump is, so that no box straddles it; and so is an integer whose digits a tape would lose."""
    if a.op == steps.PIECEWISE_CONSTANT:
        return not a.detail.jumps_cancel
    return a.op in _JUMPS or (a.op == AS_TYPED and (a.whole or a.detail.decides or any(a.detail.integers)))


def _features(root: Node) -> list[Node]:
    """Functions of one number share it as their feature."""
    nodes, sources = in_order(root), dict[Node, set[Node]]()
    for each in sorted(per_row(nodes), key=lambda each: each.number):
        found = set[Node]().union(*[sources.get(part, {each}) for part in each.inputs])
        sources[each] = {each} if len(found) > 1 or _is_own_feature(each) else found
    features = set[Node]().union(*[sources[each] for each in frontier(root, nodes)])
    parameters = [each for each in nodes if each.op == PARAMETER]
    if len(parameters) < len(features) and all(each.op == PARAMETER or not _is_own_feature(each) for each in sources):
        return parameters
    return sorted(features, key=lambda each: each.number)


def _split(root: Node) -> tuple[Node, Node]:
    """Two terms, the second of which does not hold x."""
    free, zero = per_row(in_order(root)), constant(0.0)

    @functools.cache
    def split(a: Node, depth: int) -> tuple[Node, Node]:
        if a in free:
            return zero, a
        if depth == _DEEPEST or a.op not in (NEGATE, ADD, MULTIPLY, DIVIDE, SELECT):
            return a, zero
        if a.op in (NEGATE, ADD):
            parts = zip(*[split(each, depth + 1) for each in a.inputs], strict=True)
            return tuple(negate(*each) if a.op == NEGATE else add(*each) for each in parts)  # type: ignore[return-value]
        if a.op == SELECT:
            condition, empty = a.inputs[0], [each.op == CONSTANT and not each.finite for each in a.inputs[1:]]
            shapes, rests = map(list, zip(*[split(each, depth + 1) for each in a.inputs[1:]], strict=True))
            if condition in free:
                return shapes[empty[0]] if any(empty) else select(condition, *shapes), select(condition, *rests)
            if any(empty):
                shapes[empty[1]] = a.inputs[1 + empty[1]]
                return select(condition, *shapes), rests[not empty[1]]
            return a, zero
        inner, factor = a.inputs if a.inputs[1] in free else a.inputs[::-1]
        if factor in free and (a.op == MULTIPLY or factor is a.inputs[1]):
            (shape, rest), build = split(inner, depth + 1), multiply if a.op == MULTIPLY else divide
            return (a, zero) if rest is zero else (build(shape, factor), build(rest, factor))
        return a, zero

    return split(root, 0)


def _lines(nodes: list[Node]) -> dict[Node, tuple[Node, Node]]:
    """The nodes that are factor * x + shift, with those two."""
    free, lines = per_row(nodes), dict[Node, tuple[Node, Node]]()
    for each in nodes:
        if each.op == VARIABLE:
            lines[each] = constant(1.0), constant(0.0)
        elif each.op == NEGATE and each.inputs[0] in lines:
            lines[each] = negate(lines[each.inputs[0]][0]), negate(lines[each.inputs[0]][1])
        elif each.op in (ADD, MULTIPLY, DIVIDE):
            line, other = each.inputs if each.op == DIVIDE or each.inputs[0] in lines else each.inputs[::-1]
            if line in lines and other in free:
                (factor, shift), build = lines[line], multiply if each.op == MULTIPLY else divide
                if each.op == ADD:
                    lines[each] = factor, add(shift, other)
                else:
                    lines[each] = build(factor, other), shift if shift is constant(0.0) else build(shift, other)
    return lines


def _scales(nodes: list[Node]) -> dict[Node, tuple[Node, Node]]:
    """The nodes log(x) + c, c / x and x < c, each with the factor of x that it stands for, and no shift."""
    free, scales = per_row(nodes), {}
    for each in nodes:
        for inner, c in (each.inputs, each.inputs[::-1]) if each.op in (ADD, DIVIDE, *_ORDERS) else ():
            if c in free and each.op == ADD and inner.op is LOG and inner.inputs[0].op == VARIABLE:
                scales[each] = exp(c), constant(0.0)
            elif c in free and inner.op == VARIABLE:
                if (each.op == DIVIDE and inner is each.inputs[1]) or (each.op in _ORDERS and c.positive):
                    scales[each] = divide(constant(1.0), c), constant(0.0)
    return scales


def _substituted(
    nodes: list[Node], lines: dict[Node, tuple[Node, Node]], line: Node, factor: Node, shift: Node
) -> Node:
    """In z, for a line or a scale. Each other line is written in z anew, so that its parameters become two features."""
    x = next(each for each in nodes if each.op == VARIABLE)
    like = line if line in lines else multiply(factor, x)
    z = node(VARIABLE, (), line.number, like.low, like.high)
    z.finite, z.positive, of_z = True, like.positive, {line}
    if line.op in _ORDERS:
        made = {line: rebuild(line, [z if each is x else constant(1.0) for each in line.inputs])}
    else:
        made = {line: z if line in lines else log(z) if line.op == ADD else divide(constant(1.0), z)}
    if line in lines and line.op in (MULTIPLY, DIVIDE):  # log((x - m) / s) has been taken apart
        inner, other = line.inputs if line.inputs[0] in lines else line.inputs[::-1]
        if inner is not x:
            made[inner] = (divide if line.op == MULTIPLY else multiply)(z, other)
            of_z.add(inner)
    for each in nodes:
        if each.op == VARIABLE:
            made[each] = divide(subtract(z, shift), factor)
        elif not of_z.isdisjoint(each.inputs):
            of_z.add(each)
        elif each in lines and each not in made and lines[each][1].op != CONSTANT:
            slope = constant(1.0) if lines[each][0] is factor else divide(lines[each][0], factor)
            made[each] = add(multiply(slope, z), subtract(lines[each][1], multiply(slope, shift)))
        if each not in made:
            made[each] = rebuild(each, [made[part] for part in each.inputs]) if each.varies else each
    return made[nodes[-1]]


def _natural(root: Node, lines: dict[Node, tuple[Node, Node]]) -> Node:
    """A sum with its squares multiplied out and like terms collected, as an exponential family has few parameters.

    Its constant overflows in a row whose squares would cancel.
    """
    free, x = per_row(in_order(root)), next(iter(lines))
    squares = {each for each in in_order(root) if each.op is SQUARE and each.inputs[0] in lines.keys() - {x}}
    terms, overflow = dict[Node, Node](), constant(0.0)

    def collect(basis: Node, coefficient: Node) -> None:
        terms[basis] = add(terms.get(basis, constant(0.0)), coefficient)

    for (basis, _), coefficient in normal_form(root, free.__contains__, atoms=squares).items():
        if basis not in squares:
            collect(basis, coefficient)
            continue
        slope, shift = lines[basis.inputs[0]]
        collect(multiply(x, x), multiply(coefficient, multiply(slope, slope)))
        collect(x, multiply(multiply(constant(2.0), coefficient), multiply(slope, shift)))
        size, scale = multiply(coefficient, multiply(shift, shift)), constant(LARGEST / _LARGEST_CANCELLED)
        # `multiply` would call the product finite, as it is in exact arithmetic.
        overflow = add(overflow, multiply(scale, size) if size.op == CONSTANT else node(MULTIPLY, (scale, size)))
    return functools.reduce(add, [multiply(coefficient, basis) for basis, coefficient in terms.items()], overflow)


def _has_moving_edge(root: Node) -> bool:
    """Whether a jump or the end of the support moves with the parameters. No box is tight there."""
    of_rows: set[Node] = set()
    for each in in_order(root):
        if each.op == PARAMETER or not of_rows.isdisjoint(each.inputs):
            of_rows.add(each)
            ends = isinstance(each.op, Primitive) and each.inputs[0].low < each.op.domain[0]
            if each.varies and (ends or each.op in _ORDERS):
                return True
    return False


def _is_invertible(factor: Node, shift: Node) -> bool:
    """As far as its constants show."""
    return not equals(factor, 0.0) and all(each.finite for each in (factor, shift) if each.op == CONSTANT)


def _cost(shape: Node, features: list[Node], domain: tuple[float, float] | None) -> float:
    """In features. Bounds that differ between rows, and an edge that moves, each cost boxes less than one more."""
    return len(features) + 0.5 * (not domain) + 0.75 * _has_moving_edge(shape)


def reduce_family(
    root: Node, domain: tuple[float, float] | None, bounds: Sequence[Node], discrete: bool, concave: bool
) -> Reduced:
    """With the fewest features. `domain` is None if the two `bounds` differ between rows.

    Only a `concave` family is multiplied out, since hulls can take over where that would cancel.
    """
    nodes, zero, one = in_order(root), constant(0.0), constant(1.0)
    lines = {} if discrete or len(nodes) > _MOST_NODES else _lines(nodes)
    moved = [
        (each, line)
        for each, line in (lines and lines | _scales(nodes)).items()
        if (line[0].op != CONSTANT or line[1].op != CONSTANT) and _is_invertible(*line)
    ]
    options = []
    for line, (factor, shift) in [(None, (one, zero)), *moved[:_MOST_CANDIDATES]]:
        shape, rest = _split(_substituted(nodes, lines, line, factor, shift) if line else root)
        kept = not line or domain == (-inf, inf)
        kept = kept or (domain in ((0.0, inf), (-inf, 0.0)) and shift is zero and factor.positive)
        features, own = _features(shape), domain if kept else None
        cost = _cost(shape, features, own)
        cost += 0.3 * (not (kept or factor.positive))  # the domain would flip from row to row
        under_a_logarithm = line is not None and line not in lines and line.op == ADD
        cost -= 0.1 * under_a_logarithm  # of equal options, this one leaves the simplest formula
        options.append((cost, shape, features, own, rest, shift, factor))
    if concave and lines:
        shape, rest = _split(_natural(root, lines))
        features = _features(shape)
        options.append((_cost(shape, features, domain) + 0.05, shape, features, domain, rest, zero, one))
    _, shape, features, own, rest, shift, factor = min(options, key=lambda option: option[0])
    if not own:
        ends = [add(multiply(factor, each), shift) for each in bounds]
        ends = ends if factor.positive else [negate(maximum(*map(negate, ends))), maximum(*ends)]
        features = [
            *features,
            maximum(ends[0], constant(-LARGEST)),
            negate(maximum(negate(ends[1]), constant(-LARGEST))),
        ]
    for each in (rest, factor):
        shift = shift if each.finite and each.defined else add(shift, node(MULTIPLY, (zero, each)))
    return Reduced(shape, features or [zero], own, shift, factor)
