"""Warnings, each attributed to the line of the user's code that called fastars."""

import sys
import warnings
from types import FrameType

from .._errors import UnprovedWarning

_PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, level)


def warn_unproved(obstacle: str, your_word: str) -> None:
    """`your_word` is how the user can vouch for log-concavity."""
    warn(
        f"These draws are not proved, since {obstacle}. fastars assumes instead that the density is log-concave, so a "
        "second mode or a heavy tail could be missed. For a proof, spell that part with the functions in "
        f"docs/choosing.md. If the density is log-concave, {your_word}. For any other shape, approximate=True "
        "estimates the bounds.",
        UnprovedWarning,
    )


def warn_if_not_logarithm(logpdf: object) -> None:
    """On a finite domain a density is also a valid log-density, so nothing else would show the slip."""
    name = getattr(getattr(logpdf, "func", logpdf), "__name__", "")
    if name in ("pdf", "pmf") and hasattr(getattr(getattr(logpdf, "func", logpdf), "__self__", None), f"log{name}"):
        warn(f"This is a .{name} method, but fastars takes the logarithm of a density. Pass .log{name} instead.")
