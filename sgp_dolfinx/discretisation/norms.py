"""The sizes by which steps and residuals are judged. The square of each is an energy."""

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.numbering import Numbering
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.kinematics import Expr


def _shear_energy(form: WeakForm) -> Expr:
    trial = form.variables(lambda field: field.scratch)
    elastic = ufl.dev(trial.strain) - trial.plastic_strain
    return 2 / 3 * form.material.youngs_modulus * ufl.inner(elastic, elastic)


class Norms:
    """`at_yield` and `at_unit_strain` belong to a uniform strain of all plastic regions."""

    def __init__(self, fields: Fields, terms: list[BulkTerm]) -> None:
        self._fields, self._comm = fields, fields.comm
        kernels = [term.integral("shear energy", _shear_energy) for term in terms if term.plastic]
        self._forms = [kernel.form for kernel in kernels if kernel]
        energies = fields.volumes * fields.by_cell(lambda material: material.youngs_modulus, 0.0)
        yield_strains = fields.by_cell(lambda material: material.yield_strain, 0.0)
        sums = parallel.total(self._comm, [energies @ yield_strains**2, energies.sum()])
        self.at_yield, self.at_unit_strain = np.sqrt(sums).tolist()

    def of_each_unknown(self, numbering: Numbering) -> Array:
        """As `at_yield`, for the volume around each coupled unknown."""
        energies = numbering.gathered(self._fields.stiffness_estimate(per_strain=True))[: numbering.coupled]
        sizes = self._fields.least_yield_strain * np.sqrt(energies)
        return np.where(energies > 0, sizes, self.at_yield)  # the modes have no volume

    def of_stress(self, values: Array) -> float:
        """The size of a nodal vector's elastic shear strain, in the plastic regions."""
        for field in self._fields.all:
            field.scratch.x.array[:] = values[field.rows]
        return float(np.sqrt(parallel.total(self._comm, sum(map(fem.assemble_scalar, self._forms)))))
