"""Running a formula's steps on an interval."""

from ctypes import sizeof
from math import inf, isnan, nan

from ..._native.jit import entry
from ..._native.structs import Rows, local
from ..hull.evaluation import tick
from ..hull.state import FIRST_COUNTDOWN
from . import jets, piecewise, steps, tables
from .intervals import EVERYTHING, LARGEST, ZERO, outward
from .lane_interpreter import enclose_sum
from .steps import SMOOTH, UNDEFINED, Jet, Program, Step

_program, _jet, _JET_BYTES = local(Program), local(Jet), sizeof(Jet)


@entry
def enclose(program: Program, left: float, right: float, result: Jet) -> None:
    """Enclose the formula from `left` to `right`, and at their mean."""
    registers, data, centre = program.registers, program.data, left / 2 + right / 2
    radius = outward(0.0, max(centre - left, right - centre))[1]
    at = program.begin
    tick(program.counts)
    while at < program.steps.length:
        step = program.steps[at]
        code, out = step.code, registers[step.out]
        at += 1
        if code == steps.CONSTANT:
            jets.set_constant(out, step.p)
        elif code == steps.SKIP:
            at += step.count
        elif code == steps.SUM:
            enclose_sum(program, at - 1, radius, out)
            if radius > 0.0:
                jets.tighten(out, radius)
        elif code == steps.PARAMETER:
            low, high = program.box[2 * step.first], program.box[2 * step.first + 1]
            jets.set_flat(out, EVERYTHING if isnan(low) else (low, high), UNDEFINED if isnan(low) else SMOOTH)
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
                jets.set_quotient(out, a, registers[step.b], program.lattice)
            elif code == steps.LOG_ADD_EXP:
                jets.set_log_add_exp(out, a, registers[step.b])
            elif code == steps.MAXIMUM:
                jets.set_maximum(out, a, registers[step.b])
            elif code == steps.SELECT:
                piecewise.set_selected(out, a, registers[step.b], registers[step.c])
            elif code == steps.LOOKUP:
                tables.set_looked_up(out, a, registers[step.b], step)
            elif code == steps.WITHIN:
                piecewise.set_within(out, a, registers[step.b], registers[step.c])
            elif code == steps.FLOOR:
                piecewise.set_floor(out, a)
            elif code == steps.PIECEWISE or code == steps.PIECEWISE_CONSTANT:
                tables.set_tabulated(out, a, step, data)
            else:
                piecewise.set_comparison(out, a, registers[step.b], step)
            if radius > 0.0:
                jets.tighten(out, radius)
    program.begin = program.invariant
    piecewise.copy_jet(result, registers[program.steps[program.steps.length - 1].out])


@entry
def load(program: Program, code: Rows[Step], data: Rows[float], registers: Rows[Jet], poll: int) -> None:
    """The registers of the sums' terms lie at the end of the others' room. The data begin with their size in floats."""
    program.steps, program.data, program.registers = code, data, registers
    program.inner = (registers.address + registers.length * _JET_BYTES - 8 * int(data[0])) & -64
    program.invariant = program.begin = 0
    program.counts.poll, program.counts.countdown = poll, FIRST_COUNTDOWN


@entry
def enclose_alone(
    code: Rows[Step],
    data: Rows[float],
    registers: Rows[Jet],
    box: Rows[float],
    poll: int,
    left: float,
    right: float,
    result: Jet,
) -> None:
    program = _program()
    load(program, code, data, registers, poll)
    program.lattice, program.box = 0, box
    enclose(program, left, right, result)


@entry
def enclose_each(code: Rows[Step], data: Rows[float], registers: Rows[Jet], xs: Rows[float]) -> None:
    """Replace each x by the value there, or by NaN where the enclosure leaves that open. For a few places only."""
    program, jet = _program(), _jet()
    load(program, code, data, registers, 0)
    program.lattice = 0
    for i in range(xs.length):
        enclose(program, xs[i], xs[i], jet)
        low, high = jet.value
        xs[i] = nan if jet.state != SMOOTH else (-inf if high <= -LARGEST else (high if high - low < 1e-7 else nan))
