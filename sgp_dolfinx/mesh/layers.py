"""Thin layers of curved tetrahedra on a sphere.

The mesh is made around a larger sphere. The particle then shrinks, and its surface triangles are drawn
out along the radius into prisms, each cut into three tetrahedra. All nodes of a prism lie on the rays
through its triangle's six nodes, so a cell stays valid however thin it is.
"""

from dataclasses import replace
from math import ceil, log

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.spheres import Array

# gmsh's 10-node tetrahedron: the ends of the edges that hold nodes 4 to 9, and the corners of its faces.
_EDGES = np.array([(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)])
FACES = np.array([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)])
# (corner of the triangle, level) of each tetrahedron. With corners in rising order, neighbours agree.
_CUTS = np.array([[(0, 0), (1, 0), (2, 0), (2, 1)], [(0, 0), (1, 0), (1, 1), (2, 1)], [(0, 0), (0, 1), (1, 1), (2, 1)]])


def layer_depths(first: float, shell: float, refinement: float) -> Array:
    """From 0 to `shell`, growing about threefold."""
    first = min(first, shell / 2)
    return np.r_[0, np.geomspace(first, shell, 1 + max(1, ceil(log(shell / first) / log(1 + 2 / refinement))))]


def add_layers(
    mesh: MeshArrays, triangles: NDArray[np.int64], particle: str, center: Array, radii: Array
) -> MeshArrays:
    """Fill the matrix from radii[0] to radii[-1], where its `triangles` now lie."""
    triangles, count = np.sort(triangles, axis=1), len(mesh.points)
    near = mesh.cells[np.isin(mesh.cells[:, :4], triangles).sum(axis=1) >= 2]
    keys = (np.sort(near[:, _EDGES], axis=2) @ (count, 1)).ravel()
    order = np.argsort(keys)

    def between(a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.int64]:
        found = np.searchsorted(keys, np.minimum(a, b) * count + np.maximum(a, b), sorter=order)
        return np.where(a == b, a, near[:, 4:].ravel()[order[np.minimum(found, len(keys) - 1)]])

    # Each node of each tetrahedron of one layer: its ray, and its height in half layers.
    corners, levels = triangles[:, _CUTS[..., 0]], _CUTS[..., 1]
    rays = np.concatenate([corners, between(corners[..., _EDGES[:, 0]], corners[..., _EDGES[:, 1]])], axis=2)
    heights = np.concatenate([2 * levels, levels[:, _EDGES].sum(axis=2)], axis=1)
    surface, ray = np.unique(rays, return_inverse=True)
    halves = np.interp(np.arange(2 * len(radii) - 2) / 2, np.arange(len(radii)), radii)
    numbers = np.vstack([count + np.arange(len(halves) * len(surface)).reshape(len(halves), -1), surface])
    new_points = center + (halves / radii[-1])[:, None, None] * (mesh.points[surface] - center)
    new_cells = np.vstack(
        [numbers[heights + 2 * layer, ray.reshape(rays.shape)].reshape(-1, 10) for layer in range(len(radii) - 1)]
    )

    points, cells = np.vstack([mesh.points, new_points.reshape(-1, 3)]), np.vstack([mesh.cells, new_cells])
    if particle in mesh.regions:
        rows, renumbered = mesh.regions[particle], np.arange(count)
        inside = np.setdiff1d(cells[rows], surface)
        points[inside] = center + radii[0] / radii[-1] * (points[inside] - center)
        renumbered[surface] = numbers[0]
        cells[rows] = renumbered[cells[rows]]
    regions = mesh.regions | {"matrix": np.r_[mesh.regions["matrix"], len(mesh.cells) + np.arange(len(new_cells))]}
    return replace(mesh, points=points, cells=cells, regions=regions)
