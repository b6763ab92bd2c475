"""How kernels are declared and linked.

A kernel has one signature, read from its annotations, and compiles when first needed.

`@kernel` code is copied into its callers. `@entry` code stands alone: it is cached on disk, and
compiled callers look up its address when they first reach the call. So a user's function
links none of the engine, and a path that a program never takes is never compiled or loaded.
"""

import functools
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import intrinsic, lower_builtin

from .calls import DEFAULT, OVERRIDING, call, checked, function_type, leave_raising, replaceable
from .compiler import Compiled
from .python import call_by_name
from .structs import INT, fix_setting

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Users' cache=True functions embed this number, the name of `_resolve`, and the published names of the entries that
# they call. None may change: an entry that needs other arguments is published under a new name.
_CALLING_CONVENTION = 1
_PUBLISHED: dict[str, Any] = {}
ENTRIES: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile into each caller."""
    return cast(Function, _register(Compiled(function, cached=False)))


def entry(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile once, cache on disk, and call by address. Python may call it too, with arrays for `Rows`."""
    ENTRIES.append(stub := _register(Compiled(function, cached=True)))
    return stub


def _callee(context: Any, module: Any, stub: Any) -> Any:
    if stub.compiled.cached:
        return _gateway(context, module, stub, lambda inner: entry_pointer(context, inner, stub), DEFAULT)
    return _fragment(context, module, stub.compiled)


def switch(stubs: Sequence[Any]) -> Any:
    """For kernels: `choose(i, *args)` calls the i-th of several kernels or entries, of the same two arguments."""
    inner = stubs[0].compiled.signature

    @intrinsic
    def choose(typingctx: Any, index: Any, first: Any, second: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = cgutils.alloca_once(builder, context.get_value_type(inner.return_type))
            end = builder.append_basic_block()
            table = builder.switch(args[0], end)
            for i, stub in enumerate(stubs):
                table.add_case(INT(i), case := builder.append_basic_block())
                builder.position_at_end(case)
                function = _callee(context, builder.module, stub)
                builder.store(checked(builder, *call(context, builder, function, inner, args[1:])), result)
                builder.branch(end)
            builder.position_at_end(end)
            return builder.load(result)

        return inner.return_type(types.int64, *inner.args), codegen

    return choose


def _register(compiled: Compiled) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return checked(builder, *call(context, builder, _callee(context, builder.module, stub), signature, args))

    def first_call(*args: Any) -> Any:
        """Later calls from Python go straight to the machine code, without a frame."""
        stub.__setstate__((compiled.alone().entry_point, (), None, vars(stub)))
        return stub(*args)

    stub: Any = functools.wraps(compiled.function)(functools.partial(first_call))
    stub.compiled = compiled
    key = staticmethod(stub)  # it becomes a class's attribute, and Python 3.14 would bind a partial there
    infer_global(stub, types.Function(make_concrete_template(stub.__name__, key, [compiled.signature])))
    lower_builtin(stub, *compiled.signature.args)(lower)
    return stub


def plain(stub: Function) -> Function:
    """A kernel that calls no other, as a Python function."""
    return stub.compiled.function  # type: ignore[attr-defined]


@functools.cache
def address(stub: Any) -> int:
    """The address of an entry's machine code."""
    return stub.compiled.address()


def publish(stub: Any, name: str) -> None:
    """Give an entry that users' functions call a name that lasts, wherever its source moves."""
    _PUBLISHED[name], stub.published = stub, name


def _resolve(path: str, convention: int) -> int:
    if convention != _CALLING_CONVENTION:
        raise RuntimeError("This cached function was compiled for another fastars. Delete its __pycache__.")
    module, _, name = path.rpartition(".")
    return address(_PUBLISHED.get(path) or getattr(import_module(module), name))


def entry_pointer(context: Any, builder: Any, stub: Any) -> Any:
    """Emit the look-up of an entry's machine code; gives a function pointer."""
    path = _path(stub)
    slot = builder.module.globals.get(f"address.{path}")
    if slot is None:
        slot = ir.GlobalVariable(builder.module, INT, f"address.{path}")
        slot.linkage, slot.initializer = "internal", INT(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        builder.store(call_by_name(context, builder, __name__, "_resolve", path, INT(_CALLING_CONVENTION)), slot)
    return builder.inttoptr(builder.load(slot), function_type(context, stub.compiled.signature).as_pointer())


def call_from_user(context: Any, builder: Any, stub: Any, args: list[Any], release: Any = None) -> tuple[Any, Any]:
    """Emit a call of an entry in a user's function, which passes an error on. Gives the status and the result."""
    signature, target = stub.compiled.signature, entry_pointer(context, builder, stub)
    status, result = context.call_conv.call_function(builder, target, signature.return_type, signature.args, args)
    if release:
        release()
    with cgutils.if_unlikely(builder, status.is_error):
        with builder.if_then(builder.not_(context.call_conv.check_try_status(builder).in_try)):
            leave_raising(builder, status.code, status.excinfoptr)
        context.call_conv.return_status_propagate(builder, status)
    return status, result


def addresser(stub: Any) -> Callable[[], int]:
    """A function for kernels that gives the address of an entry."""

    @intrinsic
    def find(typingctx: Any) -> Any:
        return types.int64(), lambda context, builder, *_: builder.ptrtoint(entry_pointer(context, builder, stub), INT)

    return find


def _path(stub: Any) -> str:
    return getattr(stub, "published", f"{stub.__module__}.{stub.__name__}")


def _gateway(context: Any, module: Any, stub: Any, target: Callable[[Any], Any], linkage: str) -> Any:
    """The function through which kernels reach an entry. `specialising` puts its own in its place."""

    def body(builder: Any) -> None:
        builder.ret(builder.call(target(builder), builder.function.args))

    return replaceable(module, f"call.{_path(stub)}", function_type(context, stub.compiled.signature), body, linkage)


def specialising(settings: dict[str, float], inline: Sequence[Any], copy: Sequence[Any]) -> Callable[[], None]:
    """A function for an entry to call first, which makes that entry a special case of the kernels it calls.

    Within it the `settings`, named "Struct.field", are constants, so LLVM drops the code for all other
    values. The entries in `inline` and `copy` are compiled again with them, in place or apart.
    """

    @intrinsic
    def specialise(typingctx: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            for name, value in settings.items():
                fix_setting(context, builder.module, name, value)
            for stub in (*inline, *copy):
                target = _fragment(context, builder.module, stub.compiled)
                if stub in copy:
                    target = _apart(target)
                _gateway(context, builder.module, stub, lambda _, target=target: target, OVERRIDING)  # type: ignore[misc]
            return context.get_dummy_value()

        return types.none(), codegen

    return specialise


def _fragment(context: Any, module: Any, compiled: Compiled) -> Any:
    context.add_linking_libs([compiled.inline().library])
    return context.declare_function(module, compiled.inline().fndesc)


def _apart(function: Any) -> Any:
    wrapper = ir.Function(function.module, function.function_type, function.module.get_unique_name("fastars.copy"))
    wrapper.linkage = "internal"
    wrapper.attributes.add("noinline")
    builder = ir.IRBuilder(wrapper.append_basic_block())
    builder.ret(builder.call(function, wrapper.args))
    return wrapper
