"""What a loop over the lanes of a struct needs in order to compile to vector instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT, Fields, StructType, field_names, size_of

_ONE, _ROOT_HALF, _TWO_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52  # the bits of these floats


@intrinsic
def lane_of(typingctx: Any, first: Any, lane: Any) -> Any:
    """The struct in one lane, given that in the first."""
    return first(first, types.int64), lambda context, builder, _, args: builder.gep(
        args[0], [builder.shl(args[1], INT(3))], inbounds=True
    )


@intrinsic
def all_bits(typingctx: Any) -> Any:
    """-1, in a way that the compiler cannot see through."""
    return types.int64(), lambda context, builder, *_: builder.asm(
        ir.FunctionType(INT, [INT]), "", "=r,0", [INT(-1)], True
    )


@intrinsic
def assign_bits(typingctx: Any, mask: Any, source: Any, target: Any) -> Any:
    """Copy a struct if the mask is `all_bits()`, and leave the target as it is for 0.

    A select would become a masked store, which is several times slower on many processors.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def blend(new: Fields, old: Fields) -> None:
            for name in field_names(new.owner):
                if isinstance(new.owner.field(name), StructType):
                    blend(new[name], old[name])
                else:
                    value = old[name]
                    bits = builder.bitcast(value, INT)
                    change = builder.and_(builder.xor(builder.bitcast(new[name], INT), bits), args[0])
                    old[name] = builder.bitcast(builder.xor(bits, change), value.type)

        blend(Fields(context, builder, source, args[1]), Fields(context, builder, target, args[2]))
        return context.get_dummy_value()

    return types.none(types.int64, source, target), codegen


@intrinsic
def power_of_two(typingctx: Any, shifted: Any) -> Any:
    """2^k, from the float k + 1.5 * 2^52, whose low bits are k. For k from -1022 to 1023."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(
            builder.shl(builder.add(builder.bitcast(args[0], INT), INT(1023)), INT(52)), ir.DoubleType()
        )

    return types.float64(types.float64), codegen


@intrinsic
def fused(typingctx: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=["contract"]), args[2], flags=["contract"])

    return types.float64(types.float64, types.float64, types.float64), codegen


@intrinsic
def clear_struct(typingctx: Any, first: Any) -> Any:
    """Zero all lanes, so that idle ones compute on no subnormal floats, which are slow."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.memset(builder, args[0], INT(size_of(first)), 0)
        return context.get_dummy_value()

    return types.none(first), codegen


@intrinsic
def split_exponent(typingctx: Any, x: Any) -> Any:
    """(k, m) with x = 2^k * m, and m within a factor of the square root of 2 from 1."""
    pair = types.UniTuple(types.float64, 2)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double, bits = ir.DoubleType(), builder.bitcast(args[0], INT)
        exponent = builder.lshr(builder.add(bits, INT(_ONE - _ROOT_HALF)), INT(52))
        rest = builder.add(builder.sub(bits, builder.shl(exponent, INT(52))), INT(_ONE))
        k = builder.fsub(builder.bitcast(builder.or_(exponent, INT(_TWO_TO_52)), double), double(2.0**52 + 1023))
        return context.make_tuple(builder, pair, [k, builder.bitcast(rest, double)])

    return pair(types.float64), codegen


@intrinsic
def open_fraction(typingctx: Any, word: Any) -> Any:
    """A number strictly between 0 and 1, from the high 52 bits of a word."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above_one = builder.bitcast(builder.or_(builder.lshr(args[0], INT(12)), INT(_ONE)), ir.DoubleType())
        return builder.fsub(above_one, ir.DoubleType()(1.0 - 2.0**-53))

    return types.float64(types.uint64), codegen


@intrinsic
def lanes_equal(typingctx: Any, first: Any, number: Any) -> Any:
    """One bit for each of 64 lanes: whether the struct's first field, an integer, is that number."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, index = ir.VectorType(INT, 64), ir.IntType(32)
        one = builder.insert_element(ir.Constant(kind, None), args[1], index(0))
        wanted = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(index, 64), None))
        found = builder.load(builder.bitcast(args[0], kind.as_pointer()), align=8)
        return builder.bitcast(builder.icmp_signed("==", found, wanted), INT)

    return types.int64(first, types.int64), codegen
