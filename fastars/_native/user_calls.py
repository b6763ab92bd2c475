"""Making a Python function callable from users' jitted code, with errors that can be read."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import TypingError, types
from numba.core import ir
from numba.core.ir_utils import get_definition, guard
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .shim import UnusableDensity

Kinds = dict[str, Any]  # the numba type of each parameter
_DRAWS: list[Any] = []


def register_call(function: Any, check: Callable[[Kinds], Any], emit: Callable[..., Any]) -> None:
    """`check(kinds)` gives the type of the result, or a TypeError. `emit(context, builder, kinds, values)` calls."""
    parameters = inspect.signature(function)
    _DRAWS.append(function)

    def bind(args: Any, keywords: Any) -> dict[str, Any]:
        given = parameters.bind(*args, **keywords).arguments
        return {name: given.get(name, types.Omitted(item.default)) for name, item in parameters.parameters.items()}

    class Typing(AbstractTemplate):
        key, prefer_literal = function, True

        def check(self, args: Any, keywords: Any) -> None:
            check(bind(args, keywords))

        def generic(self, args: Any, keywords: Any) -> Any:
            kinds = bind(args, keywords)
            return check(kinds)(*kinds.values()).replace(pysig=parameters)

    infer_global(function, _CheckedFunction(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = dict(zip(parameters.parameters, signature.args, strict=True))
        return emit(context, builder, kinds, dict(zip(kinds, values, strict=True)))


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
