"""Where a field that is linear in each cell needs several nodes at one corner. Each function is collective."""

from typing import Any

import numpy as np
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import Index

PLACES = 8  # more than a cell has corners or facets; a (cell, corner) or a (cell, facet) has the key cell × PLACES + it


def keys_of(rows: Index) -> Index:
    return rows[..., 0] * PLACES + rows[..., 1]


def _corners(mesh: Mesh) -> Index:
    cell = mesh.reference_cell
    return mesh.whole().cells[:, cell.from_gmsh[: cell.corner_count]]


def _same_corners(corners: Index, first: Index, second: Index) -> Index:
    """For each corner of the `first` cells, that of the `second` cell at the same place, or -1."""
    is_same = corners[first][:, :, None] == corners[second][:, None, :]
    return np.where(is_same.any(axis=2), is_same.argmax(axis=2), -1)


def beyond(mesh: Mesh, sides: Index) -> tuple[Index, Index]:
    """The cell beyond each side, or -1; and for each corner of the side's own cell, that cell's corner there, or -1."""

    def find() -> tuple[Index, Index]:
        pairs = mesh.inner_facets.reshape(-1, 2, 2)
        other = np.full(len(mesh.region_of) * PLACES, -1)
        other[keys_of(pairs)] = pairs[:, ::-1, 0]
        cells = other[keys_of(sides)]
        return cells, np.where(cells[:, None] >= 0, _same_corners(_corners(mesh), sides[:, 0], cells), -1)

    return parallel.on_root(mesh.comm, find)


def _sectors(corners: Index, is_split: Any, links: Index) -> tuple[Index, Index]:
    """The (cell, corner) rows where `is_split`, and a number that those share which the `links` between cells join."""
    from scipy.sparse.csgraph import connected_components  # slow to load

    rows = np.argwhere(is_split)
    number = np.full(corners.shape, -1)
    number[is_split] = np.arange(len(rows))
    links = links[is_split[links[:, 0]].any(axis=1)]
    same = _same_corners(corners, *links.T)
    link, corner = np.nonzero((same >= 0) & is_split[links[:, 0]])
    ends = number[links[link, 0], corner], number[links[link, 1], same[link, corner]]
    graph = sparse.coo_array((np.ones(len(link)), ends), shape=(len(rows), len(rows)))
    return rows, connected_components(graph, directed=False)[1]


def corner_copies(mesh: Mesh, labels: Index, cut_sides: Index) -> Index:
    """Rows (key of a cell's corner, which copy of the node it takes, how many there are), in the order of the keys.

    The field lives in the regions whose `labels` are not negative. It is continuous between cells of one label, except
    across the `cut_sides`. Corners with one copy are left out.
    """

    def find() -> Index:
        pairs, label_of = mesh.inner_facets, labels[mesh.region_of]
        pairs = pairs[np.all(label_of[pairs[:, [0, 2]]] >= 0, axis=1)]
        is_cut = (label_of[pairs[:, 0]] != label_of[pairs[:, 2]]) | np.isin(keys_of(pairs), keys_of(cut_sides))
        if not is_cut.any():
            return np.empty((0, 3), dtype=np.int64)
        corners = _corners(mesh)
        is_on_cut = np.isin(corners, corners[pairs[is_cut, :1], mesh.reference_cell.facets[pairs[is_cut, 1]]])
        rows, sectors = _sectors(corners, is_on_cut & (label_of[:, None] >= 0), pairs[~is_cut][:, [0, 2]])
        # The sectors around a node are its copies.
        node_of_sector = corners[tuple(rows[np.unique(sectors, return_index=True)[1]].T)]
        order = np.argsort(node_of_sector, kind="stable")
        copy_of_sector = np.empty(len(order), dtype=np.int64)
        copy_of_sector[order] = np.arange(len(order)) - np.searchsorted(node_of_sector[order], node_of_sector[order])
        copies = np.zeros(corners.shape, dtype=np.int64)
        copies[tuple(rows.T)] = copy_of_sector[sectors]
        counts = np.bincount(node_of_sector, minlength=corners.max() + 1)[corners]
        return np.column_stack([keys_of(np.argwhere(counts > 1)), copies[counts > 1], counts[counts > 1]])

    return parallel.on_root(mesh.comm, find)
