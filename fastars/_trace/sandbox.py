"""A copy of a function and of all that it can reach, so that no tracer gets into the user's own state."""

import copy
import dis
import enum
import functools
import inspect
import itertools
import math
import numbers
import operator
from collections import deque
from collections.abc import Callable
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import extending, typed

from .._graph.nodes import TraceError
from .._native.shim import frozen_globals
from .._runtime.density import first_version
from .._runtime.watch import Watch
from . import library
from .frames import traceable
from .handlers import watch_handlers
from .library import is_library, real
from .loops import Data, DataList, RowList
from .registry import current
from .tracer import Tracer, traced, traced_object

Answer = TypeVar("Answer")
_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, slice, frozenset, Tracer, type(...)}
_NUMBERS = {int, float, bool, np.float64, np.int64}
_COPIED = 4096  # elements; a larger array is shared, and cannot be written
_COPIED_BY_NUMBA = 10**6  # bytes; a jitted function only points to a global array that is larger, or is strided
_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"}
_CHANGES = {*"append extend insert add update setdefault pop remove clear".split()}


class _Survey(NamedTuple):
    names: frozenset[str]  # that some code may look up
    stores: bool  # whether it may change anything but its own variables
    catches: bool  # whether it handles exceptions


@functools.lru_cache(maxsize=4096)
def _survey(code: CodeType) -> _Survey:
    inner = [_survey(each) for each in code.co_consts if isinstance(each, CodeType)]
    uses = list(dis.get_instructions(code))
    names = frozenset(use.argval for use in uses if use.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    stores = any(use.opname in _STORES and use.argval not in code.co_cellvars for use in uses)
    stores |= not _CHANGES.isdisjoint(code.co_names) or any(each.stores for each in inner)
    catches = any(a.opname == "PUSH_EXC_INFO" and b.opname != "WITH_EXCEPT_START" for a, b in itertools.pairwise(uses))
    return _Survey(names.union(*(each.names for each in inner)), stores, catches or any(each.catches for each in inner))


class Sandbox:
    """It lasts for one run of the function."""

    def __init__(self, watch: Watch | None) -> None:
        self.watch = watch
        self.copies: dict[int, tuple[Any, Any]] = {}  # the original is kept, so that its id stays its own
        self.namespaces: dict[int, dict[str, Any]] = {}
        self.cells: dict[int, CellType] = {}

    def isolate(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if known := library.KNOWN.get(id(value)):
            return known[1]
        if id(value) not in self.copies:
            self.copies[id(value)] = value, (made := self._copy(value))
            if self.watch is not None and not isinstance(made, Helper | Shadow | library.Function | library.Module):
                self.watch.note_contents(value)
        return self.copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple(map(self.isolate, value))
        if kind is FunctionType or isinstance(value, ModuleType):
            if is_library(value.__globals__.get("__name__") if kind is FunctionType else value.__name__):
                return library.replace(value)
            return Helper(value, self) if kind is FunctionType else Shadow(value, self)
        if kind is np.ndarray and value.dtype.kind != "O":
            shared = value.size > _COPIED
            data = (value if shared else value.copy()).view(Data)
            data.flags.writeable = not shared
            return data
        if isinstance(value, numbers.Number | np.generic | np.dtype | enum.Enum | enum.EnumType):
            return value
        if isinstance(value, tuple) and is_library(kind.__module__) and not hasattr(value, "_make"):
            return Shadow(value, self)  # one of SciPy's results, which has more attributes than items
        if isinstance(value, tuple):
            return value._make(map(self.isolate, value)) if hasattr(value, "_make") else tuple(map(self.isolate, value))
        if isinstance(value, list | typed.List):
            if set(map(type, value)) <= _NUMBERS:
                return DataList(value)
            items = list(map(self.isolate, value))
            return RowList(items) if set(map(type, items)) <= {Data, DataList} else items
        if isinstance(value, dict | typed.Dict):
            mapping = copy.copy(value) if isinstance(value, dict) else {}
            self.copies[id(value)] = value, mapping
            for key, item in value.items():
                mapping[key] = self.isolate(item)
            return mapping
        if isinstance(value, set | deque | np.ndarray | np.random.Generator | np.random.RandomState):
            return copy.deepcopy(value)
        return self._copy_object(value)

    def _copy_object(self, value: Any) -> Any:
        kind, home = type(value), type(value).__module__
        if replacement := traced_object(value):
            return replacement
        if home.startswith("pandas") and hasattr(value, "copy"):
            return traceable(value)
        if extending.is_jitted(value):
            if self.watch is not None and value.overloads:
                self.watch.note(id(value), functools.partial(first_version, value))
            return Helper(value.py_func, self, frozen_globals(value))
        if kind is functools.partial:
            return functools.partial(
                self.isolate(value.func), *self.isolate(value.args), **self.isolate(value.keywords)
            )
        if kind is np.vectorize or (is_library(home) and home.startswith(("functools", "numba")) and callable(value)):
            inner = getattr(value, "pyfunc", None) or getattr(value, "__wrapped__", None)  # a cache, @vectorize, @cfunc
            if inner is not None:
                current().pure &= kind is np.vectorize or not home.startswith("functools")
                return self.isolate(inner)
        if kind in (MethodType, BuiltinMethodType) and not isinstance(value.__self__, ModuleType | type(None)):
            owner = self.isolate(value.__self__)
            if kind is MethodType and not is_library(getattr(value.__func__, "__module__", None)):
                return MethodType(self.isolate(value.__func__), owner)
            return getattr(owner, value.__name__)
        if isinstance(value, type):
            plain = is_library(value.__module__) or issubclass(value, BaseException | tuple)
            return library.replace(value) if plain else Shadow(value, self)
        if kind is BuiltinMethodType or isinstance(value, np.ufunc) or home in ("numpy", "logging"):
            return library.replace(value) if home != "logging" else library.Silent()
        return Shadow(value, self)

    def clone(self, function: FunctionType, frozen: dict[str, object] | None) -> FunctionType:
        """A jitted function has its own names: those that were `frozen` when it was compiled."""
        original, code, trace = function.__globals__, function.__code__, current()
        survey, key = _survey(code), id(original if frozen is None else function)
        if survey.catches and not {"FloatingPointError", "RuntimeWarning", "Warning"}.isdisjoint(survey.names):
            raise TraceError("it catches NumPy's floating-point errors")
        if survey.catches:
            watch_handlers()
        trace.pure, trace.catches = trace.pure and not survey.stores, trace.catches or survey.catches
        if self.watch is not None:
            _watch_names(self.watch, function, survey.names, frozen)
        names = self.namespaces.get(key)
        if names is None:
            names = self.namespaces[key] = {"__builtins__": library.BUILTINS, "__traced_by_fastars__": True}
            names |= {key: original[key] for key in ("__name__", "__package__") if key in original}
        for name in survey.names:
            if name in original and name not in names:
                names[name] = self.isolate(frozen.get(name, original[name]) if frozen else original[name])
        cells = function.__closure__ and tuple(map(self._cell, function.__closure__))
        if frozen is not None:
            pairs = zip(code.co_freevars, cells or (), strict=True)
            cells = tuple([CellType(self.isolate(frozen[name])) if name in frozen else cell for name, cell in pairs])
            held = [*names.values(), *[cell.cell_contents for cell in cells]]
            trace.jitted, trace.frozen = True, max([trace.frozen, *[each.size for each in held if type(each) is Data]])
        clone = FunctionType(code, names, function.__name__, self.isolate(function.__defaults__), cells)
        clone.__kwdefaults__ = self.isolate(function.__kwdefaults__)
        return clone

    def _cell(self, cell: CellType) -> CellType:
        if id(cell) not in self.cells:
            try:
                contents = cell.cell_contents
            except ValueError:  # not yet assigned
                return CellType()
            self.cells[id(cell)] = CellType(self.isolate(contents))
        return self.cells[id(cell)]


def _watch_names(watch: Watch, function: FunctionType, names: frozenset[str], frozen: dict[str, object] | None) -> None:
    if frozen is not None:
        for value in frozen.values():
            if type(value) is np.ndarray and value.flags.forc and value.nbytes <= _COPIED_BY_NUMBA:
                watch.ignore(value)
        return
    for name in names:
        value = function.__globals__.get(name, np)
        if not (isinstance(value, ModuleType) and is_library(value.__name__)):
            watch.note_item(function.__globals__, name)
    for name in ("__code__", "__defaults__", "__kwdefaults__"):  # a notebook's autoreload replaces them
        if getattr(function, name):
            watch.note_attribute(function, name)
    for cell in function.__closure__ or ():
        watch.note(id(cell), functools.partial(_held_by, cell))


def _held_by(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _sizes(result: Any) -> Any:
    return list(map(_sizes, result)) if isinstance(result, tuple | list) else math.prod(getattr(result, "shape", ()))


class Helper:
    """A user's function. Its branches are joined when it returns, with three exceptions.

    It may leave changes behind; an error must reach a handler; or the branches give arrays of different sizes.
    """

    _fastars_real: Any = None

    def __init__(self, function: FunctionType, sandbox: Sandbox, frozen: dict[str, object] | None = None) -> None:
        self._fastars_real, self._sandbox, self._frozen = function, sandbox, frozen
        self._clone: Any = None

    def clone(self) -> FunctionType:
        self._clone = self._clone or self._sandbox.clone(self._fastars_real, self._frozen)
        return self._clone

    def __call__(self, *args: Any, **options: Any) -> Any:
        clone, trace, runs = self.clone(), current(), itertools.count()
        code, results = self._fastars_real.__code__, []
        if _survey(clone.__code__).stores or trace.catches or code in trace.unrolled:
            return clone(*args, **options)
        arrays = [(each, each.node) for each in (*args, *options.values()) if type(each) is Tracer and each.shape]

        def run() -> Any:
            if next(runs) and any(each.node is not before for each, before in arrays):
                raise TraceError("a helper with branches changes an array in place")
            results.append(clone(*args, **options))
            if len(results) > 1 and _sizes(results[-1]) != _sizes(results[0]):
                trace.loops.append(code)
                raise TraceError("the branches of a helper give arrays of different sizes")
            return results[-1]

        return trace.explore(run)

    def __getattr__(self, name: str) -> Any:
        if self._sandbox.watch is not None and name in vars(self._fastars_real):
            self._sandbox.watch.note_attribute(self._fastars_real, name)
        value = self if name == "py_func" else self._sandbox.isolate(getattr(self._fastars_real, name))
        setattr(self, name, value)
        return value


class Shadow:
    """A user's object, class or module. It keeps what is assigned to it, and isolates what is read from it."""

    _fastars_real: Any = None

    def __init__(self, original: object, sandbox: Sandbox) -> None:
        self._fastars_real, self._fastars_sandbox = original, sandbox

    def __getattr__(self, name: str) -> Any:
        original, sandbox = self._fastars_real, self._fastars_sandbox
        declared = inspect.getattr_static(type(original), name, None)
        getter = declared.fget if isinstance(declared, property) else getattr(declared, "func", None)
        if isinstance(declared, property | functools.cached_property) and not is_library(type(original).__module__):
            return sandbox.isolate(getter)(self)
        try:
            value = getattr(original, name)
        except AttributeError:  # which may be the answer to hasattr
            if sandbox.watch is not None:
                sandbox.watch.note_attribute(original, name)
            raise
        if getattr(value, "__self__", None) is original and is_library(
            getattr(value, "__module__", None) or "builtins"
        ):
            what = f"{type(original).__name__}.{name}".removesuffix(".__call__")
            if not type(original).__module__.startswith(("numpy", "scipy", "numba", "sklearn")):
                raise TraceError(f"it calls {what}")  # which may change the object
            return library.Function(value, None, what)
        if (watch := sandbox.watch) is not None:
            (watch.note_method if isinstance(value, MethodType) else watch.note_attribute)(original, name)
        value = vars(self)[name] = sandbox.isolate(value)
        return value

    def __call__(self, *args: Any, **options: Any) -> Any:
        original, sandbox = self._fastars_real, self._fastars_sandbox
        if not isinstance(original, type):
            return self.__getattr__("__call__")(*args, **options)
        if original.__setattr__ is not object.__setattr__:  # a frozen dataclass, say
            return sandbox.isolate(original(*args, **options))
        made = sandbox.isolate(object.__new__(original))
        if original.__init__ is not object.__init__:  # type: ignore[misc]
            made.__getattr__("__init__")(*args, **options)
        return made

    def __getitem__(self, key: Any) -> Any:
        return self.__getattr__("__getitem__")(key)

    def _fastars_ask(self, question: Callable[..., Answer], *others: object) -> Answer:
        """Of the object itself, whose code then runs outside the sandbox."""
        if (watch := self._fastars_sandbox.watch) is not None:
            watch.note_call(question, self._fastars_real, *others)
        return question(self._fastars_real, *others)

    def __len__(self) -> int:
        return self._fastars_ask(len)

    def __bool__(self) -> bool:
        return self._fastars_ask(bool)

    def __eq__(self, other: object) -> bool:
        return self._fastars_real == other if traced(other) else self._fastars_ask(operator.eq, real(other))

    def __hash__(self) -> int:
        return hash(self._fastars_real)
