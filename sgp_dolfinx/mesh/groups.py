"""Which cells, facets and pins a mesh's groups and node sets hold. Local facets are DOLFINx's."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from sgp_dolfinx.array_types import Index, Mask
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh import checks
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.formats.contents import Lookup, StoredOrientations
from sgp_dolfinx.mesh.topology import lagrange, number_sets, pin_sites, reference_cell, rows_among

BORDERS = "region_borders"  # a boundary that every mesh has, unless it uses this name itself


@dataclass(frozen=True)
class Boundary:
    sides: Index  # rows (cell, local facet): two for an inner facet, one for an outer
    is_outer: bool
    pins: Index  # rows (cell, site), for the nodes of points and curves


@dataclass(frozen=True)
class Groups:
    """What every rank knows. Cells go by their rows in the mesh's arrays."""

    region_names: list[str]
    region_of: Index  # by cell
    boundaries: dict[str, Boundary]
    contacts: Index  # rows (cell, facet, cell, facet) where two regions meet
    cell_sets: dict[str, Index]
    left_out: dict[str, str]
    orientations: StoredOrientations | None


def _facet_numbers(arrays: MeshArrays) -> tuple[Index, dict[str, Index]]:
    """A number for each (cell, local facet), in one row; and those of each group's facets."""
    cell = reference_cell(arrays.cell_type)
    width = cell.facets.shape[1]
    of_cells = arrays.cells[:, cell.from_gmsh[cell.facets]].reshape(-1, width)
    for name, facets in arrays.boundaries.items():
        if facets.shape[1] != width:
            raise InputError(f"the facets of group '{name}' do not match the cells")
    blocks = [of_cells, *arrays.boundaries.values()]
    numbers, *of_groups = np.split(number_sets(np.vstack(blocks)), np.cumsum([len(block) for block in blocks[:-1]]))
    return numbers, dict(zip(arrays.boundaries, of_groups, strict=True))


def _pairs(facet_of: Index, order: Index, per_cell: int) -> Index:
    shared = np.flatnonzero(np.diff(facet_of[order]) == 0)
    return np.column_stack([*np.divmod(order[shared], per_cell), *np.divmod(order[shared + 1], per_cell)])


def _sides(name: str, wanted: Index, facet_of: Index, order: Index, per_cell: int) -> tuple[Index, bool]:
    wanted = np.unique(wanted)
    first, stop = (np.searchsorted(facet_of, wanted, side, sorter=order) for side in ("left", "right"))
    if np.any(first == stop):
        raise InputError(
            f"group '{name}' has facets that are no side of a tagged cell; put every region in a physical group, "
            "and embed an inner curve or surface in the region around it"
        )
    found = np.unique(order[np.r_[first, stop - 1]])
    return np.column_stack(np.divmod(found, per_cell)), len(found) == len(wanted)


def _pins(arrays: MeshArrays) -> dict[str, Index]:
    cell = reference_cell(arrays.cell_type)
    found = pin_sites(cell, arrays.cells[:, cell.from_gmsh[: cell.corner_count]], arrays.pins)
    return {
        name: np.unique(np.column_stack([np.tile(cells, 3), sites.ravel()]), axis=0)
        for name, (cells, sites) in found.items()
    }


def checked_groups(arrays: MeshArrays) -> tuple[Groups, Index]:
    """And the rows (cell, facet, cell, facet) of all inner facets."""
    checks.check_numbering(arrays)
    cell = reference_cell(arrays.cell_type)
    nodes, per_cell = arrays.points[arrays.cells[:, cell.from_gmsh]], len(cell.facets)
    checks.check_regions(nodes, arrays.regions)
    signs = checks.check_shapes(nodes, lagrange(cell.shape, cell.degree))
    facet_of, of_groups = _facet_numbers(arrays)
    order = np.argsort(facet_of, kind="stable")
    pairs = _pairs(facet_of, order, per_cell)
    checks.check_shared_facets(arrays, pairs)
    checks.check_neighbours(nodes, signs, cell, pairs)

    boundaries, pins = {}, _pins(arrays)
    for name in arrays.boundaries | arrays.pins:
        sides = _sides(name, of_groups.get(name, facet_of[:0]), facet_of, order, per_cell)
        boundaries[name.strip()] = Boundary(*sides, pins.get(name, pairs[:0, :2]))
    region_of = np.empty(len(nodes), dtype=np.int64)
    for number, cells in enumerate(arrays.regions.values()):
        region_of[cells] = number
    contacts = pairs[region_of[pairs[:, 0]] != region_of[pairs[:, 2]]]
    names = [name.strip() for name in arrays.regions]
    groups = Groups(names, region_of, boundaries, contacts, arrays.cell_sets, arrays.left_out, arrays.orientations)
    return groups, pairs


