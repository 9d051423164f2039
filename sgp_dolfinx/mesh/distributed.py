"""A checked mesh, spread over the ranks, whose regions and boundaries go by name."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.io import gmsh as gmshio
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.mesh.arrays import MeshArrays, from_gmsh
from sgp_dolfinx.mesh.groups import checked_groups
from sgp_dolfinx.mesh.partition import balanced_ranks, partitioner
from sgp_dolfinx.mesh.reader import read_gmsh_file
from sgp_dolfinx.mesh.topology import reference_cell

Index = NDArray[np.int64]


class Mesh:
    """Build one with `Mesh.read` or `Mesh.from_gmsh`. `dolfinx_mesh` is the DOLFINx mesh."""

    def __init__(self, make: Callable[[], MeshArrays], comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.arrays: MeshArrays | None = None  # kept on rank 0, for checkpoints
        cells: Any = None
        points: Any = None
        rank_of = None

        def prepare() -> tuple[Any, ...]:
            nonlocal cells, points, rank_of
            self.arrays = arrays = make()
            used, cells = np.unique(arrays.cells, return_inverse=True)
            order = reference_cell(arrays.cell_type).from_gmsh
            cells, points = cells.reshape(arrays.cells.shape)[:, order], arrays.points[used]
            bounds = np.array([points.min(axis=0), points.max(axis=0)])
            neighbours, region_of, *groups = checked_groups(arrays)
            rank_of = balanced_ranks(region_of, neighbours, comm.size)
            return arrays.cell_type, cells.shape[1], bounds, region_of, *groups

        cell_type, width, self.bounds, region_of, self.region_names, self._sides, self.contacts = parallel.on_root(
            comm, prepare
        )
        self.dim = self.bounds.shape[1]
        self.size = float(np.ptp(self.bounds, axis=0).max())
        if comm.rank:
            cells, points = np.empty((0, width), dtype=np.int64), np.empty((0, self.dim))
        domain = gmshio.ufl_mesh(cell_type, self.dim, np.float64)
        self.dolfinx_mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, partitioner(comm, rank_of))
        self.cell_numbers = np.array(self.dolfinx_mesh.topology.original_cell_index)
        self._region_of = region_of
        self._local = np.full(len(region_of), -1)
        self._local[self.cell_numbers] = np.arange(len(self.cell_numbers))

    @classmethod
    def read(
        cls, path: str | Path, *, scale: float = 1.0, splits: int = 0, comm: MPI.Intracomm = MPI.COMM_WORLD
    ) -> Self:
        """Read a .msh file, or run and mesh a .geo file.

        Coordinates are multiplied by `scale`, and every edge is halved `splits` times. New nodes lie on a
        script's geometry; where there is none, curved cells keep their shape.
        """
        try:
            return cls(lambda: read_gmsh_file(Path(path), scale, splits), comm)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_gmsh(cls, model: Any, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Self:
        """Take the mesh that `gmsh.model` holds on rank 0."""
        return cls(lambda: from_gmsh(model), comm)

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
            assert self.arrays is not None
            parts = [np.round(self.arrays.points / self.size, 9) + 0.0, self.arrays.cells]
            parts += [*self.arrays.regions.values(), *self.arrays.boundaries.values()]
            return sha256(b"".join(part.tobytes() for part in parts) + f"{self.size:.9g}".encode()).hexdigest()

        return parallel.on_root(self.comm, checksum)

    def cells(self, region: str) -> NDArray[np.int32]:
        """This rank's cells in a region."""
        return np.flatnonzero(self._region_of[self.cell_numbers] == self._region(region)).astype(np.int32)

    def sides(self, boundary: str, region: str | None = None) -> Index:
        """All ranks' (cell number, local facet) on a boundary: two for an inner facet, one for an outer."""
        if boundary not in self._sides:
            raise InputError(f"the mesh has no boundary group '{boundary}'; {suggestion(boundary, self._sides)}")
        sides = self._sides[boundary][0]
        return sides if region is None else sides[self._region_of[sides[:, 0]] == self._region(region)]

    def is_outer(self, boundary: str) -> bool:
        return len(self.sides(boundary)) == self._sides[boundary][1]

    def local_cells(self, numbers: Index) -> NDArray[np.int32]:
        """This rank's index of each numbered cell, or -1."""
        return self._local[numbers].astype(np.int32)

    def local(self, sides: Index) -> NDArray[np.int32]:
        """This rank's part of `sides`, by its own cell indices."""
        cells = self.local_cells(sides[:, 0])
        return np.column_stack([cells, sides[:, 1]])[cells >= 0].astype(np.int32)

    def _region(self, name: str) -> int:
        if name not in self.region_names:
            raise InputError(f"the mesh has no region '{name}'; {suggestion(name, self.region_names)}")
        return int(self.region_names.index(name))
