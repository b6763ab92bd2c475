"""The tables that `_rules/` fills."""

from collections.abc import Callable
from typing import Any

RULES: dict[str, Callable[..., Any]] = {}  # by the name of a function of NumPy or scipy.special
OBJECT_RULES: list[Callable[[Any], Any]] = []  # each gives what replaces a library's object, or None if it has no rule
COMPLEX: list[Any] = []  # the class of complex values
