"""The nodes of a linear field that is continuous except across cuts, where each side has its own."""

from typing import Any

import dolfinx.cpp
import numpy as np
from dolfinx import fem, graph, la
from numpy.typing import NDArray

from sgp_dolfinx.mesh.cuts import PLACES, corner_copies
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import Index

Cells = NDArray[np.int32]


def summed_over_ranks(index_map: Any, values: NDArray[np.float64]) -> NDArray[np.float64]:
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
        return dolfinx.cpp.common.IndexMap(comm, size, ghosts, np.repeat(plain.owners, counts[owned:]), 1202)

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
        domain, cpp = self._mesh.dolfinx_mesh, dolfinx.cpp.fem
        compiled = fem.element.finiteelement(domain.topology.cell_type, element, np.float64)._cpp_object
        nodes = graph.adjacencylist(self.cell_nodes if cell_nodes is None else cell_nodes)._cpp_object
        layout, width = cpp.create_element_dof_layout(compiled, []), element.block_size
        dofmap = cpp.DofMap(layout, self.index_map, width, nodes, width)
        return fem.FunctionSpace(domain, element, cpp.FunctionSpace_float64(domain._cpp_object, compiled, dofmap))
