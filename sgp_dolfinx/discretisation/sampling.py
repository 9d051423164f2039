"""What the quadrature points miss of parameters that vary within a cell. No jump of the stresses need show it."""

from functools import partial

import basix
import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.corners import Cells
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.parts import Part

_FINE_DEGREE = {2: 19, 3: 9}  # by dimension: about a hundred points in a cell
_CELLS_AT_ONCE = 1000


def _means(fields: Fields, part: Part, role: str, cells: Cells, degree: int) -> Array:
    """Of a parameter, by (cell, entry), with the quadrature rule of that degree."""
    points, weights = basix.make_quadrature(fields.mesh.dolfinx_mesh.basix_cell(), degree)
    means = np.empty((len(cells), int(np.prod(part.materials.shape(role)))))
    for first in range(0, len(cells), _CELLS_AT_ONCE):
        own = cells[first : first + _CELLS_AT_ONCE]
        values = part.materials.at(role, part.member_of[fields.region_of[own]], fields.mesh.places(own, points))
        means[first : first + len(own)] = np.average(values.reshape(len(own), len(points), -1), 1, weights)
    return means


def sampling_errors(fields: Fields) -> Array:
    """By cell: its share in the relative error of a parameter's mean over a part, for the worst parameter."""
    errors = np.zeros(len(fields.volumes))
    for part in fields.parts:
        cells = fields.cells_of(part)
        for role in sorted(part.materials.of_position):
            seen, true = (
                parallel.on_all(fields.comm, partial(_means, fields, part, role, cells, degree))
                for degree in (fields.elements.quadrature_degree, _FINE_DEGREE[fields.mesh.dim])
            )
            missed, sizes = (fields.volumes[cells] * np.linalg.norm(each, axis=1) for each in (seen - true, true))
            if whole := parallel.total(fields.comm, sizes.sum()):
                errors[cells] = np.maximum(errors[cells], missed / whole)
    return errors
