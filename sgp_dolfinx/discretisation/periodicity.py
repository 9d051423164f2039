"""Tie the nodes of two opposite boundaries."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.constraints import Constraints
from sgp_dolfinx.discretisation.field import Array, Field
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.cuts import keys_of
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.names import Names, label
from sgp_dolfinx.mesh.topology import Index

MISMATCH = 1e-6  # of the mesh's size; files hold as few as seven digits


def _on_all_ranks(mesh: Mesh, field: Field, sides: Index) -> tuple[Index, Array]:
    """The numbers and the places of the field's nodes, by (side, node)."""
    nodes, own = field.facet_nodes(mesh.local(sides)), np.flatnonzero(mesh.local_cells(sides[:, 0]) >= 0)
    order = np.argsort(parallel.joined(mesh.comm, own))
    return parallel.joined(mesh.comm, field.numbers[nodes])[order], parallel.joined(mesh.comm, field.points[nodes])[
        order
    ]


def tie_opposite(constraints: Constraints, boundary: Names, opposite: Names) -> tuple[Index, Array]:
    """Returns the numbers of the displacement's nodes on `opposite`, and the shift that leads there.

    Plastic fields are tied where they would be continuous if the two boundaries were one.
    """
    from scipy.spatial import KDTree

    fields, mesh = constraints.fields, constraints.fields.mesh
    mismatch = InputError(
        f"'{label(opposite)}' is not a shifted copy of '{label(boundary)}', node for node; "
        "mesh the two as periodic (gmsh: Periodic Curve or Periodic Surface)"
    )
    sides, opposite_sides = mesh.sides(boundary), mesh.sides(opposite)
    if not (mesh.is_outer(boundary) and mesh.is_outer(opposite)) or len(sides) != len(opposite_sides):
        raise mismatch
    centres, opposite_centres = (
        _on_all_ranks(mesh, fields.displacement, s)[1].mean(axis=1) for s in (sides, opposite_sides)
    )
    shift = opposite_centres.mean(axis=0) - centres.mean(axis=0)
    if np.linalg.norm(shift) < MISMATCH * mesh.size:
        raise mismatch
    opposite_sides = opposite_sides[KDTree(opposite_centres).query(centres + shift)[1]]

    is_cut = np.isin(keys_of(sides), keys_of(fields.cut_sides)) | np.isin(
        keys_of(opposite_sides), keys_of(fields.cut_sides)
    )
    for field in fields.nodal:
        joined = np.ones(len(sides), dtype=bool)
        if field.labels is not None:
            labels, opposite_labels = (field.labels[mesh.region_of[s[:, 0]]] for s in (sides, opposite_sides))
            joined = (labels == opposite_labels) & (labels >= 0) & ~is_cut
        (numbers, points), (twins, twin_points) = (
            _on_all_ranks(mesh, field, s[joined]) for s in (sides, opposite_sides)
        )
        distances = np.linalg.norm(points[:, :, None] + shift - twin_points[:, None], axis=3)
        if np.any(distances.min(axis=2) > MISMATCH * mesh.size):
            raise mismatch
        twins = np.take_along_axis(twins, distances.argmin(axis=2), axis=1)
        constraints.ties.setdefault(field, []).append(np.column_stack([numbers.ravel(), twins.ravel()]))
    return np.unique(constraints.ties[fields.displacement][-1][:, 1]), shift
