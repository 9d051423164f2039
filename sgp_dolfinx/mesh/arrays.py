"""A whole mesh as plain arrays, and the way to get one out of gmsh."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError

# gmsh element type: (shape, geometric degree)
CELL_TYPES = {
    2: ("triangle", 1),
    9: ("triangle", 2),
    3: ("quadrilateral", 1),
    10: ("quadrilateral", 2),
    4: ("tetrahedron", 1),
    11: ("tetrahedron", 2),
    5: ("hexahedron", 1),
    12: ("hexahedron", 2),
}
_QUAD8, _QUAD9 = 16, 10


@dataclass(frozen=True)
class Script:
    """How a mesh was read from a .geo script that has real geometry, on which new nodes can be placed."""

    path: Path
    checksum: str  # of the file as it was then
    scale: float
    splits: int


@dataclass(frozen=True)
class MeshArrays:
    """Nodes, cells of one gmsh type in gmsh's node order, and named groups. Indices start at 0."""

    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    cell_type: int
    regions: dict[str, NDArray[np.int64]]  # name: rows of `cells`
    boundaries: dict[str, NDArray[np.int64]]  # name: the corner nodes of each facet, outer or inner
    script: Script | None = None


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """Yield the gmsh module with a new, quiet model; a session that the caller had open stays open."""
    try:
        import gmsh
    except OSError as error:
        raise InputError(f"gmsh cannot load a system library ({error}); run `sgp doctor`") from error

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        # The parser's macros outlive a session, so a script that has one could run only once. `open` forgets them.
        gmsh.open(os.devnull)
    previous = gmsh.model.getCurrent()
    gmsh.model.add("sgp_dolfinx")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(previous)


def from_gmsh(model: Any) -> MeshArrays:
    """The mesh of a gmsh model. Groups take their physical names, or their numbers if they have none."""
    dim = max((d for d in (2, 3) if len(model.mesh.getElementTypes(d))), default=0)
    if not dim:
        raise InputError("the mesh has no surface or volume cells; put them in a physical group")
    for _, entity in model.getEntities(dim):
        # gmsh leaves the cells of an untagged entity out of a file, which would pass for a hole.
        if not len(model.mesh.getElementTypes(dim, entity)):
            kind = "surface" if dim == 2 else "volume"
            raise InputError(f"{kind} {entity} is untagged or has no cells; put it in a physical group, or delete it")
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]
    types, element_tags, element_nodes = model.mesh.getElements(dim)
    names = [model.mesh.getElementProperties(t)[0] for t in types]
    if len(types) > 1:
        raise InputError(f"the mesh mixes cell types ({', '.join(names)}); use one type")
    cell_type = int(types[0])
    if cell_type not in (*CELL_TYPES, _QUAD8):
        raise InputError(
            f"cells of type '{names[0]}' are not supported; use first-order or complete second-order "
            "triangles, quadrilaterals, tetrahedra or hexahedra, or 8-node quadrilaterals"
        )
    if dim == 2 and np.abs(points[:, 2]).max() > 1e-9 * np.ptp(points):
        raise InputError("a two-dimensional mesh must lie in the plane z = 0")
    cell_tags = element_tags[0]
    cells = np.searchsorted(tags, element_nodes[0]).reshape(len(cell_tags), -1)
    by_tag = np.argsort(cell_tags)

    regions: dict[str, list[NDArray[np.int64]]] = {}
    boundaries: dict[str, list[NDArray[np.int64]]] = {}
    for group_dim, group in model.getPhysicalGroups():
        name = model.getPhysicalName(group_dim, group) or str(group)
        for entity in model.getEntitiesForPhysicalGroup(group_dim, group):
            for kind, elements, nodes in zip(*model.mesh.getElements(group_dim, entity), strict=True):
                if group_dim == dim:
                    rows = by_tag[np.searchsorted(cell_tags, elements, sorter=by_tag)]
                    regions.setdefault(name, []).append(rows)
                elif group_dim == dim - 1:
                    corners = model.mesh.getElementProperties(kind)[5]
                    facets = np.searchsorted(tags, nodes).reshape(len(elements), -1)[:, :corners]
                    boundaries.setdefault(name, []).append(facets)

    points = points[:, :dim]
    if cell_type == _QUAD8:
        # The centre node that gives the 9-node cell the very shape of the 8-node one.
        centres = points[cells[:, 4:]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
        cells = np.column_stack([cells, len(points) + np.arange(len(cells))])
        points, cell_type = np.vstack([points, centres]), _QUAD9
    return MeshArrays(
        points,
        cells,
        cell_type,
        {name: np.concatenate(parts) for name, parts in regions.items()},
        {name: np.concatenate(parts) for name, parts in boundaries.items()},
    )
