"""Ctrl-C while numba compiles.

Raised at just any place in the compiler, a KeyboardInterrupt can be lost, since LLVM calls back through ctypes, which
drops exceptions. It can also leave numba's registries unusable. So it waits for a place where an error may come anyway.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


class _Holder:
    """Stands in for the handler of SIGINT. A second signal does not wait."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self.handler, self.waiting = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.waiting:
            self.handler(number, frame)
        self.waiting = True

    def deliver(self) -> None:
        if self.waiting:
            self.waiting = False
            self.handler(signal.SIGINT, None)


@contextlib.contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Ctrl-C arrives when this block ends, or another such block within it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    holder = handler if isinstance(handler, _Holder) else _Holder(handler)
    try:
        signal.signal(signal.SIGINT, holder)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        holder.deliver()


def hold_ctrl_c_in(dispatcher: Any) -> Any:
    """For a jitted function that compiles when called. Its other calls cost nothing more."""
    dispatcher.compile = holding_ctrl_c()(dispatcher.compile)
    return dispatcher
