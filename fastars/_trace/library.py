"""What the function being traced finds in place of libraries and builtins. No real module is ever patched."""

import builtins
import functools
import os
import sys
from types import ModuleType
from typing import Any

import numpy as np

from .._graph.folding import fold
from .._graph.nodes import BY_LIBRARY, TraceError, in_order, node
from .._kernels.tape.steps import CONSTANT
from .._tapes.per_row import per_row
from . import integers, loops
from .calling import call_rule
from .loops import Data, new_array
from .registry import COMPLEX, RULES, current
from .tracer import Tracer, node_of, traced, traced_object
from .wrappers import Masked, Wrapper, is_complex

# Their code is never traced: a function of theirs has a rule, or cannot take x.
_PACKAGES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "numba", "fastars", "mpmath", "sympy", "sklearn"}
_WITH_RULES = ("math", "numpy", "scipy.special", "scipy.interpolate", "scipy.integrate", "bisect")
_TRANSPARENT = ("operator", "_operator", "functools", "_functools", "itertools", "copy")  # these only pass x on
_MAKING_ARRAYS = {*"zeros ones empty full array copy zeros_like ones_like empty_like full_like".split()}


def is_library(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _PACKAGES and module not in ("test", "__main__")


def real(value: Any) -> Any:
    """What a replacement stands for."""
    if type(value) is Tracer and value.node.op == CONSTANT and not value.loop:
        return np.array(value)[()]
    if type(value) is tuple:
        return tuple(map(real, value))
    return value._fastars_real if hasattr(type(value), "_fastars_real") else value


def is_per_row(args: Any) -> bool:
    """Whether each is one number in each row of a family."""
    if not all(isinstance(each, int | float) or (type(each) is Tracer and not each.loop) for each in args):
        return False
    return all(not each.varies and each in per_row(in_order(each)) for each in map(node_of, args))


def by_library(function: Any, args: Any) -> Tracer:
    """A call on such numbers needs no rule, since the library can make it for all rows at once."""
    inputs = tuple(map(node_of, args))
    return Tracer((fold if all(each.op == CONSTANT for each in inputs) else node)(BY_LIBRARY, inputs, function))


class Function:
    """A library's function: its rule where an argument is made from x, and otherwise itself."""

    _fastars_real: Any = None

    def __init__(self, function: Any, rule: Any = None, name: str = "") -> None:
        self._fastars_real = function
        self._name = name or getattr(function, "__name__", type(function).__name__)
        self._rule = rule or _rule_for(function, self._name)
        if function in (float, int, complex, np.float64, np.complex128):
            self.dtype = np.dtype(function)  # by which NumPy still takes it for a type

    def __call__(self, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and type(args[0]) is Tracer and self._rule:
            return call_rule(self._fastars_real, self._rule, args, options)
        if wrapper := next((type(each) for each in args if isinstance(each, Wrapper)), None):
            reversed_order = "polynomial." * (
                "polynomial.polynomial" in str(getattr(self._fastars_real, "__module__", ""))
            )
            return wrapper.call(reversed_order + self._name + " with options" * bool(options), args)
        if traced(args) or (options and traced(tuple(options.values()))):
            if isinstance(self._fastars_real, np.ufunc) and any(map(is_complex, args)) and not options:
                return COMPLEX[0].call(self._name, args)
            if self._rule:
                return call_rule(self._fastars_real, self._rule, args, options)
            if isinstance(self._fastars_real, np.ufunc) and not options:
                if f"{'d' * len(args)}->d" in self._fastars_real.types and is_per_row(args):
                    return by_library(self._fastars_real, args)
            if traced(real(args)) or traced(real(tuple(options.values()))):
                raise TraceError(f"it calls {self._name}")
        result = self._fastars_real(*real(args), **{key: real(value) for key, value in options.items()})
        if self._fastars_real is os.getenv and (watch := current().sandbox.watch) is not None:
            watch.note_contents(os.environ)
        if isinstance(result, np.ndarray) and result.dtype.kind in "biuf" and type(result) in (np.ndarray, Data):
            fresh = self._name in _MAKING_ARRAYS
            return new_array(np.zeros_like(result) if "empty" in self._name else result) if fresh else result.view(Data)
        return result if isinstance(result, float | int | tuple) else traced_object(result) or result

    def __getattr__(self, name: str) -> Any:
        value, name = getattr(self._fastars_real, name), f"{self._name}.{name}"
        return Function(value, RULES.get(name), name) if callable(value) else value

    def __or__(self, other: Any) -> Any:
        return self._fastars_real | real(other)

    def __ror__(self, other: Any) -> Any:
        return real(other) | self._fastars_real


def _rule_for(function: Any, name: str) -> Any:
    module = getattr(function, "__module__", None)
    if module in _TRANSPARENT:
        return function
    for home in _WITH_RULES:
        if home in sys.modules and vars(sys.modules[home]).get(name) is function:
            return RULES.get(f"{home}.{name}") or RULES.get(name)
    return RULES.get(f"{module}.{name}")


class Module:
    """A library. Its members are replaced once, and shared by all traces."""

    _fastars_real: Any = None

    def __init__(self, module: ModuleType) -> None:
        self._fastars_real = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._fastars_real, name)
        replacement = replace(value)
        if callable(value) or isinstance(value, ModuleType | float):
            setattr(self, name, replacement)
        elif self._fastars_real in (os, sys) and (watch := current().sandbox.watch) is not None:
            watch.note_call(getattr, self._fastars_real, name)  # such as os.environ
        return replacement


KNOWN: dict[int, tuple[Any, Any]] = {}  # by id: the modules and the functions with rules, and their replacements


def replace(value: Any) -> Any:
    """The replacement for a library's module, function, class or distribution."""
    if isinstance(value, ModuleType):
        return KNOWN.setdefault(id(value), (value, Module(value)))[1]
    if replacement := traced_object(value):
        return replacement
    name = getattr(value, "__name__", None)
    if name == "prange" or value is range:
        return loops.traced_range
    if name in BUILTINS and getattr(builtins, name, None) is value:
        return BUILTINS[name]
    if getattr(value, "__module__", None) == "logging" or name == "warn":
        return (lambda *args: Silent()) if name == "getLogger" else _ignore
    if value is np.complex128:
        return Function(value, lambda x: x.astype(value))
    if value is np.vectorize:
        return lambda function, **options: function
    if not callable(value) or (isinstance(value, type) and (value is not np.float64 and not _takes_data(value))):
        return value
    function = Function(value)
    return KNOWN.setdefault(id(value), (value, function))[1] if function._rule else function


def _takes_data(kind: type) -> bool:
    """Whether a class could keep a tracer, or would fail on it with no useful message."""
    return kind.__module__.startswith(("scipy", "pandas", "numpy.polynomial")) and not issubclass(kind, BaseException)


def _ignore(*args: Any, **options: Any) -> None:
    """Tracing prints and logs nothing."""


class Silent:
    """A logger."""

    def __getattr__(self, name: str) -> Any:
        return _ignore


def _extreme(function: Any, combine: str) -> Any:
    def extreme(*args: Any, **options: Any) -> Any:
        if len(args) == 1 and type(args[0]) is Tracer and not options:
            return getattr(args[0].unlabelled(), function.__name__)(0)
        items = list(args[0]) if len(args) == 1 else args
        plain = options or not traced(items) or any(isinstance(item, list | tuple) for item in items)
        if plain:
            return function(items, **options)
        return call_rule(None, lambda *each: functools.reduce(RULES[combine], each), items, {})

    return extreme


def _sum(terms: Any, start: Any = 0) -> Any:
    if type(terms) is Masked and terms.whole.shape == terms.mask.shape:
        return start + integers.promote(terms.to_numpy().sum(), (terms.whole,))  # it adds in the terms' own type
    if type(terms) is Tracer:
        return start + integers.promote(terms.unlabelled().sum(0), (terms,))
    return start + terms.sum(0) if type(terms) is Data else sum(terms, start)


def _as_number(value: Any) -> Any:
    """What the function would have in a tracer's place."""
    if type(value) is not Tracer:
        return real(value) if type(value) is not tuple else value
    return np.empty(value.shape) if value.shape else (0 if current().discrete else 0.0)


def _type(value: Any) -> Any:
    kind = type(_as_number(value))
    plain = {Data: np.ndarray, loops.DataList: list, loops.RowList: list}
    return (plain | {float: BUILTINS["float"], int: BUILTINS["int"]}).get(kind, kind)


def _import(name: str, *args: Any) -> Any:
    return current().sandbox.isolate(builtins.__import__(name, *args))


def _super() -> Any:
    frame = sys._getframe(1)
    own = frame.f_locals[frame.f_code.co_varnames[0]]
    return current().sandbox.isolate(super(real(frame.f_locals["__class__"]), real(own)))


def _forbidden(*args: Any, **options: Any) -> None:
    raise TraceError("it runs text as code, opens a file, or looks into globals()")


BUILTINS: dict[str, Any] = vars(builtins) | {
    "float": Function(float, Tracer.item),
    "int": Function(int, lambda x: RULES["trunc"](x.item())),
    "complex": Function(complex, lambda a, b=0.0: a + 1j * b),
    "max": _extreme(max, "builtins.max"),
    "min": _extreme(min, "builtins.min"),
    "any": lambda items: RULES["any"](items, 0) if type(items) is Tracer else any(items),
    "all": lambda items: RULES["all"](items, 0) if type(items) is Tracer else all(items),
    "sum": _sum,
    "len": lambda items: items.shape[0] if type(items) is Masked else len(items),
    "range": loops.traced_range,
    "zip": loops.traced_zip,
    "enumerate": loops.traced_enumerate,
    "isinstance": lambda value, kinds: isinstance(_as_number(value), real(kinds)),
    "hasattr": lambda value, name: hasattr(_as_number(value) if type(value) is Tracer else value, name),
    "type": _type,
    "print": _ignore,
    "super": _super,
    "__import__": _import,
    **dict.fromkeys(("eval", "exec", "open", "input", "globals"), _forbidden),
}
