"""A density that goes as distance ** -power, as at a pole or in a heavy tail. Python calls these through `plain`."""

from math import log, log1p

from ..._native.jit import kernel


@kernel
def falloff(distance: float, value: float, other_distance: float, other_value: float) -> float:
    """The power that gives these two log-values."""
    return (value - other_value) / log(other_distance / distance)


@kernel
def log_mass_within(distance: float, value: float, power: float, width: float) -> float:
    """Within `width` of a pole, for a power under 1."""
    return value + log(distance) + (1 - power) * log(width / distance) - log1p(-power)


@kernel
def log_mass_beyond(distance: float, value: float, power: float, end: float) -> float:
    """From `distance` to `end`; no less than the truth."""
    length = log(end) - log(distance)
    return value + log(distance) + (-log(power - 1) if power > 1.000001 else (1 - power) * length + log1p(length))
