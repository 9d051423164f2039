"""The errors of a step, and what they add up to.

Backward Euler's method takes the rates at the step's end for all of it. Taking those of the start for a share ε of it
changes the solution by ε e, and e/2 is the step's error of integration. One linear solve gives e. It is zero wherever
the method is exact, as in proportional flow that does not depend on the rate.

That cannot see a viscous flow that dies out within the step, of which the method keeps nothing. `_lost_flow` does.
"""

from dataclasses import dataclass, replace

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import BodyState, LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.stepping.chord import Chord, chord_of
from sgp_dolfinx.stepping.control import NUDGE
from sgp_dolfinx.stepping.gauge import LOCAL_WEIGHT, NOISE, SHEAR, TRAVEL, Gauge, Reading, Tangent, relative
from sgp_dolfinx.stepping.time_integration import GAMMA, Attempt

SECOND_ORDER = 0.5  # the error of two stages is about this times the square of that of one, both over the step's change
ROUGH_FLOW = 0.4  # but at least this share of that of one, if all flow is in one of the stages
DYING = 0.02  # a flow has died out if its rate at the end is below this share of its mean


@dataclass(frozen=True)
class Errors:
    """A step's. Each is relative, and the arrays go by the gauge's quantities."""

    chord: Chord
    of_one_stage: Array  # the error of one backward-Euler step of this length
    own: Array  # that of the step as it was taken
    overshoots: bool  # whether the forces travel too far
    change: Array  # in the step
    sizes: Array  # what they are relative to
    loads: float  # the size of the loads at its end
    end: Tangent


@dataclass(frozen=True)
class Past:
    """What the steps so far have shown."""

    loads: float  # the largest size that the loads have had
    loads_ahead: float  # likewise, with rejected steps included
    sizes: Array  # by quantity, at the last step
    errors: Array  # the error that each has now; only that of the travel has a sign, since it cancels in a cycle
    step_error: float = 0.0  # the largest that any has had

    def after_trying(self, step: Errors) -> "Past":
        return replace(self, loads_ahead=max(self.loads_ahead, step.loads))

    def after(self, step: Errors) -> "Past":
        """Plasticity forgets an error of the stress once that has changed by its own size. Other errors stay."""
        shares = self.sizes / np.maximum(step.sizes, 1e-300)
        shares[:TRAVEL] = np.minimum(1, shares[:TRAVEL]) * np.exp(-step.change[:TRAVEL])
        signs = np.where(np.arange(len(shares)) == TRAVEL, 1 if step.overshoots else -1, 1)
        errors = shares * self.errors + signs * step.own
        step_error = max(self.step_error, float(np.abs(errors).max()), step.chord.missed_peak)
        return Past(max(self.loads, step.loads), self.loads_ahead, step.sizes, errors, step_error)


def _fall(system: System, attempt: Attempt, rate: BodyState) -> BodyState:
    """How the rates fall over the whole step, times its length. `rate` is that at its end."""
    numbering, step, change = system.numbering, attempt.last.duration, attempt.last.change
    if attempt.first:
        return 1 / (GAMMA * (1 - GAMMA)) * (attempt.first.change - change)
    # Where flow sets in late in a step, the rate at its end is high; yet the step errs by less than it flows.
    flow, flow_rate = (each.unknowns[numbering.plastic] for each in (attempt.move, attempt.slope))
    most, fall = 2 * numbering.norm(flow), numbering.norm(flow - step * flow_rate)
    return (most / fall if fall > most else 1.0) * (change - step * rate)


