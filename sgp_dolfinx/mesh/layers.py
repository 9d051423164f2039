"""Thin layers of curved tetrahedra on a sphere.

The mesh is made around a larger sphere. The particle then shrinks, and its surface triangles are drawn
out along the radius into prisms, each cut into three tetrahedra. All nodes of a prism lie on the rays
through its triangle's six nodes, so a cell stays valid however thin it is. Near a periodic face that cuts
the sphere, the rays lean so as to stay in that face.
"""

from dataclasses import replace
from math import ceil, log

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.spheres import Array

# gmsh's 10-node tetrahedron: the ends of the edges that hold nodes 4 to 9, and the corners of its faces.
EDGES = np.array([(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)])
FACES = np.array([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)])
# (corner of the triangle, level) of each tetrahedron. With corners in rising order, neighbours agree.
_CUTS = np.array([[(0, 0), (1, 0), (2, 0), (2, 1)], [(0, 0), (1, 0), (1, 1), (2, 1)], [(0, 0), (0, 1), (1, 1), (2, 1)]])
_MIRRORED = [1, 0, 2, 3, 4, 6, 5, 9, 8, 7]  # the same cell with the other orientation


def layer_depths(first: float, shell: float, refinement: float) -> Array:
    """From 0 to `shell`, growing about threefold."""
    first = min(first, shell / 2)
    return np.r_[0, np.geomspace(first, shell, 1 + max(1, ceil(log(shell / first) / log(1 + 2 / refinement))))]


def _inward(points: Array, center: Array, inner: float, outer: float, period: Array | None) -> Array:
    """A smooth displacement of the ball of radius `outer` onto that of radius `inner`, along any face that cuts it."""
    offset = points - center
    if period is None:
        return (inner / outer - 1) * offset
    offset -= period * np.round(offset / period)
    face = period * np.round(center / period) - center
    ray = offset * np.where(np.abs(face) < inner, np.tanh(2 * np.abs(offset - face) / outer), 1)
    # On the surface, the step solves |offset − step·ray| = inner. The last term of b keeps it bounded inside.
    a, c = np.sum(ray**2, axis=1), outer**2 - inner**2
    b = np.sum(ray * offset, axis=1) + outer**2 - np.sum(offset**2, axis=1)
    return -(c / (b + np.sqrt(np.maximum(b**2 - a * c, 0))))[:, None] * ray


def add_layers(
    mesh: MeshArrays,
    triangles: NDArray[np.int64],
    particle: str,
    center: Array,
    radii: Array,
    period: Array | None,
    ranks: NDArray[np.int64],
) -> MeshArrays:
    """Fill the matrix from radii[0] to radii[-1], where its `triangles` now lie.

    `period` is the size of a periodic box. `ranks` orders the nodes, and is equal for periodic twins.
    """
    triangles, count = np.take_along_axis(triangles, ranks[triangles].argsort(axis=1), axis=1), len(mesh.points)
    near = mesh.cells[np.isin(mesh.cells[:, :4], triangles).sum(axis=1) >= 2]
    keys = (np.sort(near[:, EDGES], axis=2) @ (count, 1)).ravel()
    order = np.argsort(keys)

    def between(a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.int64]:
        found = np.searchsorted(keys, np.minimum(a, b) * count + np.maximum(a, b), sorter=order)
        return np.where(a == b, a, near[:, 4:].ravel()[order[np.minimum(found, len(keys) - 1)]])

    # Each node of each tetrahedron of one layer: its ray, and its height in half layers.
    corners, levels = triangles[:, _CUTS[..., 0]], _CUTS[..., 1]
    rays = np.concatenate([corners, between(corners[..., EDGES[:, 0]], corners[..., EDGES[:, 1]])], axis=2)
    heights = np.concatenate([2 * levels, levels[:, EDGES].sum(axis=2)], axis=1)
    surface, ray = np.unique(rays, return_inverse=True)
    halves = np.interp(np.arange(2 * len(radii) - 2) / 2, np.arange(len(radii)), radii)
    numbers = np.vstack([count + np.arange(len(halves) * len(surface)).reshape(len(halves), -1), surface])
    shift = _inward(mesh.points[surface], center, radii[0], radii[-1], period)
    new_points = mesh.points[surface] + ((radii[-1] - halves) / (radii[-1] - radii[0]))[:, None, None] * shift
    new_cells = np.vstack(
        [numbers[heights + 2 * layer, ray.reshape(rays.shape)].reshape(-1, 10) for layer in range(len(radii) - 1)]
    )

    points = np.vstack([mesh.points, new_points.reshape(-1, 3)])
    mirrored = np.linalg.det(points[new_cells[:, 1:4]] - points[new_cells[:, :1]]) < 0
    cells = np.vstack([mesh.cells, np.where(mirrored[:, None], new_cells[:, _MIRRORED], new_cells)])
    if particle in mesh.regions:
        rows, renumbered = mesh.regions[particle], np.arange(count)
        inside = np.setdiff1d(cells[rows], surface)
        points[inside] += _inward(points[inside], center, radii[0], radii[-1], period)
        renumbered[surface] = numbers[0]
        cells[rows] = renumbered[cells[rows]]
    regions = mesh.regions | {"matrix": np.r_[mesh.regions["matrix"], len(mesh.cells) + np.arange(len(new_cells))]}
    return replace(mesh, points=points, cells=cells, regions=regions)
