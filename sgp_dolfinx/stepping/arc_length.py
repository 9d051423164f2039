"""Control by arc length, which follows a limit point or a snap-back.

The step's `advance` along the load path is one more unknown. Its equation says how much the body flows: c·x is given,
where x are the unknowns, and c is the direction in which the plastic fields are changing. That is a measure of
dissipation, which grows whichever way the load goes. Newton's method takes the equation as a border of the tangent, at
the cost of a second linear solve.
"""

from dataclasses import dataclass, replace

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.stepping.control import NUDGE, Move, TimeControl
from sgp_dolfinx.stepping.schedule import Schedule

BORDERED_TOLERANCE = 1e-8  # of the linear solves, whose large parts cancel near a limit point
ARC_TOLERANCE = 1e-6  # of a step's flow
LEAST_FLOW = 0.01  # over the elastic response; below this, the arc length is the time
SPENT = 0.02  # of its peak: a load that has fallen so far is taken not to come back


class ArcLengthControl(TimeControl):
    """The body flows as far in the direction of the `slope` as a step's guess does."""

    def __init__(self, system: System, newton: Newton, schedule: Schedule, loads: float, slope: Move) -> None:
        super().__init__(system, newton, schedule, loads)
        self._rates, plastic = schedule.rates(system.state.time), system.numbering.plastic
        self._flow = np.zeros(len(slope.unknowns))
        self._flow[plastic] = slope.unknowns[plastic]

    def end_of(self, step: float) -> float:
        return self._start.time + step

    def _factors(self, end: float, advance: float) -> Array:
        return self._system.state.factors + advance * self._rates

    def _along_flow(self, unknowns: Array) -> float:
        return float(parallel.total(self._system.comm, self._flow @ unknowns))

    def solve(self, end: float, duration: float, guess: Move, elastic: bool = False) -> Move | None:
        self._stage, self._target = (end, duration), self._along_flow(guess.unknowns)
        self._advance = self._advance_there = guess.advance  # now, and where the tangent was found
        self._there, self._correction = guess.unknowns, Move(np.zeros(len(guess.unknowns)), 0.0)
        self.begin(end, duration, guess.advance)
        unknowns = self._newton.solve(guess.unknowns, self._loads, border=self)
        return None if unknowns is None else Move(unknowns, self._advance)

    def _to_advance(self) -> Move:
        """The response to a unit of it, at the system's step."""
        system, stage, nudge = self._system, self._system.step, NUDGE * self._stage[1]
        residual = system.imbalance(system.forces(system.fields.all))
        self.place(*self._stage, Move(self._there, self._advance_there + nudge))
        pushes = (system.imbalance(system.forces(system.fields.all)) - residual) / nudge
        system.return_to(stage)
        return Move(self._newton.response(pushes, np.zeros(len(pushes)), BORDERED_TOLERANCE), 1.0)

    def _meeting(self, move: Move, flow: float) -> Move:
        """The `move`, plus as much advance as gives it this flow."""
        lacking, per_advance = flow - self._along_flow(move.unknowns), self._along_flow(self._per_advance.unknowns)
        return move + lacking / (per_advance or np.nan) * self._per_advance

    def response(self, forces: Array, guess: Move) -> Move:
        at_fixed_advance = Move(self._newton.response(forces, guess.unknowns, BORDERED_TOLERANCE), guess.advance)
        return self._meeting(at_fixed_advance, self._along_flow(guess.unknowns))

    # What Newton's method asks of a `Border`.

    def follow(self, coupled: Array) -> None:
        direction, comm = self._correction.unknowns[: len(coupled)], self._system.comm
        gone, whole = parallel.total(comm, [direction @ (coupled - self._there[: len(coupled)]), direction @ direction])
        advance = self._advance_there + (gone / whole if whole else 1.0) * self._correction.advance
        if advance != self._advance:
            self._advance = advance
            self.begin(*self._stage, advance)

    def correction(self, coupled: Array, residual: Array) -> Array:
        points = self._system.point_unknowns
        self._there, self._advance_there = np.r_[coupled, points], self._advance
        self._per_advance = self._to_advance()
        forces = np.r_[residual, np.zeros(len(points))]
        at_fixed_advance = Move(self._newton.response(forces, np.zeros(len(forces)), BORDERED_TOLERANCE), 0.0)
        self._correction = self._meeting(at_fixed_advance, self._target - self._along_flow(self._there))
        return self._correction.unknowns[: len(coupled)]

    def is_met(self, coupled: Array) -> bool:
        flow = self._along_flow(np.r_[coupled, self._system.point_unknowns])
        return abs(flow - self._target) <= ARC_TOLERANCE * abs(self._target)


@dataclass(frozen=True)
class Arc:
    """How a leg has gone so far."""

    elastic_speed: float = 0.0  # the root of the elastic energy that a unit of time would give; zero without arc length
    flowed: float = 0.0  # the mean plastic strain
    furthest: float = 0.0  # the peak of the load factors, in the direction of the leg
    is_spent: bool = False  # whether they have given up on its end

    def flow_speed(self, system: System, rate: Move) -> float:
        """Over the speed of the elastic response."""
        numbering = system.numbering
        return numbering.norm(rate.unknowns[numbering.plastic]) / self.elastic_speed if self.elastic_speed else 0.0

    def leads(self, system: System, slope: Move, is_stuck: bool) -> bool:
        """Whether the body flows enough for that to control a step. Any flow will do where the time `is_stuck`."""
        return self.flow_speed(system, slope) > (0.0 if is_stuck else max(0.0, LEAST_FLOW * slope.advance))

    def after(self, step: LoadStep, flow: float, schedule: Schedule) -> "Arc":
        level = float(step.new.factors @ schedule.rates(step.old.time))
        furthest, flowed = max(self.furthest, level), self.flowed + flow
        has_fallen_away = furthest > 0 and level < SPENT * furthest
        return replace(self, flowed=flowed, furthest=furthest, is_spent=bool(has_fallen_away or flowed > 1))


def delayed(schedule: Schedule, step: LoadStep) -> Schedule:
    """With the corners ahead moved on by the time that the loads have lost in the step."""
    start, end, corners = step.old.time, step.new, schedule.corners
    delay = end.time + schedule.time_left(start, end.factors) - schedule.next_stop(start)
    return schedule.postponed(list(corners + delay * (corners > start)), end.time, end.factors)
