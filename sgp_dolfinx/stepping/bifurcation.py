"""Staying on a stable branch.

A step that ends unstable is halved until the loss of stability is bracketed. An imperfection then leads the short steps
aside. Without one, the step is solved again from guesses along the critical mode.
"""

from dataclasses import dataclass, replace

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import BodyState
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.linear import LinearSolver
from sgp_dolfinx.stepping.control import Move
from sgp_dolfinx.stepping.step_size import Search
from sgp_dolfinx.stepping.time_integration import Attempt, in_one_stage

RESOLUTION = 2e-3  # of the largest step: how closely a loss of stability is bracketed
FINEST = 5e-5  # likewise, if no stable solution is found there
CUTS_IN_DOUBT = 2
SAME_FLOW = 0.5  # the cosine between two patterns of flow
AMPLITUDES = (1.0, 3.0, 10.0, 100.0, 1000.0)  # of the critical mode, over the step's own change
_ASKEW = np.array([1.0, 2**0.5, np.pi])


def _uneven(system: System) -> Array:
    """Coupled unknowns with a part in every mode, and the same on any number of ranks."""
    fields, nodal = system.fields, np.zeros(system.fields.size)
    for field in fields.nodal:
        places = (field.points - fields.mesh.bounds[0]) / fields.mesh.size @ _ASKEW[: fields.mesh.dim]
        field.part(nodal)[:] = np.exp(-places[:, None] * (3 + np.arange(field.width)))
    unknowns = system.numbering.from_nodal(nodal, np.zeros(system.motions.mode_count))
    return np.where(system.held, 0, unknowns)[: system.numbering.coupled]


def _own_modes(attempt: Attempt) -> int:
    """Where the loads fall under control by arc length, the branch has one unstable mode of its own."""
    return int(attempt.slope.advance < 0)


def _critical_mode(system: System, linear: LinearSolver, attempt: Attempt) -> Array | None:
    """Beside a mode of the branch's own, it is the mix of the lowest two that adds nothing to the step's flow."""
    unknowns, plastic = attempt.move.unknowns, system.numbering.plastic
    found = linear.critical_modes(_uneven(system), 1 + _own_modes(attempt))
    modes = [system.jacobian.completed(coupled, np.zeros(len(unknowns))) for coupled in found]
    if len(modes) < 2:
        return modes[0] if modes else None
    flows = parallel.total(system.comm, [mode[plastic] @ unknowns[plastic] for mode in modes])
    return flows[0] * modes[1] - flows[1] * modes[0] if flows.any() else modes[0]


def _guesses_off_the_branch(system: System, linear: LinearSolver, attempt: Attempt) -> list[Array]:
    """For a step whose solution is unstable: its unknowns, pushed ever further along the critical mode.

    The mode has the sense in which the body already leans, if it does.
    """
    numbering, unknowns, mode = system.numbering, attempt.move.unknowns, _critical_mode(system, linear, attempt)
    if mode is None:
        return []
    # The push should be enough to stop the flow on one side, so it is measured by the plastic fields, if it has any.
    part = numbering.plastic if numbering.norm(mode[numbering.plastic]) > 1e-3 * numbering.norm(mode) else slice(None)
    mode *= numbering.norm(unknowns[part]) / numbering.norm(mode[part])
    leaning = parallel.total(system.comm, mode[part] @ unknowns[part])
    sense = -1.0 if leaning < -1e-6 * numbering.norm(unknowns[part]) ** 2 else 1.0
    return [unknowns + sense * amplitude * mode for amplitude in AMPLITUDES]


@dataclass(frozen=True)
class Branch:
    is_unstable: bool = False  # whether the last step was
    doubt_until: float = 0.0  # the end of a step that was rejected for its stability
    bifurcation: float | None = None  # the load factor of the first
    took_critical_mode: bool = False