class Skeleton:
    """The facets and edges of some cells, each once, as its corners and then any nodes in the middles of its edges."""

    def __init__(self, cells: Index, cell_type: int, node_count: int) -> None:
        self._cell, self._node_count = reference_cell(cell_type), node_count
        self._nodes = cells[:, self._cell.from_gmsh]
        self.is_corner = self._mask(self._nodes[:, : self._cell.corner_count])
        self._is_on_edge = self._mask(self._nodes[:, : self._cell.corner_count + len(self._cell.edges)])
        self._is_used = self._mask(self._nodes)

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
    def _facets(self) -> "_Rows":
        return _Rows(*self._entities(self._cell.dim - 1))

    @cached_property
    def _edges(self) -> "_Rows":
        return _Rows(*self._entities(1))

    @cached_property
    def _cells(self) -> "_Rows":
        return _Rows(self._nodes[:, : self._cell.corner_count + len(self._cell.edges)], np.ones(len(self._nodes), int))

    def has_facets(self, corners: Index) -> bool:
        width = self._cell.facets.shape[1]
        near = self._facets.near(corners)[0][:, :width]
        return corners.shape[1] == width and bool(np.all(rows_among(corners, near) >= 0))

    def has_pins(self, ends: Index) -> bool:
        edges = ends[ends[:, 0] != ends[:, 1]]
        if not self.is_corner[ends].all():
            return False
        return not len(edges) or bool(np.all(rows_among(edges, self._edges.near(edges)[0][:, :2]) >= 0))

    def facets_and_pins(self, node_set: Index) -> tuple[Index, Index]:
        """The outer facets whose nodes are all in the set. Inner facets, edges and corners take up what those leave."""
        left = np.unique(node_set[self._is_used[node_set]])
        if not len(left):
            raise InputError("none of its nodes belongs to a cell")

        def take(entities: Index) -> Index:
            nonlocal left
            taken = entities[np.isin(entities, node_set).all(axis=1) & np.isin(entities, left).any(axis=1)]
            left = np.setdiff1d(left, taken)
            return taken

        facets, cell_counts = self._facets.near(node_set)
        outer = take(facets[cell_counts == 1])
        if len(take(self._cells.near(node_set)[0])):
            raise InputError("its nodes fill whole cells, so they do not say which facets are meant")
        inner = take(facets[cell_counts == 2])
        edges = take(self._edges.near(node_set)[0])[:, :2] if len(left) else np.empty((0, 2), dtype=np.int64)
        if np.any(self._is_on_edge[left] & ~self.is_corner[left]):
            raise InputError("it has a node in the middle of an edge, but not both ends of that edge")
        corners = left[self.is_corner[left]]
        found = np.vstack([outer, inner])[:, : self._cell.facets.shape[1]]
        return found, np.vstack([edges, np.column_stack([corners, corners])])


class _Rows:
    """The nodes of cells, facets or edges, and the number of cells around each."""

    def __init__(self, nodes: Index, cell_counts: Index) -> None:
        self._nodes, self._cell_counts, self._by_first_node = nodes, cell_counts, Lookup(nodes[:, 0])

    def near(self, nodes: Index) -> tuple[Index, Index]:
        """Those that may be made of these nodes alone."""
        rows = self._by_first_node.rows(nodes)
        return self._nodes[rows], self._cell_counts[rows]
