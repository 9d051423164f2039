"""A whole mesh as plain arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.mesh.formats.contents import StoredOrientations
from sgp_dolfinx.mesh.formats.gmsh_files import Script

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


@dataclass(frozen=True)
class MeshArrays:
    """Nodes, cells of one gmsh type in gmsh's node order, and named groups. Indices start at 0."""

    points: Array
    cells: Index
    cell_type: int
    regions: dict[str, Index]  # name: rows of `cells`; each cell is in one
    boundaries: dict[str, Index]  # name: the corner nodes of each facet, outer or inner
    script: Script | None = None
    pins: dict[str, Index] = field(default_factory=dict)  # name: the two ends of each edge; a corner is both ends
    cell_sets: dict[str, Index] = field(default_factory=dict)  # groups that may overlap, and may serve as regions
    left_out: dict[str, str] = field(default_factory=dict)  # name: why a group of the file cannot be used
    warnings: tuple[str, ...] = ()
    orientations: StoredOrientations | None = None

    def with_warnings(self, warnings: Iterable[str]) -> Self:
        """Each is given once."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))
