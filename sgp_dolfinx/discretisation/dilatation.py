"""The cure for volumetric locking: a law sees only the linear part of each cell's dilatation.

The strain that it gets is ε + ϑ I/3, where the correction ϑ = Π(tr ε) − tr ε lives at quadrature points and
Π projects on a cell's linear functions. ϑ is no unknown: it follows from the cell's displacements.
"""

import numpy as np
import ufl

from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields


class Dilatation:
    """`matrix[cell, point, k]` is ϑ for a unit value of the cell's k-th displacement."""

    def __init__(self, fields: Fields) -> None:
        u, cells = fields.displacement, fields.every_cell
        self._point_rows, self._displacement_rows = fields.dilatation.cell_rows(cells), u.cell_rows(cells)
        kernel = fields.kernels.expression(
            "traces",
            lambda: ufl.tr(fields.kinematics.strain(ufl.TestFunction(u.space), fields.x)),
            fields.quadrature_points,
            u.space,
        )
        assert kernel
        traces = kernel(cells)

        # Linear in the coordinates of the cell with straight sides: exact in bending, and sound in thin, curved layers.
        corners = u.points[u.space.dofmap.list[:, : fields.from_corners.shape[1]]]
        places = fields.from_corners @ (corners - corners.mean(axis=1, keepdims=True))
        linear = np.concatenate([np.ones((*places.shape[:2], 1)), places], axis=2)
        root_volumes = np.sqrt(fields.point_volumes)[..., None]
        orthonormal = np.linalg.qr(root_volumes * linear)[0]
        projected = orthonormal @ (orthonormal.mT @ (root_volumes * traces)) / root_volumes
        self.matrix = projected - traces

    def fill(self, values: Array) -> None:
        """Set ϑ in a nodal vector, from its displacements."""
        values[self._point_rows] = np.einsum("cpk,ck->cp", self.matrix, values[self._displacement_rows])

    def fold(self, forces: Array) -> None:
        """Move the forces on ϑ to the displacements."""
        by_cell = np.einsum("cpk,cp->ck", self.matrix, forces[self._point_rows])
        forces += np.bincount(self._displacement_rows.ravel(), by_cell.ravel(), len(forces))
        forces[self._point_rows] = 0
