"""How kernels are compiled, cached and linked. All jit options are set here.

A kernel has one signature, read from its annotations, and compiles when first needed.

`@kernel` code is copied into its callers. `@entry` code stands alone: it is cached on disk, and
compiled callers look up its address when they first reach the call. So a user's function
links none of the engine, and a path that a program never takes is never compiled or loaded.
"""

import functools
import hashlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import lower_builtin

from .python import call_by_name
from .structs import INT, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# No fastmath: infinities and NaN carry meaning. Kernels hold no arrays, so they need no runtime.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}

# Raise this when `Request` or the shim's signature changes: users' cache=True functions embed both.
_CALLING_CONVENTION = 1


def _digest() -> str:
    """A fingerprint of all compiled code. numba's own check misses an edit to a callee's file."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(b"checked" if config.BOUNDSCHECK else b"unchecked")
    for folder in ("_native", "_kernels"):
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _digest()


class Compiled:
    """One function, and its machine code once that is needed."""

    def __init__(self, function: Any, cached: bool) -> None:
        self.function, self.cached = function, cached
        hints = dict(function.__annotations__)
        self.signature = numba_type(hints.pop("return"))(*map(numba_type, hints.values()))

    @functools.cached_property
    def inline(self) -> Any:
        return self._compile(no_cpython_wrapper=True, forceinline=True)

    @functools.cached_property
    def alone(self) -> Any:
        return self._compile(cache=self.cached)

    @functools.cached_property
    def address(self) -> int:
        return self.alone.library.get_pointer_to_function(self.alone.fndesc.llvm_func_name)

    def _compile(self, **options: bool) -> Any:
        with global_compiler_lock:
            self.function.__qualname__ = f"{self.function.__name__}_{_DIGEST}"  # names the cache file
            try:
                dispatcher = numba.njit(**_OPTIONS, **options)(self.function)
                dispatcher.compile(self.signature)
            except (RuntimeError, OSError):
                if not options.get("cache"):
                    raise
                return self._compile()  # nowhere to write the cache
            return dispatcher.overloads[self.signature.args]


def kernel(function: Function) -> Function:
    """Compile into each caller."""
    compiled = Compiled(function, cached=False)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.add_linking_libs([compiled.inline.library])
        return context.call_internal(builder, compiled.inline.fndesc, signature, args)

    return cast(Function, _register(compiled, lower))


def entry(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile once, cache on disk, and call by address. Python may call it too, with arrays for `Rows`."""
    compiled = Compiled(function, cached=True)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return checked(context, builder, *call_entry(context, builder, stub, args))

    stub = _register(compiled, lower)
    return stub


def _register(compiled: Compiled, lower: Any) -> Any:
    @functools.wraps(compiled.function)
    def stub(*args: Any) -> Any:
        return compiled.alone.entry_point(*args)

    stub.compiled = compiled  # type: ignore[attr-defined]
    infer_global(stub, types.Function(make_concrete_template(stub.__name__, stub, [compiled.signature])))
    lower_builtin(stub, *compiled.signature.args)(lower)
    return stub


def address(stub: Any) -> int:
    """The address of an entry's machine code."""
    return stub.compiled.address


def _resolve(module: str, name: str, convention: int) -> int:
    if convention != _CALLING_CONVENTION:
        raise RuntimeError("This cached function was compiled for another fastars. Delete its __pycache__.")
    return address(getattr(import_module(module), name))


def call_entry(context: Any, builder: Any, stub: Any, args: Any) -> tuple[Any, Any]:
    """Emit a call to an entry; gives numba's status and the result."""
    name = f"fastars.address.{stub.__module__}.{stub.__name__}"
    slot = builder.module.globals.get(name)
    if slot is None:
        slot = ir.GlobalVariable(builder.module, INT, name)
        slot.linkage, slot.initializer = "internal", INT(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        wanted = [stub.__module__, stub.__name__, INT(_CALLING_CONVENTION)]
        builder.store(call_by_name(context, builder, __name__, "_resolve", wanted), slot)
    return call_address(context, builder, builder.load(slot), stub.compiled.signature, args)


def call_address(context: Any, builder: Any, target: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Emit a call to the jitted function at an address; gives numba's status and the result."""
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    function = builder.inttoptr(target, kind.as_pointer())
    return context.call_conv.call_function(builder, function, signature.return_type, signature.args, args)


def checked(context: Any, builder: Any, status: Any, result: Any) -> Any:
    """Pass on the callee's exception, if there is one."""
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result
