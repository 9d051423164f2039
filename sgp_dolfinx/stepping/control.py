"""How far the loads move in a step. Here the time decides that; `arc_length.py` has the other way."""

from dataclasses import dataclass

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import Combinable
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.stepping.schedule import Schedule

NUDGE = 1e-6  # of a step, for a rate by finite differences


@dataclass(frozen=True)
class Move(Combinable):
    """A change of all unknowns and of the loads; or the rate of that."""

    unknowns: Array
    advance: float  # the time that the load path takes for the change of the loads


class TimeControl:
    """The loads follow their schedule."""

    def __init__(self, system: System, newton: Newton, schedule: Schedule, loads: float) -> None:
        """`loads` is the largest size that they have had, against which a residual is small."""
        self._system, self._newton, self.schedule, self._loads = system, newton, schedule, loads
        self._start = system.state

    def end_of(self, step: float) -> float:
        return self.schedule.end_of_step(self._start.time, step)

    def _factors(self, end: float, advance: float) -> Array:
        return self.schedule.factors_at(end)

    def begin(self, end: float, duration: float, advance: float, elastic: bool = False) -> None:
        """A stage from the system's state, which is that of the step's start, or extrapolated."""
        origin = None if self._system.state is self._start else self._start
        fraction = duration / (end - self.schedule.last_stop(self._start.time))
        self._system.begin(end, self._factors(end, advance), duration, fraction, elastic, origin)

    def place(self, end: float, duration: float, move: Move) -> None:
        self.begin(end, duration, move.advance)
        self._system.place(move.unknowns)

    def solve(self, end: float, duration: float, guess: Move, elastic: bool = False) -> Move | None:
        """None if Newton's method fails."""
        self.begin(end, duration, duration, elastic)
        unknowns = self._newton.solve(guess.unknowns, self._loads)
        return None if unknowns is None else Move(unknowns, duration)

    def response(self, forces: Array, guess: Move) -> Move:
        """To a change of the residual, at the last solution. What controls the step changes as it does in `guess`."""
        return Move(self._newton.response(forces, guess.unknowns), guess.advance)
