"""The nonlinear equations of one load step, and the state that steps leave behind."""

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.solver.assembly import Jacobian, internal_forces
from sgp_dolfinx.solver.compilation import compile_form
from sgp_dolfinx.solver.constraints import Constraints
from sgp_dolfinx.solver.fields import Array
from sgp_dolfinx.solver.numbering import Numbering
from sgp_dolfinx.solver.terms import Term


class System:
    """Only `commit` changes the old state, so a step that is never committed leaves no trace."""

    def __init__(self, constraints: Constraints, regions: dict[str, Term], interfaces: list[Term]) -> None:
        self.constraints, self.fields, self.regions = constraints, constraints.fields, regions
        self.terms = [*dict.fromkeys(regions.values()), *interfaces]
        self.comm = self.fields.comm
        self.numbering = Numbering(constraints)
        self.jacobian = Jacobian(self.terms, self.numbering)
        self._holds = {start: self.numbering.unknowns_of(rows) for start, rows in constraints.holds.items()}
        self.factors = self.new_factors = np.zeros(len(constraints.loads))
        self.amplitudes = self.new_amplitudes = np.zeros(len(constraints.modes))
        self.forces = np.zeros(self.fields.size)  # internal, at the last residual
        self._last: tuple[Array, Array] | None = None

        energies, self._energies = np.zeros(2), []
        for name, material in self.fields.regions.items():
            if isinstance(material, Plastic):
                volume = self.fields.volumes[self.fields.mesh.cells(name)].sum()
                energies += material.youngs_modulus * volume * np.array([material.yield_strain**2, 1])
        self.yield_norm, self._unit_strain_norm = np.sqrt(parallel.total(self.comm, energies)).tolist()
        self.load_norm = 0.0  # the largest that the loads have been, on the same scale
        for term in map(regions.__getitem__, self.fields.plastic):
            elastic = ufl.dev(term.state.new.strain) - term.state.new.plastic_strain
            density = 2 / 3 * term.material.youngs_modulus * ufl.inner(elastic, elastic)
            self._energies.append(
                compile_form(self.comm, density * self.fields.kinematics.weight(self.fields.x) * term.measure)
            )

    def begin(self, time: float, factors: Array, time_step: float, step_fraction: float, elastic: bool = False) -> None:
        """Set up the step from `time` to the loads' new `factors`; an `elastic` one holds all plastic fields."""
        self.new_factors, self._last = factors, None
        for term in self.terms:
            term.set_clock(time_step, step_fraction)
        self.held = np.any([mask for start, mask in self._holds.items() if start <= time * (1 + 1e-9)], axis=0)
        self.held[self.numbering.plastic] |= elastic
        self._prescribed, force = np.zeros((2, self.fields.size))
        on_modes = np.zeros(len(self.amplitudes))
        for load, old, new in zip(self.constraints.loads, self.factors, factors, strict=True):
            if load.displacement is not None:
                self._prescribed += (new - old) * (load.displacement - load.repeated)
            if load.force is not None:
                force += new * load.force
            if len(load.mode_forces):
                on_modes += new * np.array(load.mode_forces)
        self._external = self.numbering.reduction @ force
        if self.comm.rank == 0:
            self._external[self.numbering.modes] += on_modes * self.numbering.scale[self.numbering.modes]

    def place(self, unknowns: Array, forces: Array | None = None) -> None:
        """Put the fields at `unknowns`, and find the internal forces there unless they are known."""
        local = self.numbering.with_ghosts(np.where(self.held, 0, unknowns))
        self.new_amplitudes = self.amplitudes + (local * self.numbering.scale)[self.numbering.modes]
        increment = self.numbering.expansion @ local + self._prescribed
        for field in self.fields.all:
            field.increment.x.array[:] = increment[field.rows]
        self.forces = internal_forces(self.fields, self.terms) if forces is None else forces

    def residual(self, unknowns: Array) -> Array:
        """The out-of-balance forces, with the fields left at `unknowns`."""
        if self._last and not parallel.anywhere(self.comm, not np.array_equal(self._last[0], unknowns)):
            return self._last[1]
        self.place(unknowns)
        residual = self.numbering.summed(self.numbering.reduction @ self.forces - self._external)
        residual[self.held] = 0
        self._last = unknowns.copy(), residual
        return residual

    def tangent(self, unknowns: Array) -> None:
        self.residual(unknowns)
        self.jacobian.assemble(self.held)

    def lagged_tangent(self, unknowns: Array, step_length: float | None) -> None:
        """The primal–dual one, given how much of the last such tangent's correction led here, if there was one."""
        self.residual(unknowns)
        flows = [flow for term in self.terms for flow in term.flows.values()]
        for flow in flows:
            flow.engage(step_length)
        self.jacobian.assemble(self.held)
        for flow in flows:
            flow.release()

    def stress_norm(self) -> float:
        """The size of the elastic strain in the plastic regions, on the scale of the unknowns."""
        return float(np.sqrt(parallel.total(self.comm, sum(map(fem.assemble_scalar, self._energies)))))

    def old_values(self) -> Array:
        """The nodal vector of the committed state."""
        return np.concatenate([f.old.x.array for f in self.fields.all])

    def strain_norm(self, unknowns: Array) -> float:
        """The root mean square of the plastic strain increment."""
        return self.numbering.norm(unknowns[self.numbering.plastic]) / self._unit_strain_norm

    def commit(self) -> None:
        """Make the state of the last residual the old state."""
        for term in self.terms:
            term.commit()
        for field in self.fields.all:
            field.old.x.array[:] += field.increment.x.array
        self.factors, self.amplitudes = self.new_factors, self.new_amplitudes
        work = parallel.total(self.comm, self.forces @ self.old_values())
        self.load_norm = max(self.load_norm, float(np.sqrt(abs(work))))
        self.discard()

    def discard(self) -> None:
        for field in self.fields.all:
            field.increment.x.array[:] = 0
        self.new_factors, self.new_amplitudes, self._last = self.factors, self.amplitudes, None

    def close(self) -> None:
        self.jacobian.matrix.destroy()
        self.numbering.destroy()
