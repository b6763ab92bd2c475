"""A formula as a sum of terms, each a coefficient that is fixed times a basis that is not.

This is how sufficient statistics are found. Over many rows, the coefficients of a basis that is the same in every row
can be summed once, and the basis then costs no pass over the data. Conjugate pairs need no table of their own.
"""

import functools
from collections.abc import Callable, Container
from typing import NamedTuple

from .._kernels.tape.primitives import EXP, POWER, SQUARE
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, MULTIPLY, NEGATE, SELECT
from .algebra import add, divide, equals, multiply, negate, power
from .logic import select
from .nodes import Node, constant

_DEEPEST, _MOST_PRODUCTS = 60, 9  # beyond these a part is left as it is


class Basis(NamedTuple):
    """Two factors, either of which may be 1."""

    scalar: Node  # the same in every row
    by_row: Node


Form = dict[Basis, Node]  # the coefficient of each


def does_not_vary(a: Node) -> bool:
    return not a.varies


def normal_form(
    root: Node, is_fixed: Callable[[Node], bool] = does_not_vary, products: bool = False, atoms: Container[Node] = ()
) -> Form:
    """With `products`, sums are multiplied out, which may cancel. The `atoms` are never taken apart."""
    one, zero = constant(1.0), constant(0.0)

    def atom(a: Node) -> Form:
        return {Basis(one, a) if a.shape else Basis(a, one): one}

    @functools.cache
    def form(a: Node, depth: int) -> Form:
        if is_fixed(a):
            return {Basis(one, one): a}
        if depth == _DEEPEST or a in atoms:
            return atom(a)
        if a.op == NEGATE:
            return {basis: negate(coefficient) for basis, coefficient in form(a.inputs[0], depth + 1).items()}
        if a.op == ADD:
            return _collected([term for each in a.inputs for term in form(each, depth + 1).items()])
        if a.op == SELECT and products and is_fixed(a.inputs[0]) and equals(a.inputs[2], 0.0):
            terms = form(a.inputs[1], depth + 1)
            if all(basis.by_row is one and basis.scalar.finite and basis.scalar.defined for basis in terms):
                return {basis: select(a.inputs[0], coefficient, zero) for basis, coefficient in terms.items()}
        if a.op not in (MULTIPLY, DIVIDE, SQUARE):
            return atom(a)
        sides = [a.inputs[0], a.inputs[-1]]
        forms = [form(each, depth + 1) for each in sides]
        if a.op == DIVIDE and len(forms[1]) > 1:
            forms[1] = atom(sides[1])
        for turn in range(2):
            own, other = forms[turn], forms[1 - turn]
            by_row = any(basis.by_row is not one for basis in other)
            costly = len(other) > 1 and (not products or len(own) * len(other) > _MOST_PRODUCTS)
            if len(own) > 1 and (by_row or costly):
                if a.op is SQUARE:
                    return atom(a)
                forms[turn] = atom(sides[turn])
        combine = divide if a.op == DIVIDE else multiply
        return _collected(
            [
                (Basis(*map(combine, first, second)), combine(left, right))
                for first, left in forms[0].items()
                for second, right in forms[1].items()
            ]
        )

    return form(root, 0)


def _collected(terms: list[tuple[Basis, Node]]) -> Form:
    made: Form = {}
    for basis, coefficient in terms:
        made[basis] = add(made[basis], coefficient) if basis in made else coefficient
    return made


class Line(NamedTuple):
    """offset + slope * scalar, where the first two are fixed."""

    offset: Node
    slope: Node
    scalar: Node


def as_line(a: Node, is_fixed: Callable[[Node], bool]) -> Line | None:
    terms, one = dict(normal_form(a, is_fixed)), constant(1.0)
    offset = terms.pop(Basis(one, one), constant(0.0))
    if len(terms) != 1:
        return None
    ((basis, slope),) = terms.items()
    return Line(offset, slope, basis.scalar) if basis.by_row is one else None


def raised_to(a: Node, exponent: float) -> Node:
    """For an even power. Taken inside, it turns a deviation of tau**-0.5 back into the precision tau."""
    if a.op is POWER and a.inputs[0].low >= 0.0:
        return power(a.inputs[0], constant(a.detail[0] * exponent))
    if a.op == DIVIDE and a.inputs[0].op == CONSTANT:
        return multiply(power(a.inputs[0], constant(exponent)), raised_to(a.inputs[1], -exponent))
    if a.op is EXP or exponent > 0.0:
        return power(a, constant(exponent))
    return divide(constant(1.0), power(a, constant(-exponent)))
