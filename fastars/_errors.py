"""The exception classes, and the warning."""


class SamplingError(ValueError):
    """The density cannot be sampled. The base of the other errors, and raised itself past a limit."""


class ConcavityError(SamplingError):
    """The density lacks the shape that the method needs, or its slope is wrong."""


class ImproperDensityError(SamplingError):
    """The density's integral is infinite, or no point of positive density was found."""


class DensityValueError(SamplingError):
    """The log-density or its slope is NaN, or the log-density is +inf."""


class EnvelopeError(SamplingError):
    """A user's own envelope or squeeze is violated."""


class UnprovedWarning(UserWarning):
    """A proof was tried, and the draws go on without one. A filter that makes it an error demands a proof."""
