"""Running a formula's steps on an interval."""

from math import inf, nan

from ..._native.jit import entry
from ..._native.structs import Rows, local
from ..hull.evaluation import tick
from ..hull.state import FIRST_COUNTDOWN
from . import jets, piecewise, steps, tables
from .intervals import LARGEST, ZERO, outward
from .steps import BLOCK_ROWS, SMOOTH, Jet, Program, Step

_program, _jet = local(Program), local(Jet)


@entry
def enclose(program: Program, left: float, right: float, result: Jet) -> None:
    """Enclose the formula from `left` to `right`, and at their mean."""
    registers, data, centre = program.registers, program.data, left / 2 + right / 2
    radius = outward(0.0, max(centre - left, right - centre))[1]
    at, row = program.begin, 0
    tick(program.counts)
    while at < program.steps.length:  # only NEXT_ROW and NEXT_BLOCK go back, and they count rows
        step = program.steps[at]
        code, out = step.code, registers[step.out]
        at += 1
        if code == steps.NEXT_ROW:
            row += 1
            if row < step.count and row % BLOCK_ROWS:
                at = step.a
        elif code == steps.NEXT_BLOCK:
            tick(program.counts)
            at, row = (step.a, row) if row < step.count else (at, 0)
        elif code == steps.COLUMN and step.count:
            jets.set_flat(out, (data[step.first + row], data[step.first + step.count + row]), SMOOTH)
        elif code == steps.COLUMN or code == steps.CONSTANT:
            jets.set_constant(out, data[step.first + row] if code == steps.COLUMN else step.p)
        elif code == steps.PARAMETER:
            jets.set_flat(out, (program.box[2 * step.first], program.box[2 * step.first + 1]), SMOOTH)
        elif code == steps.VARIABLE:
            out.value, out.central_value, out.state = (left, right), (centre, centre), SMOOTH
            out.slope, out.central_slope, out.curvature = (1.0, 1.0), (1.0, 1.0), ZERO
        elif code == steps.NEGATE:
            jets.set_negative(out, registers[step.a])
        elif code == steps.SCALE:
            jets.set_scaled(out, registers[step.a], registers[step.b].value[0])
        else:
            a = registers[step.a]
            if code == steps.APPLY:
                jets.set_applied(out, a, step, data)
            elif code == steps.ADD:
                jets.set_sum(out, a, registers[step.b])
            elif code == steps.MULTIPLY:
                jets.set_product(out, a, registers[step.b])
            elif code == steps.DIVIDE:
                jets.set_quotient(out, a, registers[step.b])
            elif code == steps.LOG_ADD_EXP:
                jets.set_log_add_exp(out, a, registers[step.b])
            elif code == steps.MAXIMUM:
                jets.set_maximum(out, a, registers[step.b])
            elif code == steps.SELECT:
                piecewise.set_selected(out, a, registers[step.b], registers[step.c])
            elif code == steps.FLOOR:
                piecewise.set_floor(out, a)
            elif code == steps.PIECEWISE or code == steps.STAIRS:
                tables.set_tabulated(out, a, step, data)
            else:
                piecewise.set_comparison(out, a, registers[step.b], step)
            if radius > 0.0:
                jets.tighten(out, radius)
    program.begin = program.invariant
    piecewise.copy_jet(result, registers[program.steps[program.steps.length - 1].out])


@entry
def load(program: Program, code: Rows[Step], data: Rows[float], registers: Rows[Jet], poll: int) -> None:
    program.steps, program.data, program.registers = code, data, registers
    program.invariant = program.begin = 0
    program.counts.poll, program.counts.countdown = poll, FIRST_COUNTDOWN


@entry
def enclose_alone(
    code: Rows[Step], data: Rows[float], registers: Rows[Jet], poll: int, left: float, right: float, result: Jet
) -> None:
    program = _program()
    load(program, code, data, registers, poll)
    enclose(program, left, right, result)


@entry
def enclose_each(code: Rows[Step], data: Rows[float], registers: Rows[Jet], xs: Rows[float]) -> None:
    """Replace each x by the value there, or by NaN where the enclosure leaves that open. For a few places only."""
    program, jet = _program(), _jet()
    load(program, code, data, registers, 0)
    for i in range(xs.length):
        enclose(program, xs[i], xs[i], jet)
        low, high = jet.value
        xs[i] = nan if jet.state != SMOOTH else (-inf if high <= -LARGEST else (high if high - low < 1e-7 else nan))
