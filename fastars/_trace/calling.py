"""A library's function called on tracers: finding its rule, and what NumPy and pandas would do around that."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._graph.nodes import TraceError, constant
from .._kernels.tape.steps import CONSTANT
from . import integers
from .registry import CALLING, COMPLEX, RULES, current
from .tracer import Tracer, labels_of, lift, recorded, unrecorded
from .wrappers import Wrapper, is_complex

# NumPy asks pandas for these.
_KEEPING_LABELS = {"", *"sum mean prod max min amax amin var std clip round around".split()}
_ON_TRUTHS = {*"logical_and logical_or logical_not bitwise_and bitwise_or invert equal not_equal multiply".split()}


def _call_ufunc(
    ufunc: np.ufunc,
    method: str,
    inputs: Sequence[object],
    out: Sequence[Tracer | np.ndarray] | None,
    options: dict[str, object],
) -> object:
    name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
    if any(isinstance(each, Wrapper) for each in inputs):
        return NotImplemented
    if any(map(is_complex, inputs)) and not (out or options):
        return COMPLEX[0].call(name, inputs)
    if out is None:
        return call_rule(ufunc if method == "__call__" else None, _rule_named(name), inputs, options)
    if out[0] is not inputs[0]:
        raise TraceError(f"it calls {name} with out=")
    if type(out[0]) is Tracer:
        return out[0].write(_rule_named(name)(*inputs, **options).node)
    # `total += ...` binds its result anew. Any other name for the array must not go on as if nothing had changed.
    result = _rule_named(name)(out[0].copy(), *inputs[1:], **options)
    if isinstance(out[0], np.ndarray):
        out[0][...] = np.nan
    return result


def _call_function(function: Callable[..., object], args: Sequence[object], options: dict[str, object]) -> object:
    prefix = "" if getattr(function, "__module__", "numpy") == "numpy" else f"{function.__module__}."
    return call_rule(function, _rule_named(prefix + function.__name__), args, options)


def _rule_named(name: str) -> Callable[..., Any]:
    if name not in RULES:
        raise TraceError(f"it calls {name}")
    return RULES[name]


def _is_fixed(value: object) -> bool:
    return (
        value.node.op == CONSTANT and not value.node.boolean if type(value) is Tracer else type(value) in (int, float)
    )


def _with_types(
    rule: Callable[..., "Tracer"], args: Sequence[object], options: dict[str, object], name: str
) -> "Tracer":
    """A rule's own steps cannot wrap around, so only its result must fit the type of its narrow integers."""
    trace = current()
    narrow, trace.narrow = trace.narrow, False
    try:
        result = rule(*args, **options)
    finally:
        trace.narrow |= narrow
    return integers.promote(result, (*args, *options.values()), name) if narrow and type(result) is Tracer else result


def call_rule(function: Any, rule: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
    """A library's function on tracers. What holds neither x nor a parameter is computed by the library itself."""
    trace = current()
    if trace.narrow:
        name = getattr(function, "__name__", "")
        return _with_types(lambda *given, **named: call_rule(function, rule, given, named), args, options, name)
    if trace.recording:
        result = unrecorded(call_rule, function, rule, args, options)
        elementwise = getattr(function, "signature", "") is None or getattr(function, "__module__", None) == "math"
        return recorded(function, args, result) if elementwise and not options else result
    name = getattr(function, "__name__", "")
    if getattr(function, "__module__", None) == "math" and name != "remainder" and not trace.catches:
        function = getattr(np, name, None)
    if isinstance(function, np.ufunc) and function.signature is None:
        if len(args) == function.nin and not options and all(map(_is_fixed, args)):
            return lift(lambda *nodes: constant(function(*[each.detail for each in nodes]), (function, nodes)))(*args)
        if name not in _ON_TRUTHS and all(type(each) is Tracer and each.node.boolean for each in args):
            raise TraceError(f"it calls {name} on truth values, which NumPy does in half precision or as logic")
        if name not in integers.NEVER_WRAP:
            integers.check_arrays(args, Tracer)
    elif trace.labelled and name not in _KEEPING_LABELS:
        if name == "matmul":  # pandas aligns the inner axis
            labels_of(tuple(each for each in args if np.ndim(each) == 1))
            if any(len(getattr(each, "axes", ())) > 1 for each in args if type(each) is not Tracer) and any(
                type(each) is Tracer and each.labels for each in args
            ):
                raise TraceError("it multiplies a DataFrame by a Series")
        args, options = _unlabelled(args), {key: _unlabelled(value) for key, value in options.items()}
    return rule(*args, **options)


def _unlabelled(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unlabelled, value))
    return value.unlabelled() if type(value) is Tracer else value.to_numpy() if hasattr(value, "iloc") else value


CALLING.update({"ufunc": _call_ufunc, "function": _call_function, "with types": _with_types})
