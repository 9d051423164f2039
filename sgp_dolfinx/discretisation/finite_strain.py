"""At finite strain, a law's strain is a field at the quadrature points, which follows from the displacement."""

import numpy as np

from sgp_dolfinx.discretisation.field import Array, set_cell_values
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.logarithmic_strain import strains_and_frames


class FiniteStrain:
    """`is_sound` says whether no cell of this rank was inside out, when the frames were last set."""

    def __init__(self, fields: Fields) -> None:
        assert fields.log_strain
        self._fields, self._strain = fields, fields.log_strain
        self._rows, self.is_sound = self._strain.cell_rows(fields.every_cell), True
        self._displacement = fields.finite_inputs["displacement"]
        self._gradient = fields.kernels.expression(
            "gradient", lambda: fields.displacement_gradient(self._displacement), fields.quadrature_points
        )

    def fill(self, increments: Array, sets_frames: bool) -> None:
        """Set the strain's increments in a nodal vector, from those of the displacement."""
        assert self._gradient
        fields, u = self._fields, self._fields.displacement
        self._displacement.x.array[:] = u.old.x.array + increments[u.rows]
        gradients = self._gradient(fields.every_cell).reshape(-1, 3, 3)
        strains, frames, is_sound = strains_and_frames(gradients, fields.mesh.dim)
        increments[self._rows.ravel()] = self._strain.kind.components(strains).ravel()
        increments[self._strain.rows] -= self._strain.old.x.array
        if sets_frames:
            set_cell_values(fields.finite_inputs["frame"], fields.every_cell, frames)
            self.is_sound = is_sound

    def sizes(self, values: Array) -> Array:
        """The effective value of a nodal vector's strain, by (cell, point)."""
        return np.linalg.norm(values[self._rows].reshape(*self._fields.point_volumes.shape, self._strain.width), axis=2)
