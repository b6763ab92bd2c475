"""Tracing SciPy's own Python source, where that is an elementary formula, just as a user's function is traced."""

import functools
from collections.abc import Callable, Sequence
from math import nan
from types import CellType, CodeType, FunctionType, SimpleNamespace

from .._kernels.tape.steps import CONSTANT
from .._trace.library import BUILTINS, is_library, real
from .._trace.registry import current
from .._trace.tracer import Tracer, Value, as_tracer
from .elementary import Rule, where

_READ = ("scipy.stats", "scipy.special._orthogonal")


def borrowed(function: Callable[..., object]) -> Rule:
    """A copy that takes tracers. With only constants it calls the function itself."""
    if not (type(function) is FunctionType and function.__module__.startswith(_READ)):
        return current().sandbox.isolate(function)

    def call(*args: object, **named: object) -> Value:
        if not any(
            type(each) is Tracer and (each.node.op != CONSTANT or each.loop) for each in (*args, *named.values())
        ):
            return function(*real(args), **{name: real(each) for name, each in named.items()})
        names = {
            name: _stand_in(name, function.__globals__[name])
            for name in _names(function.__code__) & function.__globals__.keys()
        }
        cells = tuple([CellType(_stand_in("", cell.cell_contents)) for cell in function.__closure__ or ()])
        copy = FunctionType(function.__code__, names | {"__builtins__": BUILTINS}, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy(*args, **named)

    return call


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> frozenset[str]:
    return frozenset(code.co_names).union(*[_names(each) for each in code.co_consts if isinstance(each, CodeType)])


def _stand_in(name: str, value: object) -> object:
    if name in _HELPERS:
        return _HELPERS[name]
    if type(value) is FunctionType and is_library(value.__module__):
        return borrowed(value)
    return current().sandbox.isolate(value)


def _apply_where(
    condition: Value, args: object, chosen: Rule, otherwise: Rule | None = None, *, fill_value: Value = nan
) -> Tracer:
    """A branch that no element takes is not traced."""
    given, truth = args if isinstance(args, tuple) else (args,), as_tracer(condition).node
    first = chosen(*given) if truth.high else nan
    return where(condition, first, nan if truth.low else otherwise(*given) if otherwise else fill_value)


def _lazy_select(
    conditions: Sequence[Value], choices: Sequence[Rule], args: Sequence[Value], default: Value = 0.0
) -> Value:
    for condition, choice in zip(conditions, choices, strict=True):
        default = _apply_where(condition, tuple(args), choice, fill_value=default)
    return default


# SciPy's helpers that pick elements out of arrays, under the names of its various versions.
_HELPERS: dict[str, object] = {
    "xpx": SimpleNamespace(apply_where=_apply_where),
    "_lazywhere": lambda condition, args, f, fillvalue=nan, f2=None: _apply_where(
        condition, tuple(args), f, f2, fill_value=fillvalue
    ),
    "_lazyselect": _lazy_select,
    "xp_promote": lambda *args, **options: args,
}
