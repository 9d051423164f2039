"""The quality of a box's curved tetrahedra, and the repair of distorted ones."""

from dataclasses import replace
from itertools import product

import numpy as np

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.case import spheres
from sgp_dolfinx.cell.mesh.layers import EDGES
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays

_DISTORTED = 0.1  # of `quality`
_RARE = 5e-5  # of the cells


def periodic_twins(points: Array, size: Array) -> Index:
    """For each node, its periodic image on the lower faces: itself, unless it lies on an upper one."""
    from scipy.spatial import KDTree

    miss, twins = KDTree(points).query(np.where(points > size - 1e-7, 0, points))
    if miss.max() > 1e-6:
        raise InputError("nodes on opposite faces do not match")
    return twins


def _slopes() -> Array:
    """Gradients of the ten shape functions, by (point, node, direction), on a lattice that holds the nodes."""
    at = np.array([p for p in product(range(7), repeat=4) if sum(p) == 6])[..., None] / 6
    linear, (a, b) = np.vstack([-np.ones(3), np.eye(3)]), EDGES.T
    return np.hstack([(4 * at - 1) * linear, 4 * (at[:, a] * linear[b] + at[:, b] * linear[a])])


def _tangents(nodes: Array, slopes: Array) -> Array:
    return np.einsum("pnk,cni->kcpi", slopes, nodes - nodes[:, :1], optimize=True)


def quality(mesh: MeshArrays) -> Array:
    """Each cell's least Jacobian over its greatest: 1 if straight, negative if inverted."""
    parts, slopes = [], _slopes()
    for cells in np.array_split(mesh.cells, 1 + len(mesh.cells) // 2000):
        u, v, w = _tangents(mesh.points[cells], slopes)
        jacobian = np.sum(np.cross(u, v) * w, axis=2)
        parts.append(jacobian.min(axis=1) / np.abs(jacobian).max(axis=1))
    return np.concatenate(parts)


def _on_spheres(points: Array, size: Array, centers: Array, radii: Array, periodic: bool) -> Mask:
    return np.any(np.abs(spheres.distances(size, points, centers, periodic) - radii) <= 1e-7, axis=1)


def untangled(mesh: MeshArrays, size: Array, centers: Array, radii: Array, periodic: bool) -> MeshArrays:
    """Move the nodes of distorted cells, but not those on a sphere, nor off a face, nor away from their twins.

    A cell that fills a dent in a sphere has all nodes but one on it, and cannot be mended so. A small mesh is better
    made again. A large one always has a few dents, so there the nodes on their edges may leave the sphere.
    gmsh's own high-order optimiser parts the twins, and aborts the process where it fails.
    """
    from scipy.optimize import minimize

    twins = periodic_twins(mesh.points, size) if periodic else np.arange(len(mesh.points))
    distorted = mesh.cells[quality(mesh) < _DISTORTED]
    is_on = _on_spheres(mesh.points[distorted.ravel()], size, centers, radii, periodic).reshape(distorted.shape)
    if len(dents := np.flatnonzero(is_on.sum(axis=1) == 9)) < _RARE * len(mesh.cells):
        is_on[dents, 4:] = False
    moved = np.unique(twins[distorted[~is_on]])
    if not len(moved):
        return mesh
    slot = np.where(np.isin(twins, moved), np.searchsorted(moved, twins), len(moved))  # the last slot stays still
    cells = mesh.cells[np.any(slot[mesh.cells] < len(moved), axis=1)]
    nodes, slots, slopes = mesh.points[cells], slot[cells], _slopes()
    straight = np.abs(np.linalg.det(nodes[:, 1:4] - nodes[:, :1]))[:, None]
    reach = np.full(len(moved) + 1, np.inf)
    np.minimum.at(reach, slots, np.cbrt(straight))
    free = np.vstack([np.minimum(mesh.points[moved], size - mesh.points[moved]) > 1e-7, np.zeros(3)])
    scale = 0.1 * reach[:, None] * free

    def shortfall(steps: Array) -> tuple[float, Array]:
        u, v, w = _tangents(nodes + (scale * steps.reshape(-1, 3))[slots], slopes)
        cofactors = np.array([np.cross(v, w), np.cross(w, u), np.cross(u, v)]) / straight[..., None]
        lack = np.minimum(np.sum(cofactors[0] * u, axis=2) - 0.4, 0)
        gradient = np.zeros_like(scale)
        np.add.at(gradient, slots, np.einsum("kcpi,pnk->cni", 2 * lack[..., None] * cofactors, slopes, optimize=True))
        return np.sum(lack**2) + 1e-4 * steps @ steps, (scale * gradient).ravel() + 2e-4 * steps

    best = minimize(shortfall, np.zeros(scale.size), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return replace(mesh, points=mesh.points + (scale * best.x.reshape(-1, 3))[slot])
