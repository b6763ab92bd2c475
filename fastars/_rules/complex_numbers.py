"""Complex arithmetic, as pairs of real expressions."""

import functools
from typing import Any

import numpy as np

from .._graph.nodes import TraceError, constant, node
from .._kernels.tape.steps import CONSTANT, MULTIPLY
from .._trace.registry import COMPLEX, RULES
from .._trace.tracer import Tracer, Value, as_tracer
from .._trace.wrappers import Wrapper
from .elementary import cos, exp, log, sin, where

_HIGHEST_POWER = 16


class Complex(Wrapper):
    """Graphs do not tell 0.0 from -0.0, but a branch cut does. `side` is the sign of an imaginary zero, if known."""

    def __init__(self, real: Value, imag: Value, side: int = 0) -> None:
        parts, self.side = [as_tracer(real), as_tracer(imag)], side
        shape = np.broadcast_shapes(*[each.shape for each in parts])
        self.real, self.imag = (each if each.shape == shape else RULES["broadcast_to"](each, shape) for each in parts)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag, -self.side)

    conj = conjugate

    def __getitem__(self, key: object) -> "Complex":
        return Complex(self.real[key], self.imag[key], self.side)

    @classmethod
    def call(cls, name: str, args: Any) -> Any:
        if name not in _FUNCTIONS:
            raise TraceError(f"it calls {name} on complex numbers")
        return _FUNCTIONS[name](*map(_as_complex, args))


def _as_complex(value: Value) -> Complex:
    if type(value) is Complex:
        return value
    if isinstance(value, list | tuple):
        parts = [_as_complex(each) for each in value]
        return Complex(as_tracer([each.real for each in parts]), as_tracer([each.imag for each in parts]))
    if type(value) is Tracer:
        return Complex(value, 0.0, 1)
    negative = np.signbit(np.imag(value))
    return Complex(np.real(value), np.imag(value), int(not negative.any()) - int(negative.all()))


def _add(a: Complex, b: Complex) -> Complex:
    """A sum of zeros is -0.0 only if both are."""
    return Complex(
        a.real + b.real, a.imag + b.imag, max(a.side, b.side) if _is_zero(a.imag) and _is_zero(b.imag) else 0
    )


def _negative(a: Complex) -> Complex:
    return Complex(-a.real, -a.imag, -a.side)


def _side_of_cut(a: Complex) -> Value:
    """For a number on the real axis. If the side is not known, the function is asked at each place."""
    return a.side or RULES["copysign"](
        1.0, Tracer(node(MULTIPLY, (constant(0.0), RULES["tanh"](a.real).node))) if a.real.node.op != CONSTANT else 1.0
    )


def _is_zero(a: Tracer) -> bool:
    return a.node.low == a.node.high == 0.0


def _times(a: Tracer, b: Tracer) -> Any:
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _multiply(a: Complex, b: Complex) -> Complex:
    real = _times(a.real, b.real) - _times(a.imag, b.imag)
    return Complex(
        real,
        0.0 if a.real is b.real and a.imag.node is (-b.imag).node else _times(a.real, b.imag) + _times(a.imag, b.real),
    )


def _dot(a: Complex, b: Complex) -> Complex:
    dot = RULES["dot"]
    return Complex(dot(a.real, b.real) - dot(a.imag, b.imag), dot(a.real, b.imag) + dot(a.imag, b.real))


def _polyval(coefficients: Complex, z: Complex) -> Complex:
    first, *rest = (coefficients[k] for k in range(len(coefficients.real)))
    return functools.reduce(lambda total, coefficient: total * z + coefficient, rest, first)


def _norm(a: Complex) -> Tracer:
    return a.real**2 + a.imag**2


def _divide(a: Complex, b: Complex) -> Complex:
    product, norm = (a, b.real) if _is_zero(b.imag) else (_multiply(a, b.conjugate()), _norm(b))
    return Complex(product.real / norm, product.imag / norm)


def _power(a: Complex, b: Complex) -> Complex:
    if not (_is_zero(b.imag) and (n := b.real.node.low) == b.real.node.high and abs(n) in range(_HIGHEST_POWER)):
        return _exp(_multiply(b, _log(a)))
    result = one = Complex(1.0, 0.0)
    for _ in range(int(abs(n))):
        result = _multiply(result, a)
    return result if n >= 0 else _divide(one, result)


def _exp(a: Complex) -> Complex:
    return Complex(exp(a.real) * cos(a.imag), exp(a.real) * sin(a.imag))


def _log(a: Complex) -> Complex:
    return Complex(log(_norm(a)) / 2, _angle(a))


def _angle(a: Complex) -> Tracer:
    return where(a.real < 0, np.pi * _side_of_cut(a), 0.0) if _is_zero(a.imag) else RULES["arctan2"](a.imag, a.real)


def _sqrt(a: Complex) -> Complex:
    if _is_zero(a.imag):
        return Complex(np.maximum(a.real, 0.0) ** 0.5, np.maximum(-a.real, 0.0) ** 0.5 * _side_of_cut(a))
    return _power(a, Complex(0.5, 0.0))


def _tan(a: Complex) -> Complex:
    """In a form that cannot overflow."""
    slope, fading = np.tanh(a.imag), 1 / np.cosh(a.imag) ** 2
    norm = cos(a.real) ** 2 * fading + slope**2
    return Complex(sin(a.real) * cos(a.real) * fading / norm, slope / norm)


_FUNCTIONS: dict[str, Any] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negative(b)),
    "negative": _negative,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "square": lambda a: _multiply(a, a),
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "sin": lambda a: Complex(sin(a.real) * np.cosh(a.imag), cos(a.real) * np.sinh(a.imag)),
    "cos": lambda a: Complex(cos(a.real) * np.cosh(a.imag), -sin(a.real) * np.sinh(a.imag)),
    "tan": _tan,
    "sinh": lambda a: -1j * np.sin(1j * a),
    "cosh": lambda a: np.cos(1j * a),
    "tanh": lambda a: -1j * np.tan(1j * a),
    "dot": _dot,
    "matmul": _dot,
    "polyval": _polyval,
    "polynomial.polyval": lambda z, coefficients: _polyval(coefficients[::-1], z),
    "conjugate": Complex.conjugate,
    "absolute": lambda a: _norm(a) ** 0.5,
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "angle": _angle,
    "phase": _angle,
    "sum": lambda a: Complex(RULES["sum"](a.real), RULES["sum"](a.imag)),
    "mean": lambda a: Complex(RULES["mean"](a.real), RULES["mean"](a.imag)),
}
COMPLEX.append(Complex)
