"""The macroscopic strain E and stress Σ of a unit cell."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.loading import COMPONENTS, unit_tensor
from sgp_dolfinx.cell.control import MacroscopicStrain, affine
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.runs.report import Row

HYDROSTATIC = 1e-3  # Σe over the largest component of Σ; below this, a load has no shear to speak of


def _deviator(tensor: Array) -> Array:
    return tensor - np.trace(tensor) / 3 * np.eye(3)


def _effective(tensor: Array, factor: float) -> float:
    return float(np.sqrt(factor) * np.linalg.norm(_deviator(tensor)))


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
        self._uniform = np.array([affine(system.fields, direction) for direction in self._directions])
        self.shear_modulus: float | None = None

    def _tensors(self) -> tuple[Array, Array]:
        """E and Σ, of the trial step if there is one."""
        system, control = self._system, self._control
        free = sum(amplitude * tensor for amplitude, tensor in zip(system.new_amplitudes, control.free, strict=True))
        works = parallel.total(system.comm, self._uniform @ system.forces) / control.volume
        stress = np.sum([w * d / np.sum(d * d) for w, d in zip(works, self._directions, strict=True)], axis=0)
        return system.new_factors[0] * control.driven + free, stress

    def measure_shear_modulus(self) -> None:
        """With the system at an elastic trial step."""
        strain, stress = self._tensors()
        if (stress_e := _effective(stress, 3 / 2)) >= HYDROSTATIC * np.abs(stress).max():
            self.shear_modulus = stress_e / (3 * _effective(strain, 2 / 3))

    def state(self) -> Row:
        """Of the trial step if there is one."""
        strain, stress = self._tensors()
        strain_e, stress_e = _effective(strain, 2 / 3), _effective(stress, 3 / 2)
        # Ep_e = E_e − Σe/(3Ḡ); once the stress has reversed, the two add.
        sign = -1 if np.sum(_deviator(strain) * stress) < 0 else 1
        plastic = abs(strain_e - sign * stress_e / (3 * (self.shear_modulus or self._matrix_modulus)))
        row = {"E_e": strain_e, "Sigma_e": stress_e, "Ep_e": plastic}
        for symbol, tensor in (("E", strain), ("Sigma", stress)):
            row |= {f"{symbol}_{name}": float(tensor[place]) for name, place in self.components.items()}
        return row
