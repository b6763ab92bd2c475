"""Log-concave rows by hulls, with the formula running compiled in place of the function."""

from ctypes import addressof
from math import inf
from typing import NoReturn

import numpy as np

from ..._gibbs.rows import Failure, RowSet, ToCells
from ..._kernels.gibbs.rows import FIRST_PARAMETER, Job
from ..._kernels.hull.faults import BAD_VALUE
from ..._kernels.points.interpreter import ShimArgs, formula_shim
from ..._native.jit import address
from ..._native.shim import SLOPES
from ..._runtime.arguments import Array
from ..._runtime.density import Density
from ..._runtime.engine import Engine
from ..._runtime.threads import Poll
from ..._tapes.tape import Pointwise, Tape
from ..model import Model
from .asking import Asker, Referee


class _Failed(Exception):
    """Ends the threads of a call, with the failure that is its argument."""


def draw_from_formula(rows: RowSet, model: Model, tape: Tape, referee: Referee, threads: int) -> int | None:
    """Gives the first element at which a hull has failed, if any. The function itself must then decide."""
    try:
        rows.draw(_TapeDensity(model, tape, referee, rows), threads)
        return None
    except _Failed as failed:
        _, element, fault = failed.args[0]
    if fault.code == BAD_VALUE:  # another try might not come upon that place
        x = fault.first.x
        if not (value := referee.value(x, rows.row(element)[FIRST_PARAMETER:])) < inf:
            referee.judge(rows, element, x, value)
    return element


class _TapeDensity:
    """What does not depend on x is computed once for each row, and takes the place of the parameters."""

    def __init__(self, model: Model, tape: Tape, referee: Referee, rows: RowSet) -> None:
        self.model, self.tape, self.referee, self.rows, self.discrete = model, tape, referee, rows, model.discrete
        self.kinds: list[type] = [float] * model.row_width
        self.densities: list[Density] = []

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> ToCells:
        program, asker, part = Pointwise(self.tape, poll), Asker(self.referee, self.rows), engine.hull.density
        formula = ShimArgs(program.address, id(asker) if self.discrete else 0)  # on the line it would need a slope
        engine.callbacks = program, asker, formula
        part.shim, part.args = address(formula_shim), addressof(formula)
        job.slopes, job.formula = SLOPES, program.address

        def to_cells(parameters: list[np.ndarray]) -> list[Array | float]:
            asker.load(cells, parameters)
            return self.model.row_cells(parameters)

        return to_cells

    def fail(self, failure: Failure) -> NoReturn:
        raise _Failed(failure) if failure.fault else failure.error