def _error_of_one_stage(gauge: Gauge, attempt: Attempt, end: Reading, fall: BodyState) -> tuple[Array, Array, bool]:
    """By quantity; the weights of those errors; and whether the forces travel too far."""
    system, stage = gauge.system, attempt.last
    shift, rest = NUDGE * (stage.change + fall), 1 - NUDGE
    later = LoadStep(
        stage.old + shift, stage.new, stage.increments - shift.values, rest * stage.duration, rest * stage.fraction
    )
    with system.showing(later):
        pushes = (system.imbalance(system.forces(system.fields.all)) - attempt.residual) / NUDGE
    if parallel.anywhere(system.comm, not np.isfinite(pushes).all()):
        return np.full(len(gauge.weights), np.nan), gauge.weights, True
    answer = attempt.control.response(pushes, 0 * attempt.of_last)
    moved = attempt.of_last + NUDGE * answer
    increments = system.increments_at(moved.unknowns, moved.advance / attempt.of_last.advance if answer.advance else 1)
    with system.showing(replace(later, increments=increments - shift.values)):
        stress, history = gauge.read(stage.new.forces) - end, system.accept().new.history
    state = replace(stage.new, values=stage.old.values + increments, history=history)
    errors, weights = gauge.measure(stress, NUDGE * answer.unknowns, state - stage.new), gauge.weights.copy()
    weights[:TRAVEL] = np.fmax(LOCAL_WEIGHT, gauge.felt(stress, end) / (errors[:TRAVEL] + 1e-300))
    overshoots = gauge.peak_factors @ gauge.norms.works_of_forces(answer.unknowns) < 0
    return errors / (2 * NUDGE), weights, bool(overshoots)


def _roughness(system: System, attempt: Attempt) -> float:
    """How unlike the flows of two stages are, from zero to one."""
    numbering, last = system.numbering, attempt.of_last.unknowns[system.numbering.plastic]
    first = GAMMA / (1 - GAMMA) * (attempt.move.unknowns[numbering.plastic] - last)
    return numbering.norm(last - first) / (numbering.norm(last) + numbering.norm(first) + 1e-300)


def _lost_flow(system: System, attempt: Attempt, first_rate: Array) -> float:
    """The most that a step may have missed, of a flow that has this rate at its start."""
    numbering, step = system.numbering, attempt.last.whole().duration
    if not (speed := numbering.norm(first_rate)):
        return 0.0
    moves = attempt.move, step * attempt.slope
    flow, at_end = parallel.total(
        system.comm, [each.unknowns[numbering.plastic] @ first_rate / speed for each in moves]
    )
    has_died_out = at_end < DYING * abs(flow) + NOISE * step * speed
    return float(has_died_out * max(0.0, step * speed - flow) / 2)


def errors_of(gauge: Gauge, attempt: Attempt, start: Tangent, viscous_rate: Array, past: Past) -> Errors:
    """`viscous_rate` is that of the plastic unknowns at the start; zero if the laws do not depend on the rate."""
    system, loads = gauge.system, gauge.norms.of_loads()
    end, rate = gauge.at_end(attempt)
    sizes = gauge.sizes(
        attempt, end.reading, max(past.loads, loads), max(past.loads_ahead, past.loads, loads), past.sizes
    )
    change = relative(
        gauge.measure(end.reading - start.reading, attempt.move.unknowns, attempt.last.whole().change), sizes
    )
    errors, weights, overshoots = _error_of_one_stage(gauge, attempt, end.reading, _fall(system, attempt, rate))
    # A law may have no value just outside the step, as for the root of a history that starts at zero.
    own = of_one_stage = np.where(np.isfinite(errors), relative(errors, sizes), change)
    if attempt.first:
        shares = SECOND_ORDER * of_one_stage / np.maximum(change, 1e-300)
        own = of_one_stage * np.clip(shares, ROUGH_FLOW * _roughness(system, attempt), 1)
    chord = chord_of(gauge, attempt, start, end, sizes)
    of_one_stage, own = weights * of_one_stage, weights * own
    if lost := _lost_flow(system, attempt, viscous_rate):
        own[SHEAR] = max(own[SHEAR], lost / sizes[SHEAR])
    return Errors(chord, of_one_stage, own, overshoots, change, sizes, loads, end)
