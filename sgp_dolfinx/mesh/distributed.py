"""A checked mesh, spread over the ranks, whose regions and boundaries go by name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.io import gmsh as gmshio
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx import dolfinx_internals, parallel
from sgp_dolfinx.array_types import Array, Cells, Index, Mask
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.machine.libraries import check_dolfinx
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.checks import slit_warnings
from sgp_dolfinx.mesh.from_contents import WHOLE_BODY
from sgp_dolfinx.mesh.from_dolfinx import joined_pieces, lasting, own_piece
from sgp_dolfinx.mesh.groups import BORDERS, Boundary, Groups, checked_groups
from sgp_dolfinx.mesh.names import BY_POSITION, Names, abridged, label, listed, matching, of_the_file
from sgp_dolfinx.mesh.reader import from_gmsh, read_mesh
from sgp_dolfinx.mesh.topology import lagrange, reference_cell, shape_values

_LEAST_CELLS = 20  # of each kind on a rank; with fewer, balance is not worth a second piece


def _balanced_ranks(region_of: Index, neighbours: Index, ranks: int) -> NDArray[np.int32] | None:
    """Give each rank an equal share of the largest region, and of the rest; or None to leave it to DOLFINx.

    A plastic cell costs several elastic ones, and DOLFINx's partitioners take no weights.
    """
    largest = region_of == np.bincount(region_of).argmax()
    if ranks == 1 or min(largest.sum(), (~largest).sum()) < _LEAST_CELLS * ranks:
        return None
    links = sparse.csr_array((np.ones(len(neighbours)), tuple(neighbours.T)), shape=(len(region_of),) * 2)
    links = links + links.T
    rank_of = np.empty(len(region_of), dtype=np.int32)
    for cells in (largest, ~largest):
        rank_of[cells] = dolfinx_internals.partition_graph(links[cells][:, cells], ranks)
    return rank_of


def _partitioner(comm: MPI.Intracomm, rank_of: NDArray[np.int32] | None) -> Callable[..., Any] | None:
    """For `create_mesh`, when rank 0 holds all cells and their `rank_of`."""
    if comm.bcast(rank_of is None):
        return None
    ranks = np.empty(0, dtype=np.int32) if rank_of is None else rank_of
    return lambda *_: dolfinx_internals.destinations(ranks)


class Mesh:
    """Build one with `Mesh.read`, `Mesh.from_gmsh` or `Mesh.from_dolfinx`. `dolfinx_mesh` is the DOLFINx mesh."""

    def __init__(self, make: Callable[[], MeshArrays], comm: MPI.Intracomm) -> None:
        check_dolfinx()
        self.comm = comm
        self.arrays: MeshArrays | None = None  # on rank 0 only
        self.inner_facets = np.empty((0, 4), dtype=np.int64)  # on rank 0 only: rows (cell, facet, cell, facet)
        cells: Any = None
        points: Any = None
        rank_of = None

        def prepare() -> tuple[int, int, Array, Groups]:
            nonlocal cells, points, rank_of
            self.arrays = arrays = make()
            groups, self.inner_facets = checked_groups(arrays)
            used, cells = np.unique(arrays.cells, return_inverse=True)
            order = reference_cell(arrays.cell_type).from_gmsh
            cells, points = cells.reshape(arrays.cells.shape)[:, order], arrays.points[used]
            rank_of = _balanced_ranks(groups.region_of, self.inner_facets[:, [0, 2]], comm.size)
            return arrays.cell_type, cells.shape[1], np.array([points.min(axis=0), points.max(axis=0)]), groups

        cell_type, width, self.bounds, self._groups = parallel.on_root(comm, prepare)
        self.region_names, self.region_of = self._groups.region_names, self._groups.region_of
        self.contacts, self.orientations = self._groups.contacts, self._groups.orientations
        self.reference_cell, self.dim = reference_cell(cell_type), self.bounds.shape[1]
        self.size = float(np.ptp(self.bounds, axis=0).max())
        if comm.rank:
            cells, points = np.empty((0, width), dtype=np.int64), np.empty((0, self.dim))
        domain = gmshio.ufl_mesh(cell_type, self.dim, np.float64)
        self.dolfinx_mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, _partitioner(comm, rank_of))
        self.cell_numbers = np.array(self.dolfinx_mesh.topology.original_cell_index)
        self._local = np.full(len(self.region_of), -1)
        self._local[self.cell_numbers] = np.arange(len(self.cell_numbers))

    @classmethod
    def read(
        cls,
        path: str | Path | Sequence[str | Path],
        *,
        scale: float = 1.0,
        splits: int = 0,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> Self:
        """Read a .msh, .inp, .xdmf or .med file, or run and mesh a .geo file. Further files may hold more groups.

        Coordinates are multiplied by `scale`, and every edge is halved `splits` times. New nodes lie on a
        script's geometry; where there is none, curved cells keep their shape.
        """
        paths = [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
        if not paths:
            raise InputError("a mesh needs a file")
        try:
            return cls(lambda: read_mesh(paths, scale, splits), comm)
        except InputError as error:
            files = f"{', '.join(map(str, paths))}: "
            raise InputError(files + str(error).removeprefix(files)) from None

    @classmethod
    def from_gmsh(cls, model: Any, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Self:
        """Take the mesh that `gmsh.model` holds on rank 0."""
        return cls(lambda: from_gmsh(model), comm)

    @classmethod
    def from_dolfinx(
        cls,
        mesh: dolfinx.mesh.Mesh,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        *,
        regions: Mapping[str, int] | None = None,
        boundaries: Mapping[str, int] | None = None,
    ) -> Self:
        """Copy a DOLFINx mesh, on the same ranks. Its cells and nodes are numbered and distributed anew.

        Each value of the tags is a group. It goes by its name in `regions` or `boundaries`, which are {name: tag},
        or else by its number. Without `cell_tags`, there is one region, "all".
        """
        piece = own_piece(mesh, cell_tags, facet_tags)
        comm = lasting(mesh.comm)
        pieces = comm.gather(piece) or []
        return cls(lambda: joined_pieces(pieces, regions, boundaries), comm)

    def __repr__(self) -> str:
        cell, extent = self.reference_cell, " × ".join(f"{length:.4g}" for length in np.ptp(self.bounds, axis=0))
        cells = f"{len(self.region_of):,} cell{'s' * (len(self.region_of) > 1)}"
        return (
            f"<Mesh of {cells} ({cell.shape.name}, order {cell.degree}), size {extent}; "
            f"regions: {abridged(self.region_names)}; boundaries: {abridged(of_the_file(self._groups.boundaries))}>"
        )

    def whole(self) -> MeshArrays:
        assert self.arrays is not None, "only rank 0 holds the arrays"
        return self.arrays

    def warnings(self) -> list[str]:
        return parallel.on_root(
            self.comm, lambda: [*self.whole().warnings, *slit_warnings(self.whole(), self.inner_facets)]
        )

    def unknowns(self) -> int:
        """About how many unknowns the mesh gives."""
        topology = self.dolfinx_mesh.topology
        vertices, cells = (topology.index_map(d).size_global for d in (0, self.dim))
        # Quadratic nodes, by Euler's formula and with few on the surface.
        per_cell = {"triangle": 1, "quadrilateral": 2, "tetrahedron": 1, "hexahedron": 4}[topology.cell_type.name]
        nodes = {"tetrahedron": 2.4, "hexahedron": 4}.get(topology.cell_type.name, 2) * vertices + per_cell * cells
        return int(self.dim * nodes + (2 * self.dim - 1) * vertices)

    def digest(self) -> str:
        """A checksum of the nodes, cells and groups."""

        def checksum() -> str:
            arrays = self.whole()
            parts = [np.round(arrays.points / self.size, 9) + 0.0, arrays.cells]
            parts += [*arrays.regions.values(), *arrays.boundaries.values()]
            return sha256(b"".join(part.tobytes() for part in parts) + f"{self.size:.9g}".encode()).hexdigest()

        return parallel.on_root(self.comm, checksum)

    @property
    def boundary_names(self) -> list[str]:
        """Those of the file, usable or not."""
        return [*of_the_file(self._groups.boundaries), *self._groups.left_out]

    @property
    def cell_group_names(self) -> list[str]:
        """Those of the regions, and of the file's other sets of cells."""
        return list(dict.fromkeys([*self.region_names, *of_the_file(self._groups.cell_sets)]))

    def has_position(self, name: str, of_cells: bool) -> bool:
        return BY_POSITION + name in (self._groups.cell_sets if of_cells else self._groups.boundaries)

    def regrouped(self, change: Callable[[MeshArrays], MeshArrays]) -> Self:
        """The same cells and regions on the same ranks, with the other groups that `change` gives on rank 0."""
        changed = copy(self)

        def groups() -> Groups:
            changed.arrays = change(self.whole())
            return checked_groups(changed.arrays)[0]

        changed._groups = parallel.on_root(self.comm, groups)
        return changed

    def with_warnings(self, warnings: Sequence[str]) -> Self:
        changed = copy(self)
        if self.arrays:
            changed.arrays = self.arrays.with_warnings(warnings)
        return changed

    def regions_named(self, name: str) -> list[str]:
        """The regions, or the file's other sets of cells, that a name or a pattern stands for.

        Sets may overlap. So "*" stands for the regions alone, and a pattern for "all" only if it fits nothing else.
        """
        if str(name).strip() == "*":
            return list(self.region_names)
        known = self.cell_group_names
        found = matching(str(name), known)
        if len(found) > 1 and WHOLE_BODY in found and WHOLE_BODY not in self.region_names:
            found.remove(WHOLE_BODY)
        if not found:
            raise InputError(f"the mesh has no region '{name}'; {suggestion(str(name), known)}")
        return found

    def with_regions(self, names: Iterable[str]) -> "Mesh":
        """Where a file's sets of cells overlap, the user's choice among them makes the regions."""
        names = list(names)
        if set(names) <= set(self.region_names):
            return self
        return Mesh(lambda: replace(self.whole(), regions={n: self.whole().cell_sets[n] for n in names}), self.comm)

    def cells(self, region: str) -> Cells:
        """This rank's cells in a region."""
        return np.flatnonzero(self.region_of[self.cell_numbers] == self._region(region)).astype(np.int32)

    def is_in(self, names: Names) -> Mask:
        """By cell number, whether it is in any of these regions, sets or positions.

        A group of the file stays whole, even where a position has given some of its cells another material.
        """
        sets, found = self._groups.cell_sets, np.zeros(len(self.region_of), dtype=bool)
        regions = []
        for name in (each.strip() for each in listed(names)):
            groups = [BY_POSITION + name] if self.has_position(name, of_cells=True) else self.regions_named(name)
            regions += [self._region(group) for group in groups if group not in sets]
            for group in sets.keys() & groups:
                found[sets[group]] = True
        return found | np.isin(self.region_of, regions)

    def boundary(self, names: Names) -> Boundary:
        """The union of the groups that some names or patterns stand for."""
        parts = [part for name in listed(names) for part in self._boundaries_named(name)]
        if len(parts) == 1:
            return parts[0]
        sides, pins = (
            np.unique(np.vstack([getattr(part, rows) for part in parts]), axis=0) for rows in ("sides", "pins")
        )
        return Boundary(sides, all(part.is_outer for part in parts), pins)

    def _boundaries_named(self, name: str) -> list[Boundary]:
        groups = self._groups
        if self.has_position(name.strip(), of_cells=False):
            return [groups.boundaries[BY_POSITION + name.strip()]]
        known = of_the_file(groups.boundaries)
        if found := matching(name, known):
            return [groups.boundaries[each] for each in found]
        if name == BORDERS and len(self.contacts):
            return [Boundary(self.contacts.reshape(-1, 2), False, self.contacts[:0, :2])]
        if unusable := matching(name, groups.left_out):
            raise InputError(f"the group '{unusable[0]}' cannot be a boundary: {groups.left_out[unusable[0]]}")
        if name in self.cell_group_names:
            raise InputError(f"'{name}' is a group of cells, not a boundary")
        hint = suggestion(name, known)
        if not hint.endswith("?"):
            hint += ". Or choose by position, as in 'x_min', 'x=0.5' or 'y_max & x<0.5'"
        raise InputError(f"the mesh has no boundary group '{name}'; {hint}")

    def sides(self, boundary: Names, region: str | None = None) -> Index:
        """All ranks' (cell number, local facet) on a boundary: two for an inner facet, one for an outer."""
        found = self.boundary(boundary)
        if len(found.pins):
            raise InputError(f"the group '{label(boundary)}' has points or curves, which can only be held")
        return found.sides if region is None else found.sides[self.region_of[found.sides[:, 0]] == self._region(region)]

    def is_outer(self, boundary: Names) -> bool:
        return self.boundary(boundary).is_outer

    def nodes_of(self, cells: Cells) -> Array:
        """The coordinates of some of this rank's cells, by (cell, node, coordinate)."""
        geometry = self.dolfinx_mesh.geometry
        return geometry.x[geometry.dofmaps[0][cells], : self.dim]

    def places(self, cells: Cells, reference_points: Array) -> Array:
        """By (cell, point, coordinate)."""
        element = lagrange(self.reference_cell.shape, self.reference_cell.degree)
        return shape_values(element, reference_points) @ self.nodes_of(cells)

    def local_cells(self, numbers: Index) -> Cells:
        """This rank's index of each numbered cell, or -1."""
        return self._local[numbers].astype(np.int32)

    def local(self, sides: Index) -> Cells:
        """This rank's part of `sides`, by its own cell indices."""
        cells = self.local_cells(sides[:, 0])
        return np.column_stack([cells, sides[:, 1]])[cells >= 0].astype(np.int32)

    def _region(self, name: str) -> int:
        if name not in self.region_names:
            raise InputError(f"the mesh has no region '{name}'; {suggestion(name, self.region_names)}")
        return int(self.region_names.index(name))
