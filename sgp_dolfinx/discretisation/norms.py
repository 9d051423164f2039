"""The sizes by which steps and residuals are judged. The square of each is an energy."""

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.compilation import Parameter, compile_form
from sgp_dolfinx.discretisation.fields import Array, Fields
from sgp_dolfinx.discretisation.numbering import Numbering


class Norms:
    """`at_yield` and `at_unit_strain` belong to a uniform strain of all plastic regions."""

    def __init__(self, fields: Fields) -> None:
        self._fields, self._comm, kinematics, u = fields, fields.comm, fields.kinematics, fields.displacement
        self._functions = {u: fem.Function(u.space)}
        self._forms, energies = [], np.zeros(2)
        for region, (plastic_strain, *_) in fields.plastic.items():
            material = fields.plastic_material(region)
            volume = fields.volumes[plastic_strain.cells].sum()
            energies += material.youngs_modulus * volume * np.array([material.yield_strain**2, 1])
            self._functions[plastic_strain] = components = fem.Function(plastic_strain.space)
            elastic = ufl.dev(kinematics.strain(self._functions[u], fields.x)) - kinematics.plastic_strain(components)
            modulus = Parameter(fields.mesh.dolfinx_mesh, float(material.youngs_modulus))
            density = 2 / 3 * modulus * ufl.inner(elastic, elastic) * kinematics.weight(fields.x)
            self._forms.append(compile_form(self._comm, density * fields.dx(plastic_strain.cells)))
        self.at_yield, self.at_unit_strain = np.sqrt(parallel.total(self._comm, energies)).tolist()

    def of_each_unknown(self, numbering: Numbering) -> Array:
        """As `at_yield`, for the volume around each coupled unknown."""
        fields = self._fields
        yield_strain = min(fields.plastic_material(region).yield_strain for region in fields.plastic)
        energies = numbering.gathered(fields.stiffness_estimate(per_strain=True))[: numbering.coupled]
        return np.where(energies > 0, yield_strain * np.sqrt(energies), self.at_yield)  # the modes have no volume

    def of_stress(self, values: Array) -> float:
        """The size of a nodal vector's elastic shear strain, in the plastic regions."""
        for field, function in self._functions.items():
            function.x.array[:] = values[field.rows]
        return float(np.sqrt(parallel.total(self._comm, sum(map(fem.assemble_scalar, self._forms)))))
