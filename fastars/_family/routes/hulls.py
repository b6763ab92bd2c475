"""Log-concave rows by hulls, with the formula running compiled in place of the function."""

from typing import NoReturn

import numpy as np

from ..._gibbs.rows import Failure, RowSet
from ..._kernels.gibbs.rows import Job
from ..._kernels.points.interpreter import formula_shim
from ..._native.jit import address
from ..._native.shim import SLOPES
from ..._runtime.arguments import Array
from ..._runtime.density import Density
from ..._runtime.engine import Engine
from ..._runtime.threads import Poll
from ..._tapes.tape import Pointwise
from ..model import Model


class _Failed(Exception):
    """Ends the threads of a call, at the element that is its argument."""


def draw_from_formula(rows: RowSet, model: Model, threads: int) -> int | None:
    """Gives the first element at which a hull has failed, if any. The function itself must then decide."""
    try:
        rows.draw(_TapeDensity(model), threads)
    except _Failed as failed:
        return failed.args[0]
    return None


class _TapeDensity:
    """What does not depend on x is computed once for each row, and takes the place of the parameters."""

    def __init__(self, model: Model) -> None:
        self.model, self.discrete = model, model.discrete
        self.kinds: list[type] = [float] * model.row_width
        self.densities: list[Density] = []

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> None:
        engine.callbacks = (program := Pointwise(self.model.row_tape, poll),)
        part = engine.hull.density
        part.shim, part.args = address(formula_shim), program.address
        job.slopes, job.formula = SLOPES, program.address

    def cells(self, parameters: list[np.ndarray]) -> list[Array | float]:
        return self.model.row_cells(parameters)

    def fail(self, failure: Failure) -> NoReturn:
        raise _Failed(failure.element) if failure.fault else failure.error
