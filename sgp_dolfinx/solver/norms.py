"""The sizes by which steps and residuals are judged. The square of each is an energy."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.system import System


class Norms:
    """`at_yield` and `at_unit_strain` belong to a uniform strain of all plastic regions."""

    def __init__(self, system: System) -> None:
        self._system, self._comm, fields = system, system.comm, system.fields
        energies = fields.volumes * fields.by_cell(lambda material: material.youngs_modulus, 0.0)
        yield_strains = fields.by_cell(lambda material: material.yield_strain, 0.0)
        sums = parallel.total(self._comm, [energies @ yield_strains**2, energies.sum()])
        self.at_yield, self.at_unit_strain = np.sqrt(sums).tolist()

    def of_each_unknown(self) -> Array:
        """As `at_yield`, for the volume around each coupled unknown."""
        fields, numbering = self._system.fields, self._system.numbering
        energies = numbering.gathered(fields.stiffness_estimate(per_strain=True))[: numbering.coupled]
        sizes = fields.least_yield_strain * np.sqrt(energies)
        return np.where(energies > 0, sizes, self.at_yield)  # the modes have no volume

    def of_loads(self) -> float:
        """The root of the internal forces times the displacements, at the end of the present step."""
        state = self._system.step.new
        applied = sum(state.factors[load.number] * (load.force @ state.values) for load in self._system.loads)
        return float(np.sqrt(abs(parallel.total(self._comm, state.forces @ state.values + applied))))

    def of_plastic_strain(self, unknowns: Array) -> float:
        """Its root mean square, which is no energy."""
        numbering = self._system.numbering
        return numbering.norm(unknowns[numbering.plastic]) / self.at_unit_strain

    def works_of_forces(self, unknowns: Array) -> Array:
        """On some unknowns: by load, at a factor of one."""
        system, numbering = self._system, self._system.numbering
        if not system.is_force.any():
            return np.zeros(len(system.is_force))
        local = numbering.with_ghosts(unknowns)
        works, nodal = (
            system.motions.mode_forces @ numbering.amplitudes(local) / self._comm.size,
            numbering.expanded(local),
        )
        for load in system.loads:
            works[load.number] += load.force @ nodal
        return parallel.total(self._comm, works)
