"""The nonlinear equations of one load step, and the state that steps leave behind."""

from copy import copy

import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.condensation import Condensation
from sgp_dolfinx.discretisation.constraints import Constraints
from sgp_dolfinx.discretisation.dilatation import Dilatation, LogarithmicDilatation
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.finite_strain import FiniteStrain
from sgp_dolfinx.discretisation.jacobian import Jacobian
from sgp_dolfinx.discretisation.norms import Norms
from sgp_dolfinx.discretisation.numbering import Numbering
from sgp_dolfinx.discretisation.supports import Supports
from sgp_dolfinx.discretisation.surface_term import SurfaceTerm
from sgp_dolfinx.errors import Failure

# In perfect plasticity a mechanism may cost nothing, and the least residual would send Newton far along it. So the
# tangent, but not the residual, gets this stiffness. Not under forces, since there such a mechanism means collapse.
DAMPING = 1e-7
NUDGE = 1e-6  # of a step, for a rate by finite differences


class System:
    """Only `commit` changes the old state, so a step that is never committed leaves no trace."""

    def __init__(
        self, constraints: Constraints, bulk: list[BulkTerm], surfaces: list[SurfaceTerm], is_split: bool
    ) -> None:
        self.constraints, self.fields, self.bulk, self.surfaces = constraints, constraints.fields, bulk, surfaces
        self.terms: list[BulkTerm | SurfaceTerm] = [*bulk, *surfaces]
        self.comm = self.fields.comm
        self.supports = Supports(constraints)
        self.numbering = Numbering(constraints, self.supports)
        self.finite_strain = FiniteStrain(self.fields) if self.fields.log_strain else None
        dilatation = LogarithmicDilatation if self.finite_strain else Dilatation
        self.dilatation = dilatation(self.fields) if self.fields.elements.projected else None
        self._at_points = [term.at_points for term in bulk if term.at_points]
        forms = [form for term in self.terms for form in term.blocks]
        forms += [load.following.block for load in constraints.loads if load.following]
        condensations = [
            Condensation(each, self.dilatation if each.has_dilatation else None) for each in self._at_points
        ]
        self.jacobian = Jacobian(forms, condensations, self.numbering, is_split)
        self.norms = Norms(self.fields, bulk)
        self._holds = {start: self.numbering.unknowns_of(rows) for start, rows in self.supports.holds.items()}
        self.time = self.new_time = 0.0
        self.load_forces = np.array([self._load_force(k) for k in range(len(constraints.loads))])  # by (load, unknown)
        if not parallel.anywhere(self.comm, self.load_forces.any()):
            self.jacobian.damping = DAMPING
        self.factors = self.new_factors = np.zeros(len(constraints.loads))
        self.amplitudes = self.new_amplitudes = np.zeros(len(constraints.modes))
        self.forces = np.zeros(self.fields.size)  # internal, at the last residual
        self.point_unknowns = np.zeros(len(self.numbering.point_rows))  # at the last residual; the next starts there
        self.point_failure: Failure | None = None  # on this rank, at the last residual
        self._last: tuple[Array, Array] | None = None
        # The largest that `work_norm` has been. That does not see the loads that act within the material.
        self.load_norm = self.norms.at_yield if constraints.has_inner_loads else 0.0
        self.discard()

    def _load_force(self, number: int) -> Array:
        """The forces of one load on the unknowns, at a factor of one."""
        load, numbering = self.constraints.loads[number], self.numbering
        force = numbering.reduced(np.zeros(self.fields.size) if load.force is None else load.force)
        if self.comm.rank == 0 and len(load.mode_forces):
            force[numbering.modes] += np.array(load.mode_forces) * numbering.scale[numbering.modes]
        return numbering.summed(force)

    def begin(self, time: float, factors: Array, time_step: float, step_fraction: float, elastic: bool = False) -> None:
        """Set up the step from `time` to the loads' new `factors`; an `elastic` one holds all plastic fields."""
        self.new_factors, self._last, self._elastic = factors, None, elastic
        self.time, self.new_time = time, time + time_step
        self._set_clocks(time_step=time_step, step_fraction=step_fraction)
        self.held = np.any([mask for start, mask in self._holds.items() if start <= time * (1 + 1e-9)], axis=0)
        self.held[self.numbering.plastic] |= elastic
        self._prescribed = np.zeros(self.fields.size)
        for load, old, new in zip(self.constraints.loads, self.factors, factors, strict=True):
            if load.displacement is not None:
                self._prescribed += (new - old) * load.displacement

    def _set_clocks(self, **of_step: float) -> None:
        for term in self.terms:
            load = self.constraints.eigenstrain_loads.get(term.part, 0)
            old, new = self.factors[load], self.new_factors[load]
            now = {"time": self.new_time, "load_factor": self.new_factors[0]}
            term.set_clock(of_step | now | {"old_eigenstrain": old, "eigenstrain_increment": new - old})

    def _nodal_increments(self, unknowns: Array, share: float = 1.0, sets_frames: bool = False) -> tuple[Array, Array]:
        """At all unknowns and a `share` of the step's loads; and the modes' amplitudes there."""
        local = self.numbering.with_ghosts(np.where(self.held, 0, unknowns))
        amplitudes = self.amplitudes + self.numbering.amplitudes(local)
        if curved := self.constraints.curved_modes:
            factor = self.factors[0] + share * (self.new_factors[0] - self.factors[0])
            increments = self.numbering.expansion @ local + curved.displacement(np.r_[amplitudes, factor])
            increments -= curved.displacement(np.r_[self.amplitudes, self.factors[0]])
        else:
            increments = self.numbering.expanded(local)
        increments += share * self._prescribed
        self._fill_strains(increments, sets_frames)
        return increments, amplitudes

    def _fill_strains(self, increments: Array, sets_frames: bool) -> None:
        if self.finite_strain:
            self.finite_strain.fill(increments, sets_frames)
        if self.dilatation:
            self.dilatation.fill(increments)

    def place(self, unknowns: Array) -> None:
        """Put the fields' increments at all unknowns."""
        increments, self.new_amplitudes = self._nodal_increments(unknowns, sets_frames=True)
        for field in self.fields.all:
            field.increment.x.array[:] = increments[field.rows]
        self._follow_the_body()

    def _follow_the_body(self) -> None:
        """Bring the modes' shapes, and the pressures, to the present displacements."""
        if curved := self.constraints.curved_modes:
            shapes = curved.shapes(np.r_[self.new_amplitudes, self.new_factors[0]])
            self.numbering.mode_shapes, self._driven_shape = shapes[:-1], shapes[-1]
        for number, load in enumerate(self.constraints.loads):
            if load.following and load.force is not None:
                load.following.factor.value = self.new_factors[number]
                load.following.update(load.force)
                self.load_forces[number] = self._load_force(number)

    def linear_increments(self, change: Array, at_end_of: Array | None = None) -> Array:
        """The nodal increments of the whole step, if they kept the rate that they have at its start or at its end.

        `change` is the unknowns' rate times the step, and `at_end_of` are the step's own unknowns.
        """
        if at_end_of is None:
            return self._nodal_increments(NUDGE * change, NUDGE)[0] / NUDGE
        return (self.increments() - self._nodal_increments(at_end_of - NUDGE * change, 1 - NUDGE)[0]) / NUDGE

    def departure(self, unknowns: Array, change: Array, at_end: bool) -> Array:
        """Of the present nodal increments, from `linear_increments`."""
        if self.finite_strain:
            return self.increments() - self.linear_increments(change, unknowns if at_end else None)
        return self.numbering.expanded(self.numbering.with_ghosts(np.where(self.held, 0, unknowns - change)))

    def imbalance(self, forces: Array) -> Array:
        """What the loads leave of some internal forces, on all unknowns."""
        external = self.new_factors @ self.load_forces
        return np.where(self.held, 0, self.numbering.summed(self.numbering.reduced(forces)) - external)

    def internal_forces(self, on_points: bool) -> Array:
        """This rank's share of the nodal forces, at the fields' present values. Their works sum over ranks.

        Those on the points' own unknowns vanish after a return mapping, and are found only if `on_points`.
        """
        forces = np.zeros(self.fields.size)
        for term in self.terms:
            for field, form in term.residuals:
                if on_points or not field.pointwise or field is self.fields.dilatation:
                    fem.assemble_vector(forces[field.rows], form)
        if self.dilatation:
            self.dilatation.fold(forces)
        return forces

    def residual(self, coupled: Array) -> Array:
        """The out-of-balance forces on the coupled unknowns. The fields are left there, with every point in balance."""
        if self._last and not parallel.anywhere(self.comm, not np.array_equal(self._last[0], coupled)):
            return self._last[1]
        self.place(np.r_[coupled, self.point_unknowns])
        is_inverted = self.finite_strain is not None and not self.finite_strain.is_sound
        self.point_failure = Failure.INVERTED if is_inverted else None
        for equations in self._at_points:
            if equations.unknowns and not (self._elastic or is_inverted):
                self.point_failure = equations.return_to_balance() or self.point_failure
        if self.fields.has_point_unknowns:
            found = self.increments()[self.numbering.point_rows] / self.numbering.own_scale[len(coupled) :]
            self.point_unknowns = np.nan_to_num(found, posinf=0, neginf=0)
        self.forces = np.full(self.fields.size, np.nan) if is_inverted else self.internal_forces(on_points=False)
        self._last = coupled.copy(), self.imbalance(self.forces)[: len(coupled)]
        return self._last[1]

    def assemble_tangent(self) -> None:
        """At the last residual."""
        if self.dilatation:
            self.dilatation.linearise()
        curved, values = self.constraints.curved_modes, np.r_[self.new_amplitudes, self.new_factors[0]]
        self.jacobian.assemble(self.held, curved.stiffness(values, self.forces) if curved else 0.0)

    def tangent(self, coupled: Array) -> None:
        self.residual(coupled)
        self.assemble_tangent()

    def lagged_tangent(self, coupled: Array, step_length: float | None) -> None:
        """The primal–dual one, given how much of the last such tangent's correction led here, if there was one."""
        self.residual(coupled)
        flows = [term.flow for term in self.terms if term.flow]
        for flow in flows:
            flow.engage(step_length)
        self.assemble_tangent()
        for flow in flows:
            flow.release()

    def old_values(self) -> Array:
        """The nodal vector of the committed state."""
        return np.concatenate([f.old.x.array for f in self.fields.all])

    def restore_strains(self) -> None:
        """Those that follow from the committed displacements, after those have been set from outside."""
        values = self.old_values()
        if self.finite_strain:
            values[self.fields.displacement.rows] = 0  # as an increment
            self.finite_strain.fill(values, sets_frames=False)
            values += self.old_values()
        if self.dilatation:
            self.dilatation.fill(values)
        for field in filter(None, (self.fields.log_strain, self.fields.dilatation)):
            field.old.x.array[:] = values[field.rows]
        self.discard()

    def increments(self) -> Array:
        return np.concatenate([f.increment.x.array for f in self.fields.all])

    def work_norm(self) -> float:
        """The root of force times displacement, at the last residual: a size of the loads like those of `norms`."""
        return float(np.sqrt(abs(parallel.total(self.comm, self.forces @ (self.old_values() + self.increments())))))

    def nodal_reactions(self) -> Array:
        """This rank's share of what the loads' forces leave of the internal ones, at the last residual."""
        loads = zip(self.new_factors, self.constraints.loads, strict=True)
        return self.forces - sum(factor * load.force for factor, load in loads if load.force is not None)

    def reactions_to_loads(self) -> Array:
        """The work of the reactions on each load's displacements, at a factor of one."""
        displacements = [load.displacement for load in self.constraints.loads]
        if self.constraints.curved_modes:
            displacements[0] = self._driven_shape
        return self._products(self.nodal_reactions(), displacements)

    def _products(self, nodal: Array, others: list[Array | None]) -> Array:
        return parallel.total(self.comm, [0.0 if other is None else float(nodal @ other) for other in others])

    def work_of_forces(self) -> float:
        """In the present step, by the trapezoidal rule."""
        loads, mode_changes = self.constraints.loads, self.new_amplitudes - self.amplitudes
        on_modes = [np.dot(load.mode_forces, mode_changes[: len(load.mode_forces)]) for load in loads]
        old, new = (
            self._products(self.increments(), forces) + on_modes
            for forces in (self._old_forces, [load.force for load in loads])
        )
        return float(self.factors @ old + self.new_factors @ new) / 2

    def strain_norm(self, unknowns: Array) -> float:
        """The root mean square of the plastic strain increment."""
        return self.numbering.norm(unknowns[self.numbering.plastic]) / self.norms.at_unit_strain

    def commit(self) -> None:
        """Make the state of the last residual the old state."""
        self.load_norm = max(self.load_norm, self.work_norm())
        for term in self.terms:
            term.commit()
        for field in self.fields.all:
            field.old.x.array[:] += field.increment.x.array
        self.time, self.factors, self.amplitudes = self.new_time, self.new_factors, self.new_amplitudes
        self.discard()

    def discard(self) -> None:
        for field in self.fields.all:
            field.increment.x.array[:] = 0
        self.new_time, self.new_factors, self.new_amplitudes = self.time, self.factors, self.amplitudes
        self._last = None
        self._set_clocks()
        if self.finite_strain:
            self.finite_strain.fill(np.zeros(self.fields.size), sets_frames=True)
            self._follow_the_body()
        self._old_forces = [copy(load.force) if load.following else load.force for load in self.constraints.loads]

    def close(self) -> None:
        self.jacobian.destroy()
        self.numbering.destroy()
