"""Reference cells, and numbers for the edges and faces that cells share. All in DOLFINx's node order."""

from dataclasses import dataclass
from functools import cache

import basix
import dolfinx
import numpy as np
from dolfinx.io import gmsh as gmshio
from numpy.typing import NDArray
from scipy.sparse import coo_array

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.mesh.arrays import CELL_TYPES


@cache
def lagrange(shape: basix.CellType, degree: int) -> basix.finite_element.FiniteElement:
    """The element whose shape functions map the reference cell onto a cell."""
    return basix.create_element(basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.equispaced)


def shape_values(element: basix.finite_element.FiniteElement, points: Array) -> Array:
    """A scalar element's shape functions, by (reference point, node)."""
    return element.tabulate(0, points)[0, :, :, 0]


def going_round(corners: Index) -> Index:
    """The corners of facets or plane cells, in gmsh's order. DOLFINx lists a quadrilateral's row by row."""
    return corners[..., [0, 1, 3, 2]] if corners.shape[-1] == 4 else corners


@dataclass(frozen=True)
class ReferenceCell:
    """A cell's *sites* are its corners and then the centres of its edges, quadrilateral faces and hexahedral volume.

    They are where a second-order cell has its nodes, and where the children of any cell have their corners.
    """

    shape: basix.CellType
    degree: int
    from_gmsh: Index  # (nodes,): the column of `MeshArrays.cells` that holds each node
    sites: Array  # (sites, dim): reference coordinates, each 0, 1/2 or 1
    edges: Index  # (edges, 2): corners; the middle of edge e is site `corner_count + e`
    facets: Index  # (facets, corners of a facet): corners
    corner_count: int

    @property
    def dim(self) -> int:
        return self.sites.shape[1]

    @property
    def is_simplex(self) -> bool:
        return self.corner_count == self.dim + 1

    def shape_functions(self, degree: int, points: Array) -> Array:
        """(points, nodes): the shape functions, free of rounding error, at reference coordinates in whole quarters."""
        # There a quadratic shape function is a multiple of 1/8 in each of up to three directions.
        # Exact values leave old nodes where they are, and new nodes on an axis or a coordinate plane exactly on it.
        denominator = 8**3
        values = shape_values(lagrange(self.shape, degree), points)
        return np.round(values * denominator) / denominator

    def normals(self, nodes: Array, facets: NDArray[np.integer], places: Array) -> Array:
        """Outward unit normals by (side, place, coordinate), of the local `facets` of cells with these `nodes`.

        `places` are reference coordinates by (local facet, place, direction). A collapsed facet's normals are zero.
        """

        def tangents_at(places: Array) -> Array:
            slopes = lagrange(self.shape, self.degree).tabulate(1, places.reshape(-1, self.dim))[1:, :, :, 0]
            slopes = slopes.reshape(self.dim, *places.shape[:2], -1)[:, facets]
            return np.einsum("kspn,sni->spki", slopes, nodes - nodes[:, :1])

        # A quarter-point or collapsed cell is singular at its tip. The normal there is that of the facet beside it.
        middles = self.sites[self.facets].mean(axis=1)[:, None]
        tangents, beside = tangents_at(places), tangents_at(places + 1e-3 * (middles - places))
        is_singular = np.abs(np.linalg.det(tangents)) < 0.5 * np.abs(np.linalg.det(beside))
        tangents[is_singular] = beside[is_singular]
        normals = np.einsum(
            "spik,sk->spi", np.linalg.pinv(tangents), basix.cell.facet_outward_normals(self.shape)[facets]
        )
        normals[self.is_collapsed(np.take_along_axis(nodes, self.facets[facets][..., None], axis=1))] = 0
        return normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-300)

    def is_collapsed(self, corners: Array) -> Mask:
        """Whether each facet, with these corners, has no length or no area, as at a crack tip that may open."""
        if self.dim == 2:
            return np.all(corners[:, 0] == corners[:, 1], axis=1)
        first, second = corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]
        return np.linalg.norm(np.cross(first, second), axis=1) <= 1e-14 * np.sum(first**2 + second**2, axis=1)


