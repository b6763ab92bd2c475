"""Single machine operations that numba has no name for."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .calls import call, checked, touches_only
from .jit import entry_pointer
from .structs import INT


@intrinsic
def call_next_double(typingctx: Any, function: Any, state: Any) -> Any:
    """Call a NumPy bit generator's C function `double next_double(void *state)`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [INT])
        return touches_only(builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1]]), "the user's")

    return types.float64(types.int64, types.int64), codegen


@intrinsic
def next_float(typingctx: Any, x: Any, direction: Any) -> Any:
    """The float next to a finite `x`, on the side that the sign of `direction` gives."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        rising = builder.fcmp_ordered(">", args[1], double(0.0))
        x = builder.fadd(builder.select(rising, args[0], builder.fneg(args[0])), double(0.0))  # no -0.0
        bits = builder.bitcast(x, INT)
        step = builder.select(builder.icmp_signed("<", bits, INT(0)), INT(-1), INT(1))
        above = builder.bitcast(builder.add(bits, step), double)
        return builder.select(rising, above, builder.fneg(above))

    return types.float64(types.float64, types.float64), codegen


@intrinsic
def select(typingctx: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen if condition else otherwise` for floats or ints, with no branch for the processor to mispredict."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    kind = types.int64 if chosen == otherwise == types.int64 else types.float64
    return kind(types.boolean, kind, kind), codegen


@intrinsic
def trailing_zeros(typingctx: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def call_scipy(typingctx: Any, function: Any, numbers: Any) -> Any:
    """Call a function of `scipy.special.cython_special` at its address, with a tuple of floats."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = ir.IntType(32)  # Cython's last argument
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(numbers) + [flag])
        floats = [builder.extract_value(args[1], i) for i in range(len(numbers))]
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*floats, flag(0)])

    return types.float64(types.int64, numbers), codegen


_C_MATH = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_FLAG_FUNCTIONS = "fetestexcept", "feclearexcept"
for _name in _FLAG_FUNCTIONS:  # LLVM does not search every system's C library by itself
    binding.add_symbol(_name, ctypes.cast(getattr(_C_MATH, _name), ctypes.c_void_p).value)


def _flag_of(fail: Callable[[float], object], large: float = 1e308) -> int:
    """The flags differ between systems. This is the one that a failure raises, and mere rounding does not."""
    for bit in (8, 4, 2, 32, 1 << 26, 1 << 28):
        _C_MATH.feclearexcept(bit)
        if large / 3 and not _C_MATH.fetestexcept(bit):
            fail(large)
            if _C_MATH.fetestexcept(bit):
                _C_MATH.feclearexcept(bit)
                return bit
    return 0


_FLAGS = {
    "overflow": _flag_of(lambda large: large * large),
    "divide by zero": _flag_of(lambda _: _C_MATH.log(ctypes.c_double(0.0))),
}


def take_float_errors() -> set[str]:
    """Those that the processor has flagged on this thread since the last call, by NumPy's names."""
    raised = {name for name, bit in _FLAGS.items() if _C_MATH.fetestexcept(bit)}
    _C_MATH.feclearexcept(sum(_FLAGS.values()))
    return raised


@intrinsic
def take_overflow_flag(typingctx: Any) -> Any:
    """Whether a float has overflowed on this thread since the last call."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags, overflow = ir.IntType(32), _FLAGS["overflow"]
        test, clear = (
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(flags, [flags]), name)
            for name in _FLAG_FUNCTIONS
        )
        raised = cgutils.is_not_null(builder, builder.call(test, [flags(overflow)]))
        with builder.if_then(raised):
            builder.call(clear, [flags(overflow)])
        return raised

    return types.boolean(), codegen


@intrinsic
def nearest_integer(typingctx: Any, x: Any) -> Any:
    """For x below 2^51 in size. Adding 1.5 * 2^52 rounds it into the low bits, which any vector unit can do."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift = ir.DoubleType()(1.5 * 2.0**52)
        return builder.sub(builder.bitcast(builder.fadd(args[0], shift), INT), builder.bitcast(shift, INT))

    return types.int64(types.float64), codegen


_HALF = INT(32)


@intrinsic
def shortened(typingctx: Any, x: Any) -> Any:
    """x with the low half of its bits cleared."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.and_(builder.bitcast(args[0], INT), INT(-1 << 32)), ir.DoubleType())

    return types.float64(types.float64), codegen


@intrinsic
def hide(typingctx: Any, short: Any, x: Any) -> Any:
    """The greatest float up to a positive x whose low half holds the bits of a `shortened` one."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.lshr(builder.bitcast(args[0], INT), _HALF)
        high = builder.and_(builder.sub(builder.bitcast(args[1], INT), low), INT(-1 << 32))
        return builder.bitcast(builder.or_(high, low), ir.DoubleType())

    return types.float64(types.float64, types.float64), codegen


@intrinsic
def hidden_in(typingctx: Any, x: Any) -> Any:
    """What `hide` has put into x."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(args[0], INT), _HALF), ir.DoubleType())

    return types.float64(types.float64), codegen


_LOCKED = 0x6661737461727321  # one particular value, so that overwritten memory counts as free


@intrinsic
def try_lock(typingctx: Any, address: Any) -> Any:
    """Take the lock in the first word of a workspace. It never waits: false if it was taken already."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        before = builder.atomic_rmw("xchg", builder.inttoptr(args[0], INT.as_pointer()), INT(_LOCKED), "acquire")
        return builder.icmp_unsigned("!=", before, INT(_LOCKED))

    return types.boolean(types.int64), codegen


def unlocking(stub: Any) -> Any:
    """For kernels: call an entry of two arguments, then free the lock in the first, even on an exception."""

    @intrinsic
    def call_and_unlock(typingctx: Any, locked: Any, other: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            outcome = call(context, builder, entry_pointer(context, builder, stub), signature, args)
            builder.store_atomic(INT(0), builder.bitcast(args[0], INT.as_pointer()), "release", 8)
            return checked(builder, *outcome)

        return stub.compiled.signature, codegen

    return call_and_unlock


@intrinsic
def without_lowest(typingctx: Any, bits: Any) -> Any:
    """The lowest set bit cleared. numba's own `bits - 1` is undefined where only the sign bit is set."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.and_(
        args[0], builder.sub(args[0], INT(1))
    )
