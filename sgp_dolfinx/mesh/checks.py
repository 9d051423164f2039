"""Faults of a mesh that would otherwise give a wrong answer or none."""

import basix
import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError


def position(points: NDArray[np.float64]) -> str:
    """The centre of some points, for a message."""
    return "(" + ", ".join(f"{x:.4g}" for x in points.mean(axis=0)) + ")"


def check_regions(nodes: NDArray[np.float64], regions: dict[str, NDArray[np.int64]]) -> None:
    """Each cell, with coordinates `nodes[cell]`, must be in exactly one region."""
    count = np.zeros(len(nodes), dtype=int)
    for cells in regions.values():
        count[cells] += 1
    if (untagged := np.flatnonzero(count == 0)).size:
        raise InputError(
            f"{untagged.size} untagged cells are in no region, the first at {position(nodes[untagged[0]])}"
        )
    if (repeated := np.flatnonzero(count > 1)).size:
        names = " and ".join(f"'{name}'" for name, cells in regions.items() if repeated[0] in cells)
        raise InputError(f"the cell at {position(nodes[repeated[0]])} is in more than one group: {names}")


def check_shapes(nodes: NDArray[np.float64], element: basix.finite_element.FiniteElement) -> NDArray[np.float64]:
    """No cell's Jacobian may vanish or change sign. Returns each cell's sign."""
    inside = basix.make_quadrature(element.cell_type, 4)[0]
    corners = basix.geometry(element.cell_type)
    # Just inside the corners: a corner of 180°, or a quarter-point one, is singular but sound.
    points = np.vstack([inside, corners + 0.02 * (corners.mean(axis=0) - corners)])
    slopes = element.tabulate(1, points)[1:, :, :, 0]
    signs = np.empty(len(nodes))
    for start in range(0, len(nodes), 20_000):
        part = nodes[start : start + 20_000]
        determinant = np.linalg.det(np.einsum("kpn,cni->cpik", slopes, part - part[:, :1], optimize=True))
        sign = np.sign(determinant.sum(axis=1))
        scale = np.ptp(part, axis=1).max(axis=1) ** nodes.shape[2]
        if (bad := np.flatnonzero(~((determinant * sign[:, None]).min(axis=1) > 1e-14 * scale))).size:
            raise InputError(f"the cell at {position(part[bad[0]])} is inverted or has no volume")
        signs[start : start + 20_000] = sign
    return signs


def check_neighbours(
    nodes: NDArray[np.float64],
    signs: NDArray[np.float64],
    cell_type: basix.CellType,
    pairs: NDArray[np.int64],
) -> None:
    """Cells must form one body, and neighbours lie on opposite sides of their facet.

    A row of `pairs` is (cell, local facet, cell, local facet). Whole surfaces may run clockwise or
    anticlockwise, so a cell is inverted only if it folds over a neighbour.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    dim = nodes.shape[2]
    facets = np.array(basix.topology(cell_type)[dim - 1])
    corners = basix.geometry(cell_type)

    def normals(vertices: NDArray[np.float64]) -> NDArray[np.float64]:
        edges = vertices[:, 1:3] - vertices[:, :1]
        return np.cross(edges[:, 0], edges[:, 1]) if dim == 3 else edges[:, 0, ::-1] * [1, -1]

    outward = np.sign(np.sum(normals(corners[facets]) * (corners[facets[:, 0]] - corners.mean(axis=0)), axis=1))
    first, second = (
        normals(nodes[cell[:, None], facets[facet]]) * (signs[cell] * outward[facet])[:, None]
        for cell, facet in (pairs[:, :2].T, pairs[:, 2:].T)
    )
    if (folded := pairs[np.sum(first * second, axis=1) > 0][:, [0, 2]]).size:
        cell = np.bincount(folded.ravel()).argmax()
        raise InputError(f"the cell at {position(nodes[cell])} is inverted: it folds over its neighbour")

    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 2])), shape=(len(nodes),) * 2)
    count, body = connected_components(graph, directed=False)
    if count > 1:
        raise InputError(
            f"the mesh falls into {count} unconnected parts, one at {position(nodes[body.argmax()])}; "
            "regions that touch must share their nodes (gmsh: Coherence or BooleanFragments; Abaqus: Merge)"
        )
