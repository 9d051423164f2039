"""What a step is judged by: the law's own stresses, fields and history; and their rates at the step's ends."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells
from sgp_dolfinx.discretisation.state import BodyState, Combinable
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.norms import Norms
from sgp_dolfinx.stepping.control import NUDGE, Move, TimeControl
from sgp_dolfinx.stepping.time_integration import Attempt

NOISE = 1e-6  # of the unknowns: a smaller stress is the round-off of a rigid motion
HISTORY_WEIGHT = 0.1  # of an error of history, which also shows in the stress as far as it matters there
LOCAL_WEIGHT = 0.4  # of a change of the stress that the loads do not feel
# The first quantities are two parts of the stress, and the displacements on which forces work.
SHEAR, MEAN, TRAVEL = range(3)


@dataclass(frozen=True)
class Reading(Combinable):
    """The stress on this rank, weighted so that its square is an energy; and the reactions' work, by load."""

    shear: Array
    mean: Array
    reactions: Array

    def size(self, comm: MPI.Intracomm) -> float:
        """Of the stress."""
        return float(np.sqrt(parallel.total(comm, self.shear @ self.shear + self.mean @ self.mean)))


@dataclass(frozen=True)
class Tangent:
    """To the solution's path, at one end of a step."""

    slope: Move
    reading: Reading
    rate: Reading


