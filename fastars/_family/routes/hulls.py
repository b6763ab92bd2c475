"""Log-concave rows by hulls, with the formula running compiled in place of the function."""

from ctypes import addressof
from typing import NoReturn

import numpy as np

from ..._gibbs.rows import Failure, RowSet, ToCells
from ..._kernels.gibbs.rows import Job
from ..._kernels.points.interpreter import Formula, formula_shim
from ..._native.jit import address
from ..._native.shim import SLOPES
from ..._runtime.arguments import Array
from ..._runtime.density import Density
from ..._runtime.engine import Engine
from ..._runtime.probe import Probe
from ..._runtime.threads import Poll
from ..._tapes.tape import Pointwise, Tape
from ..model import Model
from .asking import Asker


class _Failed(Exception):
    """Ends the threads of a call, at the element that is its argument."""


def draw_from_formula(rows: RowSet, model: Model, tape: Tape, probe: Probe, threads: int) -> int | None:
    """Gives the first element at which a hull has failed, if any. The function itself must then decide."""
    try:
        rows.draw(_TapeDensity(model, tape, probe), threads)
    except _Failed as failed:
        return failed.args[0]
    return None


class _TapeDensity:
    """What does not depend on x is computed once for each row, and takes the place of the parameters."""

    def __init__(self, model: Model, tape: Tape, probe: Probe) -> None:
        self.model, self.tape, self.probe, self.discrete = model, tape, probe, model.discrete
        self.kinds: list[type] = [float] * model.row_width
        self.densities: list[Density] = []

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> ToCells:
        program, asker, part = Pointwise(self.tape, poll), Asker(self.probe), engine.hull.density
        formula = Formula(program.address, id(asker) if self.discrete else 0)  # on the line it would need a slope
        engine.callbacks = program, asker, formula
        part.shim, part.args = address(formula_shim), addressof(formula)
        job.slopes, job.formula = SLOPES, program.address

        def to_cells(parameters: list[np.ndarray]) -> list[Array | float]:
            asker.load(cells, parameters)
            return self.model.row_cells(parameters)

        return to_cells

    def fail(self, failure: Failure) -> NoReturn:
        raise _Failed(failure.element) if failure.fault else failure.error
