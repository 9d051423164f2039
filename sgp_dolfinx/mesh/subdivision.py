"""Nested refinement of `MeshArrays`, with no hanging node.

Each child takes its shape from its parent's map, so the body keeps its shape.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.formats.contents import Lookup
from sgp_dolfinx.mesh.topology import (
    ReferenceCell,
    going_round,
    number_connected,
    number_corners,
    number_sets,
    number_sites,
    pin_sites,
    reference_cell,
)


@dataclass(frozen=True)
class Children:
    """The cells after one cut, in the order and with the orientation of their parents. An uncut cell has one child."""

    parents: Index  # (children,): the row of each child's parent
    corners: Index  # (children, corners): the site of the parent, in `ReferenceCell.sites`, at each corner


def cut_sheets(cell: ReferenceCell, sites: Index, marked: Mask) -> Children:
    """Halve quadrilaterals or hexahedra. A child's reference directions are those of its parent.

    `sites` comes from `number_sites`. `marked[c, k]` asks to halve cell c along its reference direction k.
    """
    halved = _spread_along_sheets(cell, sites, marked)
    parents, corners = [], []
    for directions in product((False, True), repeat=cell.dim):
        alike = np.flatnonzero(np.all(halved == directions, axis=1))
        for box in _boxes(cell, directions):
            parents.append(alike)
            corners.append(np.tile(box, (len(alike), 1)))
    return _by_parent(np.concatenate(parents), np.concatenate(corners))


def _spread_along_sheets(cell: ReferenceCell, sites: Index, marked: Mask) -> Mask:
    """Extend the marks to whole sheets: the sets of edges that are linked by being opposite in some cell."""
    edge_vectors = cell.sites[cell.edges[:, 1]] - cell.sites[cell.edges[:, 0]]
    edges_along = np.array([np.flatnonzero(component) for component in edge_vectors.T])  # (dim, parallel edges)
    middles = sites[:, cell.corner_count + edges_along]  # (cells, dim, parallel edges): the site that names each edge
    starts, ends = middles[:, :, :-1].ravel(), middles[:, :, 1:].ravel()
    sheet_of_site = number_connected(int(sites.max()) + 1, starts, ends)
    sheets = sheet_of_site[middles[:, :, 0]]  # (cells, dim)
    return np.isin(sheets, sheets[marked])


def _boxes(cell: ReferenceCell, halved: tuple[bool, ...]) -> list[list[int]]:
    """The sites at the corners of each part of a reference cell that is halved along some directions."""
    site_at = {tuple(point): site for site, point in enumerate(cell.sites)}
    widths = np.where(halved, 0.5, 1.0)
    origins = product(*(np.arange(0, 1, width) for width in widths))
    first_box = cell.sites[: cell.corner_count] * widths
    return [[site_at[tuple(corner)] for corner in first_box + origin] for origin in origins]


def cut_simplices(cell: ReferenceCell, sites: Index, corner_points: Array, marked: Mask) -> Children:
    """Halve all edges of the `marked` triangles or tetrahedra, by DOLFINx's longest-edge method (Plaza and Carey).

    `sites` comes from `number_sites`, and `corner_points` has the shape (cells, corners, dim).
    """
    straight = _straight_copy(cell, sites[:, : cell.corner_count], corner_points)
    row_of_cell = np.array(straight.topology.original_cell_index)  # DOLFINx reorders cells
    straight.topology.create_entities(1)
    straight.topology.create_connectivity(cell.dim, 1)
    edges_of_cell = straight.topology.connectivity(cell.dim, 1).array.reshape(len(sites), -1)
    edges = np.unique(edges_of_cell[marked[row_of_cell]])
    fine, parent_cells, _ = dolfinx.mesh.refine(straight, edges, partitioner=None)

    # DOLFINx lists the parents in the order in which it made the children, before it reordered them.
    parents = row_of_cell[parent_cells[fine.topology.original_cell_index]]
    vertices = fine.geometry.dofmaps[0]  # (children, corners): rows of `fine.geometry.x`
    parent_of_vertex = np.empty(len(fine.geometry.x), dtype=np.int64)  # any one of the cells that hold it
    parent_of_vertex[vertices] = parents[:, None]
    local_site = _nearest_sites(cell, corner_points[parent_of_vertex], fine.geometry.x[:, : cell.dim])
    site_of_vertex = sites[parent_of_vertex, local_site]

    is_at_site = site_of_vertex[vertices][:, :, None] == sites[parents][:, None, :]  # (children, corners, sites)
    return _by_parent(parents, _turned_like_parent(cell, is_at_site.argmax(axis=2)))


def _straight_copy(cell: ReferenceCell, corners: Index, corner_points: Array) -> dolfinx.mesh.Mesh:
    """A serial, first-order DOLFINx mesh. `corners` is numbered without gaps."""
    points = np.empty((corners.max() + 1, cell.dim))
    points[corners] = corner_points
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell.shape.name, 1, shape=(cell.dim,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, corners, domain, points)


def _nearest_sites(cell: ReferenceCell, corner_points: Array, points: Array) -> Index:
    """For each point, the nearest site of the straight cell in the same row of `corner_points`.

    DOLFINx does not say which edge a new vertex halves. But it computes the same mean of two corners as this does, so
    the right site is at no distance, however small or thin the cell.
    """
    site_points = cell.shape_functions(1, cell.sites) @ corner_points  # (points, sites, dim)
    return np.abs(site_points - points[:, None]).max(axis=2).argmin(axis=1)


def _turned_like_parent(cell: ReferenceCell, corners: Index) -> Index:
    """Swap the first two corners of each simplex that has a negative volume in its parent's reference cell."""
    spans = cell.sites[corners[:, 1:]] - cell.sites[corners[:, :1]]
    is_mirrored = np.linalg.det(spans) < 0
    swapped = corners[:, [1, 0, *range(2, cell.corner_count)]]
    return np.where(is_mirrored[:, None], swapped, corners)


