"""`draw`, `arms_step`, `workspace` and `evaluations` inside a user's jitted function.

A draw is written straight into the caller as a shim, a `Request` on the stack and one call by address.
So it counts no references, and compiles in a fraction of a second.
"""

import inspect
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.errors import TypingError
from numba.core.ir_utils import get_definition, guard
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, overload, register_model

from ._arguments import MOST_POINTS
from ._kernels.single import DEFAULT_POINTS, Request, serve
from ._kernels.state import FEWEST_POINTS, HEAD_BYTES, RESERVE, ROW_BYTES, Counts, Hull
from ._messages import WORK_RULE
from ._native.calls import leave_raising
from ._native.jit import entry_pointer
from ._native.shim import Density, UnusableDensity, compile_density, define_shim
from ._native.structs import INT, Fields, numba_type, on_stack

WORK = np.dtype([("hull", np.float64)], align=True)  # a type of its own, so that no other array passes for it
EVALUATIONS_WORD = (Hull.counts.offset + Counts.evaluations.offset) // 8  # type: ignore[attr-defined]

_DRAWS: list[Any] = []
_REAL = (types.Float, types.Integer)


def register_draw(function: Any) -> None:
    """Make `draw` or `arms_step` callable from jitted code."""
    parameters = inspect.signature(function)
    _DRAWS.append(function)

    def bind(args: Any, keywords: Any) -> dict[str, Any]:
        given = parameters.bind(*args, **keywords).arguments
        return {name: given.get(name, types.Omitted(item.default)) for name, item in parameters.parameters.items()}

    class Typing(AbstractTemplate):
        key = function

        def check(self, args: Any, keywords: Any) -> None:
            _check(bind(args, keywords))

        def generic(self, args: Any, keywords: Any) -> Any:
            return types.float64(*bind(args, keywords).values()).replace(pysig=parameters)

    infer_global(function, _CheckedFunction(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = dict(zip(parameters.parameters, signature.args, strict=True))
        return _Call(context, builder, kinds, dict(zip(kinds, values, strict=True))).emit()


class _CheckedFunction(types.Function):
    """Checks a call before numba tries it, which would bury the message in a list of candidates."""

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        (template,) = self.templates
        try:
            template(context).check(args, keywords)
        except (TypeError, UnusableDensity) as error:
            raise TypingError(f"fastars.{template.key.__name__}: {error.args[0]}") from None
        return super().get_call_type(context, args, keywords)


register_model(_CheckedFunction)(models.OpaqueModel)


@register_rewrite("before-inference")
class _PlainFunctionCheck(Rewrite):
    """Says what to write when a plain function is passed to a draw. numba would only fail to type its name."""

    def match(self, func_ir: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        for call in block.find_exprs("call"):
            callee = _constant(func_ir, call.func)
            if not any(callee is draw for draw in _DRAWS):
                continue
            for variable in (*call.args, *(value for _, value in call.kws)):
                if inspect.isfunction(given := _constant(func_ir, variable)):
                    advice = f"in compiled code the density must be jitted. Write @njit above {given.__name__}."
                    raise TypingError(f"fastars.{callee.__name__}: {advice}", loc=call.loc)
        return False


def _constant(func_ir: Any, variable: Any) -> Any:
    """The global, or the attribute of a global module, that a variable holds; else None."""
    definition, attribute = guard(get_definition, func_ir, variable), None
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        definition, attribute = guard(get_definition, func_ir, definition.value), definition.attr
    value = definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None
    if attribute is None:
        return value
    return vars(value).get(attribute) if inspect.ismodule(value) else None


def _absent(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.Omitted | types.NoneType)


def _is_real(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.Array) and kind.ndim == 0 else kind, _REAL)


def _is_reals(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_real, kind))
    flat = isinstance(kind, types.List | types.ListType) or (isinstance(kind, types.Array) and kind.ndim == 1)
    return flat and _is_real(kind.dtype)


def _is_work(kind: Any) -> bool:
    whole = isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C" and kind.mutable
    return whole and kind.dtype == numba.from_dtype(WORK)


def _check(kinds: dict[str, Any]) -> None:
    def require(name: str, test: Any, rule: str, optional: bool = True) -> None:
        kind = kinds.get(name)
        if optional and isinstance(kind, types.Optional):
            kind = kind.type
        if not (kind is None or (optional and _absent(kind)) or test(kind)):
            raise TypeError(f"{name} must be {rule}, not {kind}.")

    def is_pair(kind: Any) -> bool:
        return isinstance(kind, types.Omitted) or (
            _is_reals(kind) and (not isinstance(kind, types.BaseTuple) or len(kind) == 2)
        )

    def is_jitted(kind: Any) -> bool:
        return isinstance(kind, types.Dispatcher)

    require("logpdf", is_jitted, "a function with @njit", False)
    require("dlogpdf", is_jitted, 'a function with @njit, or None ("numeric" works only from Python)')
    require(
        "rng",
        lambda kind: isinstance(kind, types.NumPyRandomGeneratorType),
        "a numpy.random.Generator",
        False,
    )
    require("current", _is_real, "a number", False)
    require("domain", is_pair, "a pair of numbers (lower, upper)", False)
    require("start", lambda kind: _is_real(kind) or _is_reals(kind), "a number or a sequence of numbers")
    require("scale", _is_real, "a number")
    require("work", _is_work, "a whole array from fastars.workspace()")
    _density(kinds)


def _density(kinds: dict[str, Any]) -> Density:
    args, dlogpdf = kinds["args"], kinds.get("dlogpdf", types.none)
    items = () if isinstance(args, types.Omitted) else args if isinstance(args, types.BaseTuple) else (args,)
    clean = types.Tuple([_widened(types.unliteral(item)) for item in items])
    return compile_density(
        "logpdf", kinds["logpdf"].dispatcher, None if _absent(dlogpdf) else dlogpdf.dispatcher, (), clean
    )


def _widened(kind: Any) -> Any:
    """The type in which a density gets an argument: the same as from Python."""
    if _is_real(kind):
        kind = getattr(kind, "dtype", kind)
    return types.float64 if isinstance(kind, types.Float) else kind


class _Call:
    """Writes the instructions of one call."""

    def __init__(self, context: Any, builder: Any, kinds: dict[str, Any], values: dict[str, Any]) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, kinds, values
        self.request = on_stack(context, builder, numba_type(Request))
        self.copies: list[tuple[Any, Any]] = []  # arrays to release after the call

    def emit(self) -> Any:
        context, builder, request = self.context, self.builder, self.request
        self._set_density()
        rng = cgutils.create_struct_proxy(self.kinds["rng"])(context, builder, self.values["rng"])
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(
            context, builder, rng.bit_generator
        )
        request["next_double"], request["state"] = bits.fnptr_next_double, bits.state
        request["lower"], request["upper"] = (context.get_constant(types.float64, x) for x in (-np.inf, np.inf))
        request["starts"]["length"] = INT(-1)
        for name in ("has_scale", "has_current", "numeric", "work"):
            request[name] = INT(0)
        for name in ("domain", "start", "scale", "current", "work"):
            self._if_given(name, getattr(self, f"_set_{name}"))
        engine = entry_pointer(context, builder, serve)
        status, x = context.call_conv.call_function(builder, engine, types.float64, [request.owner], [request.base])
        for kind, home in self.copies:
            context.nrt.decref(builder, kind, builder.load(home))
        with cgutils.if_unlikely(builder, status.is_error):
            with builder.if_then(builder.not_(context.call_conv.check_try_status(builder).in_try)):
                leave_raising(builder, status.code, status.excinfoptr)
            context.call_conv.return_status_propagate(builder, status)
        return x

    def _if_given(self, name: str, use: Any) -> None:
        kind, value = self.kinds.get(name), self.values.get(name)
        if isinstance(kind, types.Optional):
            optional = self.context.make_helper(self.builder, kind, value)
            with self.builder.if_then(cgutils.as_bool_bit(self.builder, optional.valid)):
                use(kind.type, optional.data)
        elif not _absent(kind):
            use(kind, value)

    def _cast(self, kind: Any, value: Any, wanted: Any = types.float64) -> Any:
        if isinstance(kind, types.Array) and _is_real(kind):
            kind, value = kind.dtype, self.builder.load(self._array(kind, value).data)
        return self.context.cast(self.builder, value, kind, wanted)

    def _array(self, kind: Any, value: Any) -> Any:
        return self.context.make_array(kind)(self.context, self.builder, value)

    def _items(self, kind: Any, value: Any) -> list[tuple[Any, Any]]:
        """The members of a tuple; any other value stands alone."""
        if isinstance(kind, types.BaseTuple):
            return list(zip(kind, cgutils.unpack_tuple(self.builder, value, len(kind)), strict=True))
        return [] if isinstance(kind, types.Omitted) else [(kind, value)]

    def _stack(self, kind: Any, items: list[Any]) -> Any:
        home = cgutils.alloca_once_value(self.builder, self.context.make_tuple(self.builder, kind, items))
        return self.builder.ptrtoint(home, INT)

    def _floats(self, kind: Any, value: Any) -> tuple[Any, Any]:
        """The address and the length of the same numbers as contiguous floats."""
        if isinstance(kind, types.BaseTuple) or _is_real(kind):
            items = [self._cast(*item) for item in self._items(kind, value)]
            return self._stack(types.Tuple([types.float64] * len(items)), items), INT(len(items))
        if not (isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"):
            given, kind = kind, types.float64[::1]
            value = self.context.compile_internal(self.builder, _to_array, kind(given), [value])
            home = cgutils.alloca_once(self.builder, value.type, zfill=True)
            self.builder.store(value, home)
            self.copies.append((kind, home))
        array = self._array(kind, value)
        return self.builder.ptrtoint(array.data, INT), array.nitems

    def _set_density(self) -> None:
        density = _density(self.kinds)
        given = self._items(self.kinds["args"], self.values["args"])
        items = [self._cast(*item, wanted) for item, wanted in zip(given, density.args, strict=True)]
        self.request["shim"] = define_shim(self.context, self.builder.module, density)
        self.request["slopes"] = INT(density.slopes)
        self.request["args"] = self._stack(density.args, items)

    def _set_domain(self, kind: Any, value: Any) -> None:
        builder = self.builder
        address, length = self._floats(kind, value)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", length, INT(2))):
            self.context.call_conv.return_user_exc(builder, TypeError, ("domain must be a pair (lower, upper).",))
        bounds = builder.inttoptr(address, self.context.get_value_type(types.float64).as_pointer())
        self.request["lower"], self.request["upper"] = (builder.load(builder.gep(bounds, [INT(i)])) for i in (0, 1))

    def _set_start(self, kind: Any, value: Any) -> None:
        starts: Fields = self.request["starts"]
        starts["address"], starts["length"] = self._floats(kind, value)

    def _set_scale(self, kind: Any, value: Any) -> None:
        self.request["has_scale"], self.request["scale"] = INT(1), self._cast(kind, value)

    def _set_current(self, kind: Any, value: Any) -> None:
        self.request["has_current"], self.request["current"] = INT(1), self._cast(kind, value)

    def _set_work(self, kind: Any, value: Any) -> None:
        array = self._array(kind, value)
        self.request["work"] = self.builder.ptrtoint(array.data, INT)
        self.request["work_bytes"] = self.builder.mul(array.nitems, INT(8))


def _to_array(numbers: Any) -> Any:
    array = np.empty(len(numbers))
    for i, number in enumerate(numbers):
        array[i] = number
    return array


def register_workspace(workspace: Any, evaluations: Any) -> None:
    """Make `workspace` and `evaluations` callable from jitted code."""
    limits = f"max_points must lie between {FEWEST_POINTS} and {MOST_POINTS:,}."

    @overload(workspace, strict=False)
    def _workspace(max_points: Any = DEFAULT_POINTS) -> Any:
        def allocate(max_points: int = DEFAULT_POINTS) -> np.ndarray:
            if not FEWEST_POINTS <= max_points <= MOST_POINTS:
                raise ValueError(limits)
            return np.zeros((HEAD_BYTES + (int(max_points) + RESERVE) * ROW_BYTES) // 8, WORK)

        return allocate

    @overload(evaluations, strict=False)
    def _evaluations(work: Any) -> Any:
        if not _is_work(work):
            raise TypingError(WORK_RULE)

        def read(work: np.ndarray) -> int:
            if work.size * 8 < HEAD_BYTES:
                raise ValueError(WORK_RULE)
            return work.view(np.int64)[EVALUATIONS_WORD]

        return read