@cache
def reference_cell(gmsh_type: int) -> ReferenceCell:
    name, degree = CELL_TYPES[gmsh_type]
    shape = basix.CellType[name]
    entities = basix.topology(shape)
    from_gmsh = gmshio.cell_perm_array(dolfinx.mesh.CellType[name], lagrange(shape, degree).dim)
    return ReferenceCell(
        shape=shape,
        degree=degree,
        from_gmsh=np.array(from_gmsh, dtype=np.int64),
        sites=np.round(2 * lagrange(shape, 2).points) / 2,
        edges=np.array(entities[1]),
        facets=np.array(entities[-2]),
        corner_count=len(entities[0]),
    )


def number_connected(count: int, first: Index, second: Index) -> Index:
    """Number `count` items from 0. Those share a number that a chain of links joins: `first[k]` to `second[k]`."""
    from scipy.sparse.csgraph import connected_components  # slow to load

    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)


def number_sets(rows: Index) -> Index:
    """Number rows of non-negative integers from 0, without gaps. Rows share a number if they hold the same set."""
    columns = np.sort(rows, axis=1).T
    base = rows.max(initial=0) + 1
    numbers = columns[0]
    for column in columns[1:]:
        # Renumbering after each column keeps the combined key within 64 bits.
        _, numbers = np.unique(numbers * base + column, return_inverse=True)
    return numbers


def rows_among(wanted: Index, rows: Index) -> Index:
    """For each wanted row, the number of a row that holds the same set, or -1."""
    numbers = number_sets(np.vstack([rows, wanted]))
    row_of_number = np.full(numbers.max(initial=0) + 1, -1)
    row_of_number[numbers[: len(rows)]] = np.arange(len(rows))
    return row_of_number[numbers[len(rows) :]]


def number_corners(corners: Index) -> Index:
    """The same table, numbered from 0 without gaps."""
    return np.unique(corners, return_inverse=True)[1]


def number_sites(cell: ReferenceCell, corners: Index) -> Index:
    """(cells, sites): numbers from 0, without gaps, which neighbours share. `corners` holds each cell's corner nodes.

    A site is known by the corners around it, so no coordinates are compared.
    """
    blocks = [number_corners(corners)]
    highest_dim = 1 if cell.is_simplex else cell.dim
    for dim in range(1, highest_dim + 1):
        if dim == cell.dim:
            numbers = np.arange(len(corners))
        else:
            entities = np.array(basix.topology(cell.shape)[dim])  # (entities, corners of one)
            numbers = number_sets(corners[:, entities].reshape(-1, entities.shape[1]))
        first_free = blocks[-1].max() + 1
        blocks.append(first_free + numbers.reshape(len(corners), -1))
    return np.hstack(blocks)


def pin_sites(cell: ReferenceCell, corners: Index, pins: dict[str, Index]) -> dict[str, tuple[Index, Index]]:
    """By group: a cell that has each pin; and the sites of its one end, middle and other end, by (site, pin)."""
    if not pins:
        return {}
    ends, splits = np.vstack(list(pins.values())), np.cumsum([len(each) for each in pins.values()])[:-1]
    own_corners = np.arange(cell.corner_count)
    middles = cell.corner_count + np.arange(len(cell.edges))
    triples = np.vstack(
        [np.c_[own_corners, own_corners, own_corners], np.c_[cell.edges[:, 0], middles, cell.edges[:, 1]]]
    )
    near = np.flatnonzero(np.isin(corners, ends).any(axis=1))
    candidates = corners[near][:, triples[:, [0, 2]]].reshape(-1, 2)
    cells, which = np.divmod(rows_among(ends, candidates), len(triples))
    found = zip(pins, np.split(near[cells], splits), np.split(triples[which], splits), strict=True)
    return {name: (its_cells, sites.T) for name, its_cells, sites in found}
