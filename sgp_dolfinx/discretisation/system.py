"""The nonlinear equations of one load step: the sum of the terms' forces vanishes on every free unknown."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.discretisation.assembly.jacobian import Jacobian
from sgp_dolfinx.discretisation.constraints.constraints import Constraints
from sgp_dolfinx.discretisation.constraints.numbering import Numbering
from sgp_dolfinx.discretisation.constraints.supports import Supports
from sgp_dolfinx.discretisation.spaces.fields import Field
from sgp_dolfinx.discretisation.state import BodyState, LoadStep
from sgp_dolfinx.discretisation.terms.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.terms.law_term import LawTerm
from sgp_dolfinx.discretisation.terms.strain_measures import SmallStrain
from sgp_dolfinx.discretisation.terms.surface_term import SurfaceTerm
from sgp_dolfinx.discretisation.terms.term import Term
from sgp_dolfinx.errors import Failure

# In perfect plasticity a mechanism may cost nothing, and the least residual would send Newton far along it. So the
# tangent, but not the residual, gets this stiffness. Not under forces, since there such a mechanism means collapse.
DAMPING = 1e-7


class System:
    """`step` is all that changes. The forms read it from the fields and the terms, which only this class loads.

    A step goes: `begin`; `residual` and `tangent`, as Newton likes; then `accept`, and `restore` its new state.
    To reject it, `restore` its old state. It then leaves no trace.
    """

    def __init__(
        self,
        constraints: Constraints,
        strain: SmallStrain,
        bulk: list[BulkTerm],
        surfaces: list[SurfaceTerm],
        is_split: bool,
    ) -> None:
        self.constraints, self.strain, self.bulk, self.surfaces = constraints, strain, bulk, surfaces
        self.fields, self.comm, self.loads = constraints.fields, constraints.fields.comm, constraints.loads
        self.laws: list[LawTerm] = [*bulk, *surfaces]
        self.terms: list[Term] = [*self.laws, *self.loads]
        self.supports = Supports(constraints)
        self.motions, self.numbering = self.supports.motions, Numbering(self.fields, self.supports)
        self._holds = {start: self.numbering.unknowns_of(rows) for start, rows in self.supports.holds.items()}
        self.is_force = self._which_loads_are_forces()
        self.jacobian = Jacobian(self.terms, self.numbering, is_split, 0.0 if self.is_force.any() else DAMPING)
        self.point_unknowns = np.zeros(len(self.numbering.point_rows))  # at the last residual; the next starts there
        self.point_failure: Failure | None = None  # on this rank, at the last residual
        self._last: tuple[Array, Array] | None = None  # the last residual, after its unknowns

        factors, amplitudes = np.zeros(len(self.supports.paths)), np.zeros(self.motions.mode_count)
        history = {key: values for term in self.terms for key, values in term.history_at_start().items()}
        zeros = np.zeros(self.fields.size)
        virgin = BodyState(0.0, factors, amplitudes, zeros, zeros, history)
        self.step = LoadStep(virgin, virgin, zeros)
        self.restore(virgin)

    def _which_loads_are_forces(self) -> Mask:
        sizes = np.abs(self.motions.mode_forces).sum(axis=1)
        for load in self.loads:
            sizes[load.number] += np.abs(load.force).sum()
        return parallel.total(self.comm, sizes) > 0

    @property
    def state(self) -> BodyState:
        """The one from which the step starts."""
        return self.step.old

    def _load(self, step: LoadStep) -> None:
        self.fields.load(None if step.old is self.step.old else step.old.values, step.increments)
        self.step = step
        for term in self.terms:
            term.set_step(step)

    def return_to(self, step: LoadStep) -> None:
        """Make an earlier step, or any other, the present one."""
        self.strain.place(step.increments.copy(), step.old.values)
        self.motions.linearise(step.new)
        self._load(step)
        self._last = None

    def restore(self, state: BodyState) -> None:
        """Put the body at rest in that state."""
        self.return_to(self.step.at_rest(state))

    @contextmanager
    def showing(self, step: LoadStep) -> Iterator[None]:
        """Within this, the laws see another step. Nothing can be solved, since the body's shape does not follow."""
        present = self.step
        self._load(step)
        try:
            yield
        finally:
            self._load(present)

    def begin(
        self,
        time: float,
        factors: Array,
        duration: float,
        fraction: float,
        elastic: bool = False,
        origin: BodyState | None = None,
    ) -> None:
        """Set up the step to a new `time` and load `factors`; an `elastic` one holds all plastic fields."""
        old, self._last, self._elastic = self.state, None, elastic
        new = replace(old, time=time, factors=factors)
        self._load(LoadStep(old, new, np.zeros(self.fields.size), duration, fraction, origin))
        self.held = np.any([mask for start, mask in self._holds.items() if start <= old.time * (1 + 1e-9)], axis=0)
        self.held[self.numbering.plastic] |= elastic

    def _moved(self, unknowns: Array, share: float) -> tuple[Array, Array]:
        """The increments of the nodal vector, without the strains, and of the modes' amplitudes."""
        local, step = self.numbering.with_ghosts(np.where(self.held, 0, unknowns)), self.step
        increments, of_modes = self.numbering.expansion @ local, self.numbering.amplitudes(local)
        self.motions.add_increments(increments, step.old, of_modes, share * (step.new.factors - step.old.factors))
        return increments, of_modes

    def increments_at(self, unknowns: Array, share: float) -> Array:
        """The nodal vector's, at all unknowns and a `share` of the step's loads. This changes nothing."""
        increments = self._moved(unknowns, share)[0]
        self.strain.fill(increments, self.state.values)
        return increments

    def place(self, unknowns: Array) -> Failure | None:
        """End the step at all unknowns. Returns what is wrong with the body's shape on this rank, if anything."""
        old, (increments, of_modes) = self.state, self._moved(unknowns, 1.0)
        failure = self.strain.place(increments, old.values)
        new = replace(self.step.new, amplitudes=old.amplitudes + of_modes, values=old.values + increments)
        self.motions.linearise(new)
        self._load(replace(self.step, new=new, increments=increments))
        return failure

    def forces(self, on: Collection[Field]) -> Array:
        """This rank's share of the nodal forces of all terms, `on` some fields."""
        forces = np.zeros(self.fields.size)
        for term in self.terms:
            term.add_forces(forces, {*on, self.fields.dilatation})
        self.strain.fold(forces)
        return forces

    def imbalance(self, forces: Array) -> Array:
        """What some nodal forces, and the loads on the modes, leave on all unknowns."""
        numbering, reduced = self.numbering, self.numbering.reduced(forces)
        if self.comm.rank == 0:
            reduced[numbering.modes] -= numbering.scale[numbering.modes] * (
                self.step.new.factors @ self.motions.mode_forces
            )
        return np.where(self.held, 0, numbering.summed(reduced))

    def start_points_at(self, unknowns: Array) -> None:
        """Give the next residual a guess for the unknowns at quadrature points."""
        self.point_unknowns = unknowns

    def residual(self, coupled: Array) -> Array:
        """The out-of-balance forces on the coupled unknowns. The step ends there, with every point in balance."""
        if self._last and not parallel.anywhere(self.comm, not np.array_equal(self._last[0], coupled)):
            return self._last[1]
        misshapen = self.point_failure = self.place(np.r_[coupled, self.point_unknowns])
        for term in () if misshapen or self._elastic else self.terms:
            self.point_failure = term.balance_points() or self.point_failure
        increments = self.fields.increments()
        found = increments[self.numbering.point_rows] / self.numbering.own_scale[len(coupled) :]
        self.point_unknowns = np.nan_to_num(found, posinf=0, neginf=0) if len(found) else found
        forces = np.full(self.fields.size, np.nan) if misshapen else self.forces(self.fields.nodal)
        new = replace(self.step.new, values=self.state.values + increments, forces=forces)
        self.step = replace(self.step, new=new, increments=increments)
        self._last = coupled.copy(), self.imbalance(forces)[: len(coupled)]
        return self._last[1]

    def assemble_tangent(self) -> None:
        """At the last residual."""
        self.strain.linearise()
        self.jacobian.assemble(self.held, self.motions.stiffness(self.step.new))

    def tangent(self, coupled: Array) -> None:
        self.residual(coupled)
        self.assemble_tangent()

    def lagged_tangent(self, coupled: Array, step_length: float | None) -> None:
        """The primal–dual one, given how much of the last such tangent's correction led here, if there was one."""
        self.residual(coupled)
        for term in self.terms:
            term.lag_tangent(step_length)
        self.assemble_tangent()
        for term in self.terms:
            term.release_tangent()

    def accept(self) -> LoadStep:
        """The step of the last residual, with the history at its end."""
        history = {key: values for term in self.terms for key, values in term.history_at_end().items()}
        self.step = replace(self.step, new=replace(self.step.new, history=history))
        return self.step

    def with_strains(self, state: BodyState) -> BodyState:
        """Complete values that come from outside with those that follow from the displacement."""
        values = state.values.copy()
        self.strain.fill(values, np.zeros(len(values)))
        return replace(state, values=values)

    def close(self) -> None:
        self.jacobian.destroy()
        self.numbering.destroy()
