"""The warnings that a run at finite strain has gone where additive and multiplicative plasticity part."""

from typing import Any

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.postprocessing.smoothing import effective

SHEAR_LOSS = 0.02  # of the flow stress
NO_FLOW = 1e-4  # yield strains in a step; below this, the stress deviator may be round-off
LATTICE_STRAIN = 0.1  # a lattice turns by about its plastic strain, in radians


class FiniteRange:
    """Each measure is the highest of any step, as a mean over where the body flows.

    The yield condition holds for the stress T that works on E. Kirchhoff's stress is smaller, by `loss`, where the
    axes of T are not those of E. `of_lattices` is the plastic strain of materials with slip systems or a `stiffness`.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.loss = self.of_lattices = 0.0

    def observe(self) -> None:
        """Take in a converged step, before it is committed."""
        sums = np.zeros(4)
        for term in (term for term in self._system.bulk if term.plastic):
            increments = term.plastic_strain_values(of_step=True)
            sizes = effective(increments, 2 / 3)
            flow = term.fields.point_volumes[term.cells] * sizes * (sizes > NO_FLOW * term.fields.least_yield_strain)
            stresses = term.stress_values(), term.kirchhoff_stress_values()
            sums[:2] += [np.sum(flow * effective(stress, 3 / 2)) for stress in stresses]
            if any(field.kind.slips for field in term.plastic) or term.part.materials.members[0].stiffness:
                sums[2:] += flow.sum(), np.sum(flow * effective(term.plastic_strain_values() + increments, 2 / 3))
        of_law, of_kirchhoff, lattice_flow, lattice_strain = parallel.total(self._system.comm, sums).tolist()
        if of_law > 0:
            self.loss = max(self.loss, 1 - of_kirchhoff / of_law)
        if lattice_flow > 0:
            self.of_lattices = max(self.of_lattices, lattice_strain / lattice_flow)

    def state(self) -> dict[str, Any]:
        return {"loss": self.loss, "of_lattices": self.of_lattices}

    def restore(self, state: dict[str, Any]) -> None:
        self.loss, self.of_lattices = state["loss"], state["of_lattices"]

    def warnings(self) -> list[str]:
        warnings = []
        if self.loss > SHEAR_LOSS:
            warnings.append(
                f"large shears turn the stress away from the axes of the strain. There this additive model carries "
                f"about {100 * self.loss:.2g} % less stress than multiplicative plasticity would"
            )
        if self.of_lattices > LATTICE_STRAIN:
            warnings.append(
                f"a crystal's plastic strain reaches about {self.of_lattices:.2g}, so its lattice would turn against "
                "the material. This additive model has no such lattice rotation, and so no change of texture"
            )
        return warnings
