"""Exact draws from a one-dimensional density, given only its logarithm."""

from ._errors import ConcavityError, DensityValueError, EnvelopeError, ImproperDensityError, SamplingError
from ._family.each import draw_each
from ._family.sampler import FamilySampler
from ._gibbs.chains import gibbs
from ._gibbs.single import arms_step, draw, evaluations, slice_step, workspace
from ._samplers.arms import ARMS
from ._samplers.ars import ARS
from ._samplers.auto import AutoSampler, sample
from ._samplers.concave_convex import ConcaveConvexARS
from ._samplers.rejection import RejectionSampler
from ._samplers.tdr import TDR

__version__ = "0.3.0"

__all__ = [
    "ARMS",
    "ARS",
    "TDR",
    "AutoSampler",
    "ConcaveConvexARS",
    "ConcavityError",
    "DensityValueError",
    "EnvelopeError",
    "FamilySampler",
    "ImproperDensityError",
    "RejectionSampler",
    "SamplingError",
    "arms_step",
    "draw",
    "draw_each",
    "evaluations",
    "gibbs",
    "sample",
    "slice_step",
    "workspace",
]

# Pickles and tracebacks then name the public place of a class, which never moves.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