def _by_parent(parents: Index, corners: Index) -> Children:
    order = np.argsort(parents, kind="stable")
    return Children(parents[order], corners[order])


def halved(arrays: MeshArrays, times: int = 1) -> MeshArrays:
    """A checked mesh with every edge halved so many times."""
    return subdivided(arrays, np.full((len(arrays.cells), arrays.points.shape[1]), times))


def subdivided(arrays: MeshArrays, levels: Index) -> MeshArrays:
    """A checked mesh with cell c halved `levels[c, k]` times along its reference direction k.

    A simplex has all its edges halved as often as the largest number in its row says. Other cells are cut as far as
    conformity needs.
    """
    while levels.any():
        arrays, parents = _cut_once(arrays, levels > 0)
        levels = np.maximum(levels - 1, 0)[parents]
    return arrays


def _cut_once(arrays: MeshArrays, marked: Mask) -> tuple[MeshArrays, Index]:
    """The finer mesh, and the parent of each of its cells."""
    cell = reference_cell(arrays.cell_type)
    nodes = arrays.cells[:, cell.from_gmsh]  # (cells, nodes): rows of `arrays.points`
    corners = nodes[:, : cell.corner_count]
    sites = number_sites(cell, corners)
    if cell.is_simplex:
        children = cut_simplices(cell, sites, arrays.points[corners], marked.any(axis=1))
    else:
        children = cut_sheets(cell, sites, marked)

    child_corners = sites[children.parents[:, None], children.corners]
    child_nodes = number_corners(child_corners) if cell.degree == 1 else number_sites(cell, child_corners)
    points = _place_nodes(cell, arrays.points[nodes], children, child_nodes)
    by_parent = Lookup(children.parents)
    regions, cell_sets = (
        {name: by_parent.rows(rows) for name, rows in groups.items()} for groups in (arrays.regions, arrays.cell_sets)
    )
    sides = _boundary_sides(cell, corners, arrays.boundaries)
    boundaries = {name: _child_facets(cell, rows, children, by_parent, child_nodes) for name, rows in sides.items()}
    node_at_site = np.full(sites.max() + 1, -1)
    node_at_site[child_corners] = child_nodes[:, : cell.corner_count]
    new_corners = node_at_site[sites]
    pins = {name: _child_pins(*found, new_corners) for name, found in pin_sites(cell, corners, arrays.pins).items()}
    cells = child_nodes[:, np.argsort(cell.from_gmsh)]
    groups: dict[str, Any] = {"regions": regions, "boundaries": boundaries, "pins": pins, "cell_sets": cell_sets}
    return replace(arrays, points=points, cells=cells, script=None, **groups), children.parents