class Stability:
    """Fixed steps are only looked at; `may_steer` is for the others."""

    def __init__(self, system: System, linear: LinearSolver, may_steer: bool, branch: Branch) -> None:
        self._system, self._linear, self._may_steer, self.branch = system, linear, may_steer, branch

    def longest_step(self, largest: float) -> float:
        ahead = self.branch.doubt_until - self._system.state.time
        return max(ahead / 2, RESOLUTION * largest) if ahead > 0 else np.inf

    def gives_up(self, search: Search) -> bool:
        """After a step has failed. Where short ones cannot reach a bifurcation, the long, unstable one is taken."""
        ahead = self.branch.doubt_until - self._system.state.time
        if ahead <= 0 or search.cuts < CUTS_IN_DOUBT:
            return False
        self.branch = replace(self.branch, is_unstable=True, doubt_until=0.0)
        search.leap(ahead)
        return True

    def _is_unstable(self, attempt: Attempt, is_suspect: bool = True) -> bool:
        if is_suspect or not self._system.strain.is_linear:  # a change of shape can undo a body that hardens
            self._linear.look_for_negative_stiffness()
        return self._linear.unstable_modes() > _own_modes(attempt)

    def _has_changed_branch(self, attempt: Attempt, slope: Move) -> bool:
        """Whether Newton's method has crossed a negative stiffness, and the body now flows somewhere else."""
        if not self._linear.met_negative_stiffness:
            return False
        before, now = (each.unknowns[self._system.numbering.plastic] for each in (slope, attempt.move))
        along, *squares = parallel.total(self._system.comm, [before @ now, before @ before, now @ now])
        return bool(along <= SAME_FLOW * np.sqrt(np.prod(squares)) and squares[1] > 0)

    def _stable_twin(self, attempt: Attempt, origin: BodyState) -> Attempt | None:
        """A guess may lead to a solution that is only less unstable. The search then goes on from there."""
        system, step, modes = self._system, attempt.last.whole().duration, self._linear.unstable_modes()
        for guess in _guesses_off_the_branch(system, self._linear, attempt):
            system.restore(origin)
            twin = in_one_stage(system, attempt.control, step, 1 / step * Move(guess, attempt.move.advance))
            if twin and not self._is_unstable(twin):
                return twin
            if twin and self._linear.unstable_modes() < modes and (stable := self._stable_twin(twin, origin)):
                return stable
        system.return_to(attempt.last)
        return None

    def _note_bifurcation(self, end: BodyState) -> None:
        if self.branch.bifurcation is None:
            self.branch = replace(self.branch, bifurcation=float(end.factors[0]))

    def steered(
        self, attempt: Attempt, softens: bool, origin: BodyState, slope: Move, search: Search
    ) -> Attempt | None:
        """The attempt, or its stable twin. None if the `search` has been shortened, to find where stability is lost."""
        end, is_unstable = attempt.last.new, self._is_unstable(attempt, softens)
        if self._may_steer and not self.branch.is_unstable:
            is_long = search.step > 1.01 * RESOLUTION * search.largest
            if is_long and is_unstable:
                self.branch = replace(self.branch, doubt_until=end.time)
                search.shorten(1 / 2)
                return None
            if is_long and self._has_changed_branch(attempt, slope):
                search.shorten(1 / 4)
                return None
            if is_unstable and (twin := self._stable_twin(attempt, origin)):
                self._note_bifurcation(end)
                self.branch = replace(self.branch, took_critical_mode=True, doubt_until=0.0)
                return twin
            if is_unstable and search.step > FINEST * search.largest:  # a slight imperfection acts for a short time
                search.shorten(1 / 4)
                return None
            if not is_unstable and origin.time < self.branch.doubt_until <= end.time:
                self._note_bifurcation(end)
        self.branch = replace(self.branch, is_unstable=is_unstable)
        if is_unstable:
            self.branch = replace(self.branch, doubt_until=0.0)
        return attempt
