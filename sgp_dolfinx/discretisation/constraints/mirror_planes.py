"""What a mirror plane holds: of each field, the part that changes sign in the mirror."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.constraints.components import Patch
from sgp_dolfinx.discretisation.constraints.constraints import Constraints
from sgp_dolfinx.discretisation.spaces.fields import Fields
from sgp_dolfinx.discretisation.spaces.parts import orientations_at
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.field_kinds import mirror
from sgp_dolfinx.mesh.names import Names, label


def _odd_part(fields: Fields, patch: Patch, axis: int) -> Array:
    """The projector on it. A slip that has no mirror image stays free."""
    kind, orientations = patch.field.kind, None
    if kind.slips:
        regions = fields.region_of[patch.cells]
        orientations = parallel.on_all(fields.comm, lambda: orientations_at(fields.parts, regions, patch.points))
    image = kind.transformation(mirror(axis), orientations)
    return (image @ image - image) / 2


def add_mirror_planes(constraints: Constraints, boundary: Names) -> None:
    fields, mesh, u = constraints.fields, constraints.fields.mesh, constraints.fields.displacement
    sides = mesh.sides(boundary)
    extent = np.ptp(u.points[u.facet_nodes(mesh.local(sides))], axis=1)
    is_flat = extent < 1e-6 * extent.max(axis=1, keepdims=True)  # by (side, axis)
    if parallel.anywhere(fields.comm, not is_flat.any(axis=1).all()):
        raise InputError(f"the symmetry plane '{label(boundary)}' must be flat and normal to a coordinate axis")
    for axis in range(mesh.dim):
        plane = np.unique(
            parallel.joined(fields.comm, sides[mesh.local_cells(sides[:, 0]) >= 0][is_flat[:, axis]]), axis=0
        )
        if not len(plane):
            continue
        constraints.mirrors.append((label(boundary), axis, plane))
        for field in fields.nodal:
            patch, reported = Patch.of(mesh, field, plane), boundary if field is u else None
            constraints.restrain(
                field, patch.nodes, _odd_part(fields, patch, axis), None, label(boundary), boundary=reported
            )
