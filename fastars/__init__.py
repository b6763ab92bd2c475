"""Exact draws from a density, given only its logarithm."""

from ._chains.gibbs import gibbs
from ._chains.posterior import Posterior
from ._errors import (
    ConcavityError,
    DensityValueError,
    EnvelopeError,
    ImproperDensityError,
    SamplingError,
    UnprovedWarning,
)
from ._family.each import draw_each
from ._family.sampler import FamilySampler
from ._gibbs.single import arms_step, draw, evaluations, slice_step, workspace
from ._joint.sampler import JointSampler
from ._sample import sample
from ._samplers.arms import ARMS
from ._samplers.ars import ARS
from ._samplers.auto import AutoSampler
from ._samplers.concave_convex import ConcaveConvexARS
from ._samplers.rejection import RejectionSampler
from ._samplers.tdr import TDR

__version__ = "0.4.2"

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
    "JointSampler",
    "Posterior",
    "RejectionSampler",
    "SamplingError",
    "UnprovedWarning",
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