def _child_pins(parents: Index, sites: Index, new_corners: Index) -> Index:
    """`new_corners` gives the child's node at each (parent, site), or -1 if no child has a corner there."""
    first, middle, last = (new_corners[parents, site] for site in sites)
    is_cut = (middle >= 0) & (first != last)
    return np.vstack([np.c_[first, last][~is_cut], np.c_[first, middle][is_cut], np.c_[middle, last][is_cut]])


def _place_nodes(cell: ReferenceCell, parent_points: Array, children: Children, child_nodes: Index) -> Array:
    """The coordinates of the nodes that `child_nodes` numbers. `parent_points` has the shape (cells, nodes, dim)."""
    nodes_from_corners = cell.shape_functions(1, cell.sites[: child_nodes.shape[1]])  # (nodes, corners)
    # Children that lie alike in their parents share the values of the shape functions.
    pattern_of_child = np.ravel_multi_index(tuple(children.corners.T), (len(cell.sites),) * cell.corner_count)
    by_pattern = np.argsort(pattern_of_child, kind="stable")
    pattern_starts = np.flatnonzero(np.diff(pattern_of_child[by_pattern])) + 1
    points = np.empty((child_nodes.max() + 1, cell.dim))
    for alike in np.split(by_pattern, pattern_starts):
        in_parent = nodes_from_corners @ cell.sites[children.corners[alike[0]]]  # (nodes, dim): reference coordinates
        weights = cell.shape_functions(cell.degree, in_parent)  # (child's nodes, parent's nodes)
        points[child_nodes[alike]] = weights @ parent_points[children.parents[alike]]
    return points


def _boundary_sides(cell: ReferenceCell, corners: Index, boundaries: dict[str, Index]) -> dict[str, Index]:
    """For each group, one row (cell, local facet) for each facet. An inner facet gets just one of its two cells."""
    if not boundaries:
        return {}
    named = np.vstack(list(boundaries.values()))  # (facets of all groups, corners of a facet)
    is_named_corner = np.isin(corners, named)
    candidates = np.argwhere(is_named_corner[:, cell.facets].all(axis=2))  # rows (cell, local facet)
    candidate_corners = corners[candidates[:, :1], cell.facets[candidates[:, 1]]]
    numbers = number_sets(np.vstack([candidate_corners, named]))
    _, candidate_of_number = np.unique(numbers[: len(candidates)], return_index=True)

    sides, start = {}, len(candidates)
    for name, facets in boundaries.items():
        in_group = np.unique(numbers[start : start + len(facets)])
        sides[name] = candidates[candidate_of_number[in_group]]
        start += len(facets)
    return sides


def _child_facets(
    cell: ReferenceCell, sides: Index, children: Children, by_parent: Lookup, child_nodes: Index
) -> Index:
    """The corner nodes of the children's facets that lie on `sides`, whose rows are (parent, local facet)."""
    corner_weights = cell.shape_functions(1, cell.sites)  # (sites, corners)
    facets = going_round(cell.facets)
    found = []
    for local_facet, facet_corners in enumerate(facets):
        is_site_on_facet = corner_weights[:, facet_corners].sum(axis=1) == 1
        parents = sides[sides[:, 1] == local_facet, 0]
        near = by_parent.rows(parents)
        is_corner_on_facet = is_site_on_facet[children.corners[near]]  # (near, corners)
        rows, child_facets = np.nonzero(is_corner_on_facet[:, facets].all(axis=2))
        found.append(child_nodes[near[rows, None], facets[child_facets]])
    return np.vstack(found)
