"""Which facets, edges and corners of a mesh a set of nodes stands for, and whether a group lies on the mesh at all."""

from functools import cached_property

import basix
import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.formats.contents import Index
from sgp_dolfinx.mesh.topology import number_sets, reference_cell, rows_among

Mask = NDArray[np.bool_]


class Skeleton:
    """The facets and edges of some cells, each once, as its corners and then any nodes in the middles of its edges."""

    def __init__(self, cells: Index, cell_type: int, node_count: int) -> None:
        self._cell, self._node_count = reference_cell(cell_type), node_count
        self._nodes = cells[:, self._cell.from_gmsh]
        self.is_corner = self._mask(self._nodes[:, : self._cell.corner_count])

    def _mask(self, nodes: Index) -> Mask:
        return np.bincount(nodes.ravel(), minlength=self._node_count) > 0

    def _entities(self, dim: int) -> tuple[Index, Index]:
        """And the number of cells around each."""
        cell = self._cell
        around = basix.cell.sub_entity_connectivity(cell.shape)[dim]  # by entity and dimension: what touches it
        corners = np.array(basix.topology(cell.shape)[dim])
        middles = cell.corner_count + np.array([entity[1] for entity in around])
        columns = np.hstack([corners, middles]) if cell.degree == 2 else corners
        nodes = self._nodes[:, columns].reshape(-1, columns.shape[1])
        _, first, counts = np.unique(number_sets(nodes[:, : corners.shape[1]]), return_index=True, return_counts=True)
        return nodes[first], counts

    @cached_property
    def _facets(self) -> tuple[Index, Index]:
        return self._entities(self._cell.dim - 1)

    @cached_property
    def _edges(self) -> Index:
        return self._entities(1)[0]

    def has_facets(self, corners: Index) -> bool:
        width = self._cell.facets.shape[1]
        return corners.shape[1] == width and bool(np.all(rows_among(corners, self._facets[0][:, :width]) >= 0))

    def has_pins(self, ends: Index) -> bool:
        edges = ends[ends[:, 0] != ends[:, 1]]
        if not self.is_corner[ends].all():
            return False
        return not len(edges) or bool(np.all(rows_among(edges, self._edges[:, :2]) >= 0))

    def facets_and_pins(self, node_set: Index) -> tuple[Index, Index]:
        """The outer facets whose nodes are all in the set. Inner facets, edges and corners take up what those leave."""
        in_set, cell = self._mask(node_set), self._cell
        left = in_set & self._mask(self._nodes)
        if not left.any():
            raise InputError("none of its nodes belongs to a cell")

        def take(entities: Index) -> Index:
            taken = entities[in_set[entities].all(axis=1) & left[entities].any(axis=1)]
            left[taken] = False
            return taken

        facets, cell_counts = self._facets
        outer = take(facets[cell_counts == 1])
        edge_nodes = self._nodes[:, : cell.corner_count + len(cell.edges)]
        if np.any(in_set[edge_nodes].all(axis=1) & left[edge_nodes].any(axis=1)):
            raise InputError("its nodes fill whole cells, so they do not say which facets are meant")
        inner = take(facets[cell_counts == 2])
        edges = take(self._edges)[:, :2] if left.any() else np.empty((0, 2), dtype=np.int64)
        if np.any(left & self._mask(edge_nodes) & ~self.is_corner):
            raise InputError("it has a node in the middle of an edge, but not both ends of that edge")
        corners = np.flatnonzero(left & self.is_corner)
        found = np.vstack([outer, inner])[:, : cell.facets.shape[1]]
        return found, np.vstack([edges, np.column_stack([corners, corners])])
