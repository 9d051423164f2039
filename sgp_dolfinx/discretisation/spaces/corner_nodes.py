"""The nodes of a linear field that is continuous except across cuts, where each side has its own.

The functions that take a mesh are collective.
"""

from typing import Any

import numpy as np
from dolfinx import fem, la

from sgp_dolfinx import dolfinx_internals, parallel
from sgp_dolfinx.array_types import Array, Cells, Index
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import number_connected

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
    rows = np.argwhere(is_split)
    number = np.full(corners.shape, -1)
    number[is_split] = np.arange(len(rows))
    links = links[is_split[links[:, 0]].any(axis=1)]
    same = _same_corners(corners, *links.T)
    link, corner = np.nonzero((same >= 0) & is_split[links[:, 0]])
    ends = number[links[link, 0], corner], number[links[link, 1], same[link, corner]]
    return rows, number_connected(len(rows), *ends)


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


def summed_over_ranks(index_map: Any, values: Array) -> Array:
    """Values by (node, ...), added up over the ranks that share each node."""
    if index_map.comm.size == 1:
        return values
    vector = la.vector(index_map, int(np.prod(values.shape[1:])))
    vector.array[:] = values.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(values.shape).copy()


class CornerNodes:
    """`labels` and `cut_sides` are as for `corner_copies`. A rank that has a corner of the mesh has all its copies.

    `vertices` is the dofmap of the mesh's plain linear space.
    """

    def __init__(self, mesh: Mesh, vertices: fem.DofMap, labels: Index, cut_sides: Index) -> None:
        self._mesh, self._vertices, plain = mesh, vertices.list, vertices.index_map
        self._table = corner_copies(mesh, labels, cut_sides)
        corners = np.arange(self._vertices.shape[1])
        copies, its_counts = self._look_up(mesh.cell_numbers[:, None], corners)
        counts = np.ones(plain.size_local + plain.num_ghosts, dtype=np.int64)
        counts[self._vertices] = its_counts
        self._first = np.cumsum(counts) - counts  # by vertex: its first copy among this rank's nodes
        self.cell_nodes = (self._first[self._vertices] + copies).astype(np.int32)
        self.index_map = self._index_map(plain, counts) if len(self._table) else plain
        points = np.zeros((len(counts), mesh.dim))
        points[self._vertices] = mesh.nodes_of(np.arange(len(self._vertices), dtype=np.int32))[:, corners]
        self.points = np.repeat(points, counts, axis=0)

    def _look_up(self, cell_numbers: Index, corners: Index) -> tuple[Index, Index]:
        """The copy that each corner takes, and how many there are."""
        keys = cell_numbers * PLACES + corners
        table = np.vstack([self._table, [-1, 0, 1]])  # the last row stands for all corners with one copy
        rows = np.searchsorted(self._table[:, 0], keys)
        found = table[np.where(table[rows, 0] == keys, rows, -1)]
        return found[..., 1], found[..., 2]

    def _index_map(self, plain: Any, counts: Index) -> Any:
        comm, owned = self._mesh.comm, plain.size_local
        size = int(counts[:owned].sum())
        first_numbers = np.zeros(len(counts))
        first_numbers[:owned] = (comm.exscan(size) or 0) + self._first[:owned]
        shifts = summed_over_ranks(plain, first_numbers).astype(np.int64) - self._first
        ghosts = np.repeat(shifts[owned:], counts[owned:]) + np.arange(size, counts.sum())
        return dolfinx_internals.index_map(comm, size, ghosts, np.repeat(plain.owners, counts[owned:]))

    def seen_from(self, cells: Cells, other_cells: Index, other_corners: Index) -> Cells:
        """As `cell_nodes`, but these cells take the nodes of the cell beyond one of their facets."""
        cell_nodes = self.cell_nodes.copy()
        copies = np.where(other_corners >= 0, self._look_up(other_cells[:, None], other_corners)[0], 0)
        beyond = self._first[self._vertices[cells]] + copies
        # A corner off the facet does not count there. It takes a node that has an unknown.
        on_facet = np.take_along_axis(beyond, other_corners.argmax(axis=1)[:, None], axis=1)
        cell_nodes[cells] = np.where(other_corners >= 0, beyond, on_facet)
        return cell_nodes

    def space(self, element: Any, cell_nodes: Cells | None = None) -> fem.FunctionSpace:
        cell_nodes = self.cell_nodes if cell_nodes is None else cell_nodes
        return dolfinx_internals.function_space(self._mesh.dolfinx_mesh, element, self.index_map, cell_nodes)
