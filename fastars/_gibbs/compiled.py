"""`draw`, `arms_step`, `slice_step`, `workspace` and `evaluations` inside a user's jitted function."""

from typing import Any

import numba
import numpy as np
from numba import TypingError, types
from numba.extending import overload

from .._kernels.drawing.request import WORK_HEAD_BYTES
from .._kernels.gibbs.single import DEFAULT_POINTS, serve, serve_integer
from .._kernels.hull.state import FEWEST_POINTS, RESERVE, ROW_BYTES, Counts, Hull
from .._kernels.markov.slicing import slice_once
from .._native.jit import publish
from .._native.request import RequestWriter, is_absent, is_real
from .._native.shim import CompiledDensity, compile_density
from .._native.user_calls import Kinds, register_call
from .._runtime.arguments import MOST_POINTS
from .._runtime.messages import WORK_RULE

WORK = np.dtype([("hull", np.float64)], align=True)  # a type of its own, so that no other array passes for it
EVALUATIONS_WORD = (Hull.counts.offset + Counts.evaluations.offset) // 8  # type: ignore[attr-defined]

publish(serve, "fastars._kernels.single.serve")  # no longer a path, but the name that users' cached functions hold


publish(serve_integer, "fastars.draw_integer")
publish(slice_once, "fastars.slice_step")


def register_draw(function: object, server: object = serve) -> None:
    """Make `draw` or one of its kin callable from jitted code."""

    def emit(context: Any, builder: Any, kinds: Kinds, values: dict[str, Any]) -> Any:
        discrete = _is_discrete(kinds)
        x = RequestWriter(context, builder, kinds, values, serve_integer if discrete else server).emit(_density(kinds))
        return context.cast(builder, x, types.float64, types.int64) if discrete else x

    register_call(function, _check, emit)


def _is_reals(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(is_real, kind))
    flat = isinstance(kind, types.List | types.ListType) or (isinstance(kind, types.Array) and kind.ndim == 1)
    return flat and is_real(kind.dtype)


def _is_work(kind: Any) -> bool:
    whole = isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C" and kind.mutable
    return whole and kind.dtype == numba.from_dtype(WORK)


def _check(kinds: Kinds) -> Any:
    def require(name: str, test: Any, rule: str, optional: bool = True) -> None:
        kind = kinds.get(name)
        if optional and isinstance(kind, types.Optional):
            kind = kind.type
        if not (kind is None or (optional and is_absent(kind)) or test(kind)):
            raise TypeError(f"{name} must be {rule}, not {kind}.")

    def is_pair(kind: object) -> bool:
        return isinstance(kind, types.Omitted) or (
            _is_reals(kind) and (not isinstance(kind, types.BaseTuple) or len(kind) == 2)
        )

    def is_jitted(kind: object) -> bool:
        return isinstance(kind, types.Dispatcher)

    require("logpdf", is_jitted, "a function with @njit", False)
    require("dlogpdf", is_jitted, 'a function with @njit, or None ("numeric" works only from Python)')
    require("rng", lambda kind: isinstance(kind, types.NumPyRandomGeneratorType), "a numpy.random.Generator", False)
    require("current", is_real, "a number", False)
    require("domain", is_pair, "a pair of numbers (lower, upper)", False)
    require("start", lambda kind: is_real(kind) or _is_reals(kind), "a number or a sequence of numbers")
    require("scale", is_real, "a number")
    require("work", _is_work, "a whole array from fastars.workspace()")
    require("discrete", lambda kind: isinstance(kind, types.BooleanLiteral), "written as True or False")
    _density(kinds)
    return types.int64 if _is_discrete(kinds) else types.float64


def _is_discrete(kinds: Kinds) -> bool:
    return bool(getattr(kinds.get("discrete"), "literal_value", False))


def _density(kinds: Kinds) -> CompiledDensity:
    args, dlogpdf = kinds["args"], kinds.get("dlogpdf", types.none)
    items = () if isinstance(args, types.Omitted) else args if isinstance(args, types.BaseTuple) else (args,)
    clean = types.Tuple([_widened(types.unliteral(item)) for item in items])
    slope = None if is_absent(dlogpdf) else dlogpdf.dispatcher
    return compile_density("logpdf", kinds["logpdf"].dispatcher, slope, (), clean, _is_discrete(kinds))


def _widened(kind: Any) -> Any:
    """The type in which a density gets an argument: the same as from Python."""
    if is_real(kind):
        kind = getattr(kind, "dtype", kind)
    return types.float64 if isinstance(kind, types.Float) else kind


def register_workspace(workspace: object, evaluations: object) -> None:
    """Make `workspace` and `evaluations` callable from jitted code."""
    limits = f"max_points must lie between {FEWEST_POINTS} and {MOST_POINTS:,}."

    @overload(workspace, strict=False)
    def _workspace(max_points: Any = DEFAULT_POINTS) -> Any:
        def allocate(max_points: int = DEFAULT_POINTS) -> np.ndarray:
            if not FEWEST_POINTS <= max_points <= MOST_POINTS:
                raise ValueError(limits)
            return np.zeros((WORK_HEAD_BYTES + (int(max_points) + RESERVE) * ROW_BYTES) // 8, WORK)

        return allocate

    @overload(evaluations, strict=False)
    def _evaluations(work: Any) -> Any:
        if not _is_work(work):
            raise TypingError(WORK_RULE)

        def read(work: np.ndarray) -> int:
            if work.size * 8 < WORK_HEAD_BYTES:
                raise ValueError(WORK_RULE)
            return work.view(np.int64)[EVALUATIONS_WORD]

        return read
