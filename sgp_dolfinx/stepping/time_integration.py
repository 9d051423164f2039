"""One step of any law, by backward Euler's method; or of second order, by two such solves.

The second is Alexander's two-stage, L-stable, diagonally implicit method. With γ = 1 − 1/√2, the first stage goes from
the state y to Y, over γ of the step. The second is as long, ends at the step's end, and starts from the extrapolated
state y + (1 − γ)/γ (Y − y). A law sees two ordinary steps.
"""

from dataclasses import dataclass, replace

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.stepping.control import NUDGE, Move, TimeControl

GAMMA = 1 - 0.5**0.5


@dataclass(frozen=True)
class Attempt:
    """A converged step, with the system at its `last` stage."""

    control: TimeControl
    last: LoadStep
    of_last: Move
    residual: Array  # on all of that stage's unknowns
    move: Move  # of the whole step
    slope: Move  # how that would change with its length
    first: LoadStep | None = None  # if there are two stages

    def shorten(self, move: Move) -> None:
        """Put the system at a last stage that ends a nudge sooner."""
        nudge = NUDGE * self.last.duration
        self.control.place(self.last.new.time - nudge, self.last.duration - nudge, move)


def _finished(system: System, control: TimeControl, of_last: Move, move: Move, first: LoadStep | None) -> Attempt:
    stage, every = system.accept(), system.fields.all
    residual = system.imbalance(system.forces(every) if system.fields.has_point_unknowns else stage.new.forces)
    mean_rate = 1 / stage.duration * of_last
    attempt = Attempt(control, stage, of_last, residual, move, mean_rate, first)
    attempt.shorten(Move(of_last.unknowns, (1 - NUDGE) * of_last.advance))
    pushes = (residual - system.imbalance(system.forces(every))) / (NUDGE * stage.duration)
    system.return_to(stage)
    return replace(attempt, slope=control.response(pushes, mean_rate))


def in_one_stage(system: System, control: TimeControl, step: float, guess: Move) -> Attempt | None:
    """`guess` is a rate. None if Newton's method fails."""
    move = control.solve(control.end_of(step), step, step * guess)
    return None if move is None else _finished(system, control, move, move, None)


def in_two_stages(system: System, control: TimeControl, step: float, guess: Move) -> Attempt | None:
    duration, reach, u = GAMMA * step, (1 - GAMMA) / GAMMA, system.fields.displacement
    of_first = control.solve(system.state.time + duration, duration, duration * guess)
    if of_first is None:
        return None
    first = system.accept()
    ahead = first.old + reach * first.change
    values = ahead.values.copy()  # its displacement must follow the motions, which may be curved
    values[u.rows] = (first.old.values + system.increments_at(reach * of_first.unknowns, reach))[u.rows]
    system.restore(replace(ahead, values=values))
    of_last = control.solve(control.end_of(step), duration, of_first)
    return None if of_last is None else _finished(system, control, of_last, reach * of_first + of_last, first)
