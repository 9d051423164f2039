"""The macroscopic strain E and stress Σ of a unit cell."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.loading import COMPONENTS, unit_tensor
from sgp_dolfinx.cell.control import MacroscopicStrain, exponential, moments
from sgp_dolfinx.discretisation.field import Array, cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.runs.report import Row

HYDROSTATIC = 1e-3  # Σe over the largest component of Σ; below this, a load has no shear to speak of


def _deviator(tensor: Array) -> Array:
    return tensor - np.trace(tensor) / 3 * np.eye(3)


def _effective(tensor: Array, factor: float) -> float:
    return float(np.sqrt(factor) * np.linalg.norm(_deviator(tensor)))


def _alignment(strain: Array, stress: Array) -> int:
    """−1 if the deviators oppose each other, and otherwise 1."""
    return -1 if np.sum(_deviator(strain) * stress) < 0 else 1


class Homogenisation:
    """Σ is the volume average of stress: the work of the internal forces on a uniform strain, over the volume.

    `components` are those of E and Σ that the curve holds. `shear_modulus` is Ḡ, or None under a hydrostatic load.
    """

    def __init__(self, case: Case, system: System, control: MacroscopicStrain) -> None:
        self._system, self._control, self._matrix_modulus = system, control, case.material().shear_modulus
        if case.cell.shape == "box":
            names = list(COMPONENTS)[: 6 if case.cell.faces == "periodic" else 3]
            self._directions, self.components = [unit_tensor(name) for name in names], COMPONENTS
        else:
            self._directions = [unit_tensor("xx") + unit_tensor("yy"), unit_tensor("zz")]
            self.components = {"rr": (0, 0), "zz": (2, 2)}
        self.shear_modulus: float | None = None
        self._elastic_alignment = 1  # a high mean stress can shear a flat void's cell against the stress

    def _tensors(self) -> tuple[Array, Array]:
        """E and Σ, of the trial step if there is one."""
        system, control = self._system, self._control
        free = sum(amplitude * tensor for amplitude, tensor in zip(system.new_amplitudes, control.free, strict=True))
        strain = system.new_factors[0] * control.driven + free
        stress = parallel.total(system.comm, moments(system.fields, system.forces)) / control.volume
        if system.finite_strain:  # from the nominal stress to the true one
            stress = stress @ exponential(strain) * np.exp(-np.trace(strain))
        return strain, np.sum([np.sum(stress * d) * d / np.sum(d * d) for d in self._directions], axis=0)

    def volume_fraction(self) -> float:
        """At finite strain: the share of the cell's present volume that is not matrix."""
        fields = self._system.fields
        assert fields.log_strain
        cells = fields.mesh.cells("matrix")
        strains = fields.log_strain.kind.values(cell_values(fields.log_strain.old, cells))
        matrix = np.sum(fields.point_volumes[cells] * np.exp(np.trace(strains, axis1=2, axis2=3)))
        cell = self._control.volume * np.exp(np.trace(self._tensors()[0]))
        return float(1 - parallel.total(fields.comm, matrix) / cell)

    def measure_shear_modulus(self) -> None:
        """With the system at an elastic trial step."""
        strain, stress = self._tensors()
        if (stress_e := _effective(stress, 3 / 2)) >= HYDROSTATIC * np.abs(stress).max():
            self.shear_modulus = stress_e / (3 * _effective(strain, 2 / 3))
            self._elastic_alignment = _alignment(strain, stress)

    def state(self) -> Row:
        """Of the trial step if there is one."""
        strain, stress = self._tensors()
        strain_e, stress_e = _effective(strain, 2 / 3), _effective(stress, 3 / 2)
        # Ep_e = E_e − Σe/(3Ḡ); once the stress has reversed, the two add.
        sign = _alignment(strain, stress) * self._elastic_alignment
        plastic = abs(strain_e - sign * stress_e / (3 * (self.shear_modulus or self._matrix_modulus)))
        row = {"E_e": strain_e, "Sigma_e": stress_e, "Ep_e": plastic}
        for symbol, tensor in (("E", strain), ("Sigma", stress)):
            row |= {f"{symbol}_{name}": float(tensor[place]) for name, place in self.components.items()}
        return row
