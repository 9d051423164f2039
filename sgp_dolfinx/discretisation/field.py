"""One unknown field: its space, its values, and its rows in a nodal vector."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from sgp_dolfinx.discretisation.corners import Cells, CornerNodes, summed_over_ranks
from sgp_dolfinx.field_kinds import FieldKind
from sgp_dolfinx.mesh.topology import Index

Array = NDArray[np.float64]


@dataclass(eq=False)
class Field:
    """Its `rows` are in a nodal vector: all fields' values on this rank, ghosts included.

    It lives on the whole mesh, but its nodes outside its `cells` are never numbered. So forms need no submesh.
    `scratch` holds a direction or a trial value for a moment. A linear field has `corners`, and `labels` by region.
    """

    name: str
    kind: FieldKind
    cells: Cells
    old: fem.Function
    increment: fem.Function
    scratch: fem.Function
    rows: slice
    corners: CornerNodes | None = None
    labels: Index | None = None
    origin: "Field | None" = None  # if this is a view of that field, from across an interface

    @property
    def is_beyond(self) -> bool:
        return self.origin is not None

    @property
    def space(self) -> fem.FunctionSpace:
        return self.old.function_space

    @property
    def role(self) -> str:
        return f"beyond {self.name}" if self.is_beyond else f"own {self.name}"

    @cached_property
    def pointwise(self) -> bool:
        """Whether its "nodes" are the quadrature points, with no continuity."""
        return bool(self.space.ufl_element().is_quadrature)

    @property
    def width(self) -> int:
        return self.kind.width

    def part(self, vector: NDArray[Any]) -> NDArray[Any]:
        """A view of a nodal vector: (node, component)."""
        return vector[self.rows].reshape(-1, self.width)

    def cell_rows(self, cells: Cells) -> Index:
        """The rows of a nodal vector by (cell, node and component)."""
        nodes = self.space.dofmap.list[cells].astype(np.int64)
        rows = self.rows.start + self.width * nodes[..., None] + np.arange(self.width)
        return rows.reshape(len(cells), nodes.shape[1] * self.width)

    @cached_property
    def points(self) -> Array:
        if self.corners:
            return self.corners.points
        return self.space.tabulate_dof_coordinates()[:, : self.space.mesh.geometry.dim]

    @cached_property
    def numbers(self) -> Index:
        """Each node's number among all ranks."""
        nodes = self.space.dofmap.index_map
        return np.r_[np.arange(*nodes.local_range), nodes.ghosts]

    @cached_property
    def facet_closures(self) -> Index:
        """By local facet, which of a cell's nodes lie on it."""
        return np.array(self.space.element.basix_element.entity_closure_dofs[-2])

    def facet_nodes(self, sides: NDArray[np.int32]) -> NDArray[np.int32]:
        """The nodes of each of this rank's (cell, local facet)."""
        return self.space.dofmap.list[sides[:, :1], self.facet_closures[sides[:, 1]]]

    def shared(self, values: Array) -> Array:
        """Values by (node, ...), summed over the ranks that share the node."""
        return summed_over_ranks(self.space.dofmap.index_map, values)

    def marked(self, nodes: NDArray[np.int32]) -> NDArray[np.bool_]:
        """A mask of the nodes that any rank names."""
        return self.shared(np.bincount(nodes.ravel(), minlength=len(self.numbers)).astype(float)) > 0

    def assign(self, function: fem.Function, values: Array) -> None:
        """From values by (one of its cells, node, component). A node takes the mean over the cells around it."""
        nodes = self.space.dofmap.list[self.cells].ravel()
        columns = [*values.reshape(len(nodes), self.width).T, np.ones(len(nodes))]
        sums = np.column_stack([np.bincount(nodes, column, len(self.numbers)) for column in columns]).astype(float)
        sums = self.shared(sums)
        function.x.array[:] = (sums[:, :-1] / np.maximum(sums[:, -1:], 1)).ravel()

    def seen_from(self, cells: Cells, other_cells: Index, other_corners: Index) -> "Field":
        """The same values, as the `cells` see them beyond one of their facets."""
        assert self.corners
        space = self.corners.space(self.space.ufl_element(), self.corners.seen_from(cells, other_cells, other_corners))
        old, increment, scratch = (fem.Function(space, f.x) for f in (self.old, self.increment, self.scratch))
        return Field(self.name, self.kind, cells, old, increment, scratch, self.rows, self.corners, origin=self)


def cell_values(function: fem.Function, cells: Cells) -> Array:
    """A function's values by (cell, node, component)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]]


def set_cell_values(function: fem.Function, cells: Cells, values: Array) -> None:
    dofmap = function.function_space.dofmap
    shape = (len(cells), dofmap.list.shape[1], dofmap.index_map_bs)
    function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]] = values.reshape(shape)
