"""Outer facets that lie against each other: a crack, or nodes that should have been merged."""

import numpy as np

from sgp_dolfinx.mesh import checks
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.topology import Index, lagrange, reference_cell

# Over a facet's size. Two meshes of one curved border leave gaps and overlaps. Seen from outside, an overlap is like
# a thin wall, so only the gaps count.
WIDEST_GAP, WIDEST_OVERLAP = 0.02, 1e-6
NEIGHBOURS = 8


def outer_sides(arrays: MeshArrays, pairs: Index) -> Index:
    """Rows (cell, local facet)."""
    is_outer = np.ones((len(arrays.cells), len(reference_cell(arrays.cell_type).facets)), dtype=bool)
    is_outer[tuple(pairs.reshape(-1, 2).T)] = False
    return np.argwhere(is_outer)


def slit_warnings(arrays: MeshArrays, pairs: Index) -> list[str]:
    from scipy.spatial import KDTree

    cell, (cells, facets) = reference_cell(arrays.cell_type), outer_sides(arrays, pairs).T
    nodes = arrays.points[arrays.cells[cells][:, cell.from_gmsh]]
    middles = cell.sites[cell.facets].mean(axis=1)
    weights = lagrange(cell.shape, cell.degree).tabulate(0, middles)[0, facets, :, 0]
    centres = np.einsum("fn,fni->fi", weights, nodes)
    normals = cell.normals(nodes, facets, middles[:, None])[:, 0]
    corners = np.take_along_axis(nodes, cell.facets[facets][..., None], axis=1)
    sizes = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)

    near = KDTree(centres).query(centres, min(NEIGHBOURS, len(centres)))[1]  # by (facet, neighbour)
    offsets = centres[near] - centres[:, None]
    gaps = np.sum(offsets * (normals[:, None] - normals[near]), axis=2) / 2
    is_opposite = np.sum(normals[near] * normals[:, None], axis=2) < -0.9
    is_across = np.linalg.norm(offsets, axis=2) < sizes[near]
    is_close = (gaps > -WIDEST_OVERLAP * sizes[near]) & (gaps < WIDEST_GAP * sizes[near])
    touching = np.flatnonzero(np.any(is_opposite & is_across & is_close, axis=1))
    if not len(touching):
        return []
    place = checks.position(centres[touching[:1]])
    return [
        f"the mesh has a slit: outer facets lie against each other, the first at {place}, "
        "and no force crosses there. Unless a crack is meant, merge the nodes (gmsh: Coherence or BooleanFragments)"
    ]
