"""The nodal unknowns: quadratic displacement, and linear fields in each plastic region.

Every field lives on the whole mesh, and its nodes outside its region are never numbered. So forms need
no submesh, a rank needs no cell of any region, and two regions can differ where they meet.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Axisymmetric, Cartesian
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.checks import position
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.solver.compilation import compile_form

Array = NDArray[np.float64]


@dataclass(eq=False)
class Field:
    """One field, and its `rows` in a nodal vector: all fields' values on this rank, ghosts included."""

    name: str
    cells: NDArray[np.int32]
    old: fem.Function
    increment: fem.Function
    rows: slice

    @property
    def space(self) -> fem.FunctionSpace:
        return self.old.function_space

    @property
    def width(self) -> int:
        return int(self.space.dofmap.index_map_bs)

    def part(self, vector: NDArray[Any]) -> NDArray[Any]:
        """A view of a nodal vector: (node, component)."""
        return vector[self.rows].reshape(-1, self.width)

    @cached_property
    def points(self) -> Array:
        return self.space.tabulate_dof_coordinates()[:, : self.space.mesh.geometry.dim]

    @cached_property
    def numbers(self) -> NDArray[np.int64]:
        """Each node's number among all ranks."""
        nodes = self.space.dofmap.index_map
        return np.r_[np.arange(*nodes.local_range), nodes.ghosts]

    def facet_nodes(self, sides: NDArray[np.int32]) -> NDArray[np.int32]:
        """The nodes of each of this rank's (cell, local facet)."""
        closure = np.array(self.space.element.basix_element.entity_closure_dofs[-2])
        return self.space.dofmap.list[sides[:, :1], closure[sides[:, 1]]]

    def shared(self, values: Array) -> Array:
        """One number a node, summed over the ranks that share the node."""
        vector = la.vector(self.space.dofmap.index_map, 1)
        vector.array[:] = values
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.copy()

    def marked(self, nodes: NDArray[np.int32]) -> NDArray[np.bool_]:
        """A mask of the nodes that any rank names."""
        return self.shared(np.bincount(nodes.ravel(), minlength=len(self.numbers)).astype(float)) > 0


class Fields:
    """All fields of a body. `plastic[region]` holds its plastic strain first, then the theory's own fields."""

    def __init__(self, mesh: Mesh, kinematics: Cartesian, regions: Mapping[str, Elastic]) -> None:
        self.mesh, self.kinematics, self.regions, self.comm = mesh, kinematics, regions, mesh.comm
        domain = mesh.dolfinx_mesh
        if isinstance(kinematics, Axisymmetric) and mesh.bounds[0, 0] < -1e-9 * mesh.size:
            nodes = parallel.joined(self.comm, domain.geometry.x[:, :2][domain.geometry.x[:, 0] < 0])
            raise InputError(f"an axisymmetric mesh has r < 0, at {position(nodes[[nodes[:, 0].argmin()]])}")
        self.x = ufl.SpatialCoordinate(domain)
        # Simplices get the usual 6- and 4-point rules; the others, three Gauss points each way.
        self.degree = 2 if domain.basix_cell() == basix.CellType.tetrahedron else 4
        self.quadrature_points = basix.make_quadrature(domain.basix_cell(), self.degree)[0]
        self.all: list[Field] = []
        self.size = 0

        every_cell = np.arange(len(mesh.cell_numbers), dtype=np.int32)
        self.displacement = self._add("displacement", every_cell, ("P", 2, (mesh.dim,)))
        self.plastic = {
            name: [
                self._add("plastic_strain", mesh.cells(name), ("P", 1, (len(kinematics.basis),))),
                *(self._add(extra, mesh.cells(name), ("P", 1)) for extra in material.theory.fields),
            ]
            for name, material in regions.items()
            if isinstance(material, Plastic)
        }
        per_cell = ufl.TestFunction(fem.functionspace(domain, ("DG", 0)))
        volumes = compile_form(self.comm, kinematics.weight(self.x) * per_cell * self.dx(every_cell))
        self.volumes = fem.assemble_vector(volumes).array[per_cell.ufl_function_space().dofmap.list[:, 0]]

    def _add(self, name: str, cells: NDArray[np.int32], element: tuple[Any, ...]) -> Field:
        space = fem.functionspace(self.mesh.dolfinx_mesh, element)
        old, increment = fem.Function(space), fem.Function(space)
        self.all.append(Field(name, cells, old, increment, slice(self.size, self.size + old.x.array.size)))
        self.size += old.x.array.size
        return self.all[-1]

    def dx(self, cells: NDArray[np.int32]) -> ufl.Measure:
        return self._measure("dx", cells, self.degree)

    def ds(self, sides: NDArray[np.int32]) -> ufl.Measure:
        """One-sided, so it serves inner facets too."""
        return self._measure("ds", sides, 4)

    def _measure(self, kind: str, entities: NDArray[np.int32], degree: int) -> ufl.Measure:
        # Every domain is number 1, so that regions share their compiled forms.
        data = [(1, entities.ravel())]
        return ufl.Measure(kind, self.mesh.dolfinx_mesh, 1, {"quadrature_degree": degree}, data)

    def stiffness_estimate(self) -> Array:
        """A nodal vector of typical elastic stiffnesses, to be summed over ranks."""
        modulus = np.empty(len(self.volumes))
        for name, material in self.regions.items():
            modulus[self.mesh.cells(name)] = material.youngs_modulus
        nodes = self.displacement.points[self.displacement.space.dofmap.list]
        centres = nodes.mean(axis=1)
        diameter = 2 * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
        thickness = self.volumes / self.kinematics.weight(centres.T) / diameter ** (self.mesh.dim - 1)
        result = np.zeros(self.size)
        for field in self.all:
            cell_nodes = field.space.dofmap.list[field.cells]
            share = modulus * self.volumes / (thickness**2 if field is self.displacement else 1)
            share = np.repeat(share[field.cells] / cell_nodes.shape[1], cell_nodes.shape[1])
            field.part(result)[:] = np.bincount(cell_nodes.ravel(), share, len(field.numbers))[:, None]
        return result


def cell_values(function: fem.Function, cells: NDArray[np.int32]) -> Array:
    """A function's values by (cell, node, component)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]]


def set_cell_values(function: fem.Function, cells: NDArray[np.int32], values: Array) -> None:
    dofmap = function.function_space.dofmap
    shape = (len(cells), dofmap.list.shape[1], dofmap.index_map_bs)
    function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]] = values.reshape(shape)
