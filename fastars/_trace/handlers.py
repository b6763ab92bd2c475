"""Errors during a trace: those that the function raises on numbers too, and those that are the tracer's doing.

A handler in the user's code may take the first kind. If it took the second, the graph would be that of its fallback.
"""

import dis
import sys
import traceback
from collections.abc import Callable
from types import FrameType, TracebackType

from .._graph.nodes import TraceError
from .tracer import Tracer, traced

Hook = Callable[[FrameType, str, object], "Hook | None"]
_AS_ON_NUMBERS = (ArithmeticError, LookupError, StopIteration)


def is_users(frame: FrameType) -> bool:
    return "__traced_by_fastars__" in frame.f_globals


def as_obstacle(error: Exception) -> TraceError:
    return TraceError(f"on a tracer for x it raises {type(error).__name__}: {error}")


def _raiser(error: Exception) -> FrameType | None:
    """The frame of the `raise` statement, if the error comes from one."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    return (
        last.tb_frame if last and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS" else None
    )


def is_deliberate(error: Exception) -> bool:
    """Whether the user's code raised it, or a rule as its library would."""
    frame = _raiser(error)
    return bool(frame and is_users(frame)) or hasattr(error, "as_on_numbers") or str(error) == "math domain error"


def _is_tracers_doing(error: Exception) -> bool:
    """Whether it names the tracer, or comes from a call that could not cope with one."""
    if isinstance(error, _AS_ON_NUMBERS) or is_deliberate(error):
        return False
    if (frame := _raiser(error)) and frame.f_globals["__name__"].startswith("fastars."):
        return False  # the tracer acts as a number would, as in len(x)
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users(frame):
            break
        if traced(tuple(frame.f_locals.values())):
            return True
    return Tracer.__name__ in str(error)


def watch_handlers() -> None:
    """From now on, such an error ends the trace even if it is handled. The caller puts back the former hook."""
    sys.settrace(_on_event)


def _on_event(frame: FrameType, event: str, detail: object) -> Hook | None:
    if not is_users(frame):
        return None
    frame.f_trace_lines = False
    match event, detail:
        case "exception", (_, Exception() as error, TracebackType() as passage):
            if _is_tracers_doing(error.with_traceback(passage)):
                as_obstacle(error)  # the graph notes it
    return _on_event
