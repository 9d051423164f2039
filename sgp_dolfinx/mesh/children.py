"""How to cut cells once, so that the marked ones are halved and no node hangs."""

from dataclasses import dataclass
from itertools import product

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sgp_dolfinx.mesh.topology import Index, ReferenceCell


@dataclass(frozen=True)
class Children:
    """The cells after one cut, in the order and with the orientation of their parents. An uncut cell has one child."""

    parents: Index  # (children,): the row of each child's parent
    corners: Index  # (children, corners): the site of the parent, in `ReferenceCell.sites`, at each corner


def cut_sheets(cell: ReferenceCell, sites: Index, marked: NDArray[np.bool_]) -> Children:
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


def _spread_along_sheets(cell: ReferenceCell, sites: Index, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Extend the marks to whole sheets: the sets of edges that are linked by being opposite in some cell."""
    edge_vectors = cell.sites[cell.edges[:, 1]] - cell.sites[cell.edges[:, 0]]
    edges_along = np.array([np.flatnonzero(component) for component in edge_vectors.T])  # (dim, parallel edges)
    middles = sites[:, cell.corner_count + edges_along]  # (cells, dim, parallel edges): the site that names each edge
    starts, ends = middles[:, :, :-1].ravel(), middles[:, :, 1:].ravel()
    site_count = sites.max() + 1
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(site_count, site_count))
    _, sheet_of_site = connected_components(links, directed=False)
    sheets = sheet_of_site[middles[:, :, 0]]  # (cells, dim)
    return np.isin(sheets, sheets[marked])


def _boxes(cell: ReferenceCell, halved: tuple[bool, ...]) -> list[list[int]]:
    """The sites at the corners of each part of a reference cell that is halved along some directions."""
    site_at = {tuple(point): site for site, point in enumerate(cell.sites)}
    widths = np.where(halved, 0.5, 1.0)
    origins = product(*(np.arange(0, 1, width) for width in widths))
    first_box = cell.sites[: cell.corner_count] * widths
    return [[site_at[tuple(corner)] for corner in first_box + origin] for origin in origins]


def cut_simplices(
    cell: ReferenceCell, sites: Index, corner_points: NDArray[np.float64], marked: NDArray[np.bool_]
) -> Children:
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


def _straight_copy(cell: ReferenceCell, corners: Index, corner_points: NDArray[np.float64]) -> dolfinx.mesh.Mesh:
    """A serial, first-order DOLFINx mesh. `corners` is numbered without gaps."""
    points = np.empty((corners.max() + 1, cell.dim))
    points[corners] = corner_points
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell.shape.name, 1, shape=(cell.dim,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, corners, domain, points)


def _nearest_sites(cell: ReferenceCell, corner_points: NDArray[np.float64], points: NDArray[np.float64]) -> Index:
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
