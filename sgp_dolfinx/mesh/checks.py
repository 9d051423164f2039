"""Faults of a mesh that would otherwise give a wrong answer or none."""

import basix
import numpy as np

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.topology import (
    ReferenceCell,
    lagrange,
    number_connected,
    number_sets,
    reference_cell,
    shape_values,
)

# Over a facet's size. Two meshes of one curved border leave gaps and overlaps. Seen from outside, an overlap is like
# a thin wall, so only the gaps count.
WIDEST_GAP, WIDEST_OVERLAP = 0.02, 1e-6
NEIGHBOURS = 8


def position(points: Array) -> str:
    """The centre of some points, for a message."""
    return "(" + ", ".join(f"{x:.4g}" for x in points.mean(axis=0)) + ")"


def _check_rows(rows: Index, count: int, what: str) -> None:
    if not np.issubdtype(rows.dtype, np.integer) or (rows.size and not 0 <= rows.min() <= rows.max() < count):
        raise InputError(f"{what} that the mesh does not have")


def check_numbering(arrays: MeshArrays) -> None:
    """DOLFINx trusts what it is given, and writes beyond its arrays if a cell repeats a node."""
    cell, points, cells = reference_cell(arrays.cell_type), arrays.points, arrays.cells
    if not len(cells) or cells.shape[1:] != cell.from_gmsh.shape or points.shape[1:] != (cell.dim,):
        raise InputError(f"the mesh needs cells of {len(cell.from_gmsh)} nodes, each with {cell.dim} coordinates")
    _check_rows(cells, len(points), "a cell names a node")
    for name, nodes in (*arrays.boundaries.items(), *arrays.pins.items()):
        _check_rows(nodes, len(points), f"the group '{name}' names a node")
    for name, rows in (*arrays.regions.items(), *arrays.cell_sets.items()):
        _check_rows(rows, len(cells), f"the group '{name}' names a cell")
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is not finite")
    if (repeating := np.flatnonzero(np.any(np.diff(np.sort(cells, axis=1), axis=1) == 0, axis=1))).size:
        raise InputError(f"the cell at {position(points[cells[repeating[0]]])} repeats a node")
    corners = cells[:, : cell.corner_count]
    numbers = number_sets(corners)
    if (copies := np.flatnonzero(np.bincount(numbers)[numbers] > 1)).size:
        raise InputError(f"the cell at {position(points[cells[copies[0]]])} is in the mesh twice")
    is_corner = np.bincount(corners.ravel(), minlength=len(points)) > 0
    middles = cells[:, cell.corner_count :]
    if (hanging := middles[is_corner[middles]]).size:
        raise InputError(
            f"the node at {position(points[hanging[:1]])} is a corner of one cell and a middle node of another; "
            "hanging nodes are not supported"
        )


def check_shared_facets(arrays: MeshArrays, pairs: Index) -> None:
    """A facet has at most two cells. Since they are joined by its corners alone, they must agree on its shape."""
    cell = reference_cell(arrays.cell_type)
    nodes = arrays.cells[:, cell.from_gmsh]
    of_facets = np.array(lagrange(cell.shape, cell.degree).entity_closure_dofs[cell.dim - 1])
    first, second = (nodes[sides[:, :1], of_facets[sides[:, 1]]] for sides in (pairs[:, :2], pairs[:, 2:]))
    # The pairs of one facet follow each other.
    if (crowded := np.flatnonzero(np.all(pairs[1:, :2] == pairs[:-1, 2:], axis=1))).size:
        raise InputError(f"the facet at {position(arrays.points[first[crowded[0]]])} belongs to more than two cells")
    differ = np.any(np.sort(first, axis=1) != np.sort(second, axis=1), axis=1)
    first, second = arrays.points[first[differ]], arrays.points[second[differ]]
    gaps = np.abs(first.sum(axis=1) - second.sum(axis=1)).max(axis=1)
    if (apart := np.flatnonzero(gaps > 1e-3 * np.ptp(first, axis=1).max(axis=1))).size:
        raise InputError(
            f"two cells share the corners of the facet at {position(first[apart[0]])}, but not its middle nodes"
        )


def check_regions(nodes: Array, regions: dict[str, Index]) -> None:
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


def check_shapes(nodes: Array, element: basix.finite_element.FiniteElement) -> Array:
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


def check_neighbours(nodes: Array, signs: Array, cell: ReferenceCell, pairs: Index) -> None:
    """Cells must form one body, and neighbours lie on opposite sides of their facet.

    A row of `pairs` is (cell, local facet, cell, local facet). Whole surfaces may run clockwise or
    anticlockwise, so a cell is inverted only if it folds over a neighbour.
    """
    facets, corners = cell.facets, basix.geometry(cell.shape)

    def normals(vertices: Array) -> Array:
        edges = vertices[:, 1:3] - vertices[:, :1]
        return np.cross(edges[:, 0], edges[:, 1]) if cell.dim == 3 else edges[:, 0, ::-1] * [1, -1]

    outward = np.sign(np.sum(normals(corners[facets]) * (corners[facets[:, 0]] - corners.mean(axis=0)), axis=1))
    first, second = (
        normals(nodes[rows[:, None], facets[facet]]) * (signs[rows] * outward[facet])[:, None]
        for rows, facet in (pairs[:, :2].T, pairs[:, 2:].T)
    )
    if (folded := pairs[np.sum(first * second, axis=1) > 0][:, [0, 2]]).size:
        worst = np.bincount(folded.ravel()).argmax()
        raise InputError(f"the cell at {position(nodes[worst])} is inverted: it folds over its neighbour")

    body = number_connected(len(nodes), pairs[:, 0], pairs[:, 2])
    if (count := body.max() + 1) > 1:
        raise InputError(
            f"the mesh falls into {count} unconnected parts, one at {position(nodes[body.argmax()])}; "
            "regions that touch must share their nodes (gmsh: Coherence or BooleanFragments; Abaqus: Merge)"
        )


def outer_sides(arrays: MeshArrays, pairs: Index) -> Index:
    """Rows (cell, local facet)."""
    is_outer = np.ones((len(arrays.cells), len(reference_cell(arrays.cell_type).facets)), dtype=bool)
    is_outer[tuple(pairs.reshape(-1, 2).T)] = False
    return np.argwhere(is_outer)


def slit_warnings(arrays: MeshArrays, pairs: Index) -> list[str]:
    """Of outer facets that lie against each other: a crack, or nodes that should have been merged."""
    from scipy.spatial import KDTree

    cell, (cells, facets) = reference_cell(arrays.cell_type), outer_sides(arrays, pairs).T
    nodes = arrays.points[arrays.cells[cells][:, cell.from_gmsh]]
    middles = cell.sites[cell.facets].mean(axis=1)
    weights = shape_values(lagrange(cell.shape, cell.degree), middles)[facets]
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
    place = position(centres[touching[:1]])
    return [
        f"the mesh has a slit: outer facets lie against each other, the first at {place}, "
        "and no force crosses there. Unless a crack is meant, merge the nodes (gmsh: Coherence or BooleanFragments)"
    ]