class Gauge:
    """Its quantities are the three above, then each of the theories' own fields, and then each history variable.

    Plastic strain is none of them: near a limit load, it moves from one mechanism to another at no cost.
    """

    def __init__(self, system: System, norms: Norms, peak_factors: Array) -> None:
        self.system, self.norms, self.peak_factors, fields = system, norms, peak_factors, system.fields
        self._terms = [term for term in system.bulk if term.plastic]
        roots = np.sqrt(fields.point_volumes / fields.by_cell(lambda material: material.youngs_modulus)[:, None])
        poisson = fields.by_cell(lambda material: material.poisson_ratio)[:, None]
        self._of_shear, self._of_mean = roots * (2 / 3) ** 0.5 * (1 + poisson), roots * np.sqrt(3 * (1 - 2 * poisson))
        cells = np.concatenate([term.cells for term in self._terms])
        uniform = self._of_shear[cells].ravel(), self._of_mean[cells].ravel()  # a stress that is the same everywhere
        self._uniform = [each / np.sqrt(parallel.total(system.comm, each @ each)) for each in uniform]
        self._shares = fields.point_volumes / parallel.total(system.comm, fields.volumes.sum())
        yield_stresses = fields.by_cell(lambda material: material.yield_stress, 0.0)[:, None]
        self._shear_at_yield = np.sqrt(
            2 / 3 * parallel.total(system.comm, np.sum((self._of_shear * yield_stresses) ** 2))
        )
        self._own_fields = [
            (term, field)
            for term in self._terms
            for field in term.plastic
            if field.name not in (*term.probe.plastic_strain_fields, *term.probe.law.follows)
        ]
        self._history = [(term, name) for term in self._terms for name in term.history]
        self.weights = np.r_[np.ones(3 + len(self._own_fields)), np.full(len(self._history), HISTORY_WEIGHT)]

    def force_work(self, unknowns: Array) -> float:
        """The work that the applied forces would do on some unknowns, each at its largest load factor."""
        return float(self.peak_factors @ np.abs(self.norms.works_of_forces(unknowns)))

    def read(self, forces: Array | None = None) -> Reading:
        """At the end of the system's step, whose nodal `forces` may be known."""
        system, shears, means = self.system, [], []
        for term in self._terms:
            stress = term.stress_values()
            mean = np.einsum("cpii->cp", stress) / 3
            stress[..., range(3), range(3)] -= mean[..., None]
            shears.append((stress * self._of_shear[term.cells, :, None, None]).ravel())
            means.append((mean * self._of_mean[term.cells]).ravel())
        forces = system.forces([system.fields.displacement]) if forces is None else forces
        reactions = system.motions.work_of_reactions(replace(system.step.new, forces=forces))
        return Reading(np.concatenate(shears), np.concatenate(means), parallel.total(system.comm, reactions))

    def _inner(self, state: BodyState) -> Iterator[tuple[Cells, Array]]:
        """Each own field and history variable, by (cell, point, component)."""
        for term, field in self._own_fields:
            values = field.by_cell(state.values, term.cells)
            yield term.cells, values if field.pointwise else term.fields.from_corners @ values
        for term, name in self._history:
            yield term.cells, state.history[term, name]

    def measure(self, stress: Reading, unknowns: Array, state: BodyState | None = None) -> Array:
        """The size of a change in each quantity; without a `state`, in the first three."""
        inner = (
            [np.einsum("cp,cpk,cpk->", self._shares[cells], v, v) for cells, v in self._inner(state)] if state else []
        )
        sizes = np.sqrt(
            parallel.total(self.system.comm, [stress.shear @ stress.shear, stress.mean @ stress.mean, 0, *inner])
        )
        sizes[TRAVEL] = self.force_work(unknowns)
        return sizes

    def at_start(self, control: TimeControl, slope: Move, step: float) -> Tangent:
        """At the system's state. A stress may depend on the rate, so it is read in two very short steps."""
        readings, nudge = [], NUDGE * step
        for duration in (nudge, 2 * nudge):
            control.place(self.system.state.time + duration, duration, duration * slope)
            readings.append(self.read())
        self.system.restore(self.system.state)
        return Tangent(slope, 2 * readings[0] - readings[1], 1 / nudge * (readings[1] - readings[0]))

    def at_end(self, attempt: Attempt) -> tuple[Tangent, BodyState]:
        """Also returns the rate of the state."""
        system, stage, nudge = self.system, attempt.last, NUDGE * attempt.last.duration
        end = self.read(stage.new.forces)
        attempt.shorten(attempt.of_last - nudge * attempt.slope)
        reading, sooner = self.read(), system.accept()
        system.return_to(stage)
        return Tangent(attempt.slope, end, 1 / nudge * (end - reading)), 1 / nudge * (stage.change - sooner.change)

    def felt(self, change: Reading, stress: Reading) -> Array:
        """What the loads feel of a change in each part of a stress: its mean, or what goes along it, as in bending."""
        uniform_shear, uniform_mean = self._uniform
        pairs = (change.shear, stress.shear), (change.mean, stress.mean), (stress.shear,) * 2, (stress.mean,) * 2
        local = np.r_[
            [a @ b for a, b in pairs], uniform_mean @ change.mean, uniform_shear @ change.shear.reshape(-1, 9)
        ]
        along, squares, mean, shear = np.split(parallel.total(self.system.comm, local), [2, 4, 5])
        return np.maximum([np.linalg.norm(shear), abs(mean[0])], np.abs(along) / np.sqrt(squares.sum() + 1e-300))

    def time_to_yield(self, start: Tangent) -> float:
        """At the rate of its start, how soon a step takes the root mean square of the stress up to the yield stress."""
        stress, rate = start.reading.shear, start.rate.shear
        a, b, c = parallel.total(self.system.comm, [rate @ rate, rate @ stress, stress @ stress])
        c -= max(c, self._shear_at_yield**2)
        time = (np.sqrt(b**2 - a * c) - b) / a if a else 0.0
        return float(time) if time > 0 else np.inf

    def motion(self, attempt: Attempt) -> float:
        """The size of the unknowns' change on this leg so far, if the step's rate is typical. It sets the round-off."""
        return self.system.numbering.norm(attempt.move.unknowns) / attempt.last.whole().fraction

    def sizes(self, attempt: Attempt, end: Reading, loads: float, loads_ahead: float, before: Array) -> Array:
        """What each quantity's errors are relative to, at a step's end. They had the sizes `before` at its start."""
        whole, unknowns, comm = attempt.last.whole(), attempt.move.unknowns, self.system.comm
        shear, mean, travel = self.measure(end, unknowns)
        shear = max(shear, min(self.norms.at_yield, loads_ahead), NOISE * self.motion(attempt))
        # Where displacements soar, what counts is the distance from the curve in time, which is small.
        travel = max(loads**2, (NOISE * shear) ** 2, travel / whole.fraction)
        peaks = np.max(comm.allgather([np.abs(values).max(initial=0) for _, values in self._inner(whole.new)]), axis=0)
        # A field or a history variable may well stay at zero, and is of no account far below the yield strain.
        inner = np.maximum(peaks, np.maximum(before[3:], self.system.fields.least_yield_strain))
        return np.r_[shear, max(mean, shear), travel, inner]


def relative(values: Array, sizes: Array) -> Array:
    """For as many quantities as there are `values`. One that has no size counts for nothing."""
    return values / np.where(sizes > 0, sizes, np.inf)[: len(values)]
