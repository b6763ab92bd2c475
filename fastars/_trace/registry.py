"""The trace under way, and the tables that `_rules/` fills."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

from .._graph import nodes

if TYPE_CHECKING:
    from .paths import Trace

current = cast("Callable[[], Trace]", nodes.current)

RULES: dict[str, Callable[..., Any]] = {}  # by the name of a function of NumPy or scipy.special
OBJECT_RULES: list[Callable[[Any], Any]] = []  # each gives what replaces a library's object, or None if it has no rule
COMPLEX: list[Any] = []  # the class of complex values
CALLING: dict[str, Callable[..., Any]] = {}  # how a tracer is passed to a rule, which `calling.py` says
INDEXING: dict[str, Callable[..., object]] = {}  # how a tracer is read and written, which `indexing.py` says
