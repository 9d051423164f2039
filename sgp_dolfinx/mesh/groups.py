"""Which cells and facets a mesh's groups hold, once the mesh has passed its checks."""

from typing import Any

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh import checks
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.topology import Index, lagrange, reference_cell


def checked_groups(
    arrays: MeshArrays,
) -> tuple[Index, Index, list[str], dict[str, tuple[Index, int]], dict[Any, Index]]:
    """Check a mesh; find the pairs of neighbouring cells, each cell's region, each boundary's sides, and the
    (cell, facet, cell, facet) rows where two regions meet. Local facets are DOLFINx's."""
    cell = reference_cell(arrays.cell_type)
    cell_nodes = arrays.cells[:, cell.from_gmsh]
    nodes = arrays.points[cell_nodes]
    checks.check_regions(nodes, arrays.regions)
    signs = checks.check_shapes(nodes, lagrange(cell.shape, cell.degree))

    per_cell, corners = cell.facets.shape
    of_cells = cell_nodes[:, cell.facets].reshape(-1, corners)
    for name, facets in arrays.boundaries.items():
        if facets.shape[1] != corners:
            raise InputError(f"the facets of group '{name}' do not match the cells")
    keys = np.sort(np.vstack([of_cells, *arrays.boundaries.values()]), axis=1)
    order = np.lexsort(keys.T)
    numbers = np.empty(len(keys), dtype=np.int64)
    numbers[order] = np.cumsum(np.r_[False, np.any(np.diff(keys[order], axis=0), axis=1)])
    facet_of = numbers[: len(of_cells)]
    order = order[order < len(of_cells)]
    shared = np.flatnonzero(np.diff(facet_of[order]) == 0)
    pairs = np.column_stack([*np.divmod(order[shared], per_cell), *np.divmod(order[shared + 1], per_cell)])
    checks.check_neighbours(nodes, signs, cell.shape, pairs)

    sides, start = {}, len(of_cells)
    for name, facets in arrays.boundaries.items():
        wanted = np.unique(numbers[start : start + len(facets)])
        start += len(facets)
        found = np.flatnonzero(np.isin(facet_of, wanted))
        if len(np.unique(facet_of[found])) < len(wanted):
            raise InputError(
                f"group '{name}' has facets that touch no tagged cell; put every region in a physical group"
            )
        sides[name] = np.column_stack(np.divmod(found, per_cell)), len(wanted)

    names = list(arrays.regions)
    region_of = np.empty(len(nodes), dtype=np.int64)
    for number, cells in enumerate(arrays.regions.values()):
        region_of[cells] = number
    neighbours = pairs[:, [0, 2]]
    meeting = region_of[neighbours]
    pairs, meeting = (rows[meeting[:, 0] != meeting[:, 1]] for rows in (pairs, meeting))
    contacts = {(names[a], names[b]): pairs[np.all(meeting == (a, b), axis=1)] for a, b in np.unique(meeting, axis=0)}
    return neighbours, region_of, names, sides, contacts
