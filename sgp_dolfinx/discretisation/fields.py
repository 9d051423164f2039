"""The unknown fields: quadratic displacement, and in each plastic region linear or pointwise ones.

A pointwise field has its "nodes" at the quadrature points, and no continuity.
Every field lives on the whole mesh, and its nodes outside its region are never numbered. So forms need
no submesh, a rank needs no cell of any region, and two regions can differ where they meet.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.compilation import compile_form
from sgp_dolfinx.discretisation.elements import Elements
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Axisymmetric, Cartesian
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.checks import position
from sgp_dolfinx.mesh.distributed import Mesh

Array = NDArray[np.float64]


@dataclass(eq=False)
class Field:
    """One field, and its `rows` in a nodal vector: all fields' values on this rank, ghosts included."""

    name: str
    cells: NDArray[np.int32]
    old: fem.Function
    increment: fem.Function
    rows: slice
    pointwise: bool

    @property
    def space(self) -> fem.FunctionSpace:
        return self.old.function_space

    @property
    def width(self) -> int:
        return int(self.space.dofmap.index_map_bs)

    def part(self, vector: NDArray[Any]) -> NDArray[Any]:
        """A view of a nodal vector: (node, component)."""
        return vector[self.rows].reshape(-1, self.width)

    def cell_rows(self, cells: NDArray[np.int32]) -> NDArray[np.int64]:
        """The rows of a nodal vector by (cell, node and component)."""
        nodes = self.space.dofmap.list[cells].astype(np.int64)
        rows = self.rows.start + self.width * nodes[..., None] + np.arange(self.width)
        return rows.reshape(len(cells), nodes.shape[1] * self.width)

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

    def __init__(self, mesh: Mesh, kinematics: Cartesian, regions: Mapping[str, Elastic], elements: Elements) -> None:
        self.mesh, self.kinematics, self.regions, self.comm = mesh, kinematics, regions, mesh.comm
        domain = mesh.dolfinx_mesh
        if isinstance(kinematics, Axisymmetric) and mesh.bounds[0, 0] < -1e-9 * mesh.size:
            nodes = parallel.joined(self.comm, domain.geometry.x[:, :2][domain.geometry.x[:, 0] < 0])
            raise InputError(f"an axisymmetric mesh has r < 0, at {position(nodes[[nodes[:, 0].argmin()]])}")
        self.x = ufl.SpatialCoordinate(domain)
        self.elements = elements
        self.degree = self.elements.quadrature_degree
        self.quadrature_points = basix.make_quadrature(domain.basix_cell(), self.degree)[0]
        # A linear function's values at the quadrature points from those at the corners; and the best fit back.
        self.linear_element = basix.create_element(basix.ElementFamily.P, domain.basix_cell(), 1)
        self.from_corners = self.linear_element.tabulate(0, self.quadrature_points)[0, :, :, 0]
        self.to_corners = np.linalg.pinv(self.from_corners)
        self.all: list[Field] = []
        self.size = 0

        self.every_cell = np.arange(len(mesh.cell_numbers), dtype=np.int32)
        self.displacement = self._add("displacement", self.every_cell, self.elements.displacement)
        self.dilatation = self._add("dilatation", self.every_cell, self.point_element(()))
        self.plastic: dict[str, list[Field]] = {}
        for region, material in regions.items():
            if isinstance(material, Plastic):
                shapes = {"plastic_strain": (len(kinematics.basis),)} | dict.fromkeys(material.theory.fields, ())
                self.plastic[region] = [self._add_plastic(region, name, shape) for name, shape in shapes.items()]
        self.nodal = [f for f in self.all if not f.pointwise]
        self.has_point_unknowns = any(self.elements.pointwise.values())

        points = self.dilatation.space
        volumes = kinematics.weight(self.x) * ufl.TestFunction(points) * self.dx(self.every_cell)
        self.point_volumes = fem.assemble_vector(compile_form(self.comm, volumes)).array[points.dofmap.list]
        self.volumes = self.point_volumes.sum(axis=1)

    def point_element(self, shape: tuple[int, ...]) -> Any:
        return basix.ufl.quadrature_element(self.mesh.dolfinx_mesh.basix_cell(), shape, degree=self.degree)

    def _add_plastic(self, region: str, name: str, shape: tuple[int, ...]) -> Field:
        linear = basix.ufl.element("P", self.mesh.dolfinx_mesh.basix_cell(), 1, shape=shape or None)
        element = self.point_element(shape) if name in self.elements.pointwise[region] else linear
        return self._add(name, self.mesh.cells(region), element)

    def _add(self, name: str, cells: NDArray[np.int32], element: Any) -> Field:
        space = fem.functionspace(self.mesh.dolfinx_mesh, element)
        old, increment = fem.Function(space), fem.Function(space)
        rows = slice(self.size, self.size + old.x.array.size)
        self.all.append(Field(name, cells, old, increment, rows, element.is_quadrature))
        self.size = rows.stop
        return self.all[-1]

    def plastic_material(self, region: str) -> Plastic:
        material = self.regions[region]
        assert isinstance(material, Plastic)
        return material

    def continuous(self, region: str) -> list[Field]:
        """The fields of a plastic region that have values on its surface, where they can be held or tied."""
        return [f for f in self.plastic[region] if not f.pointwise]

    def continuous_plastic_strains(self) -> list[Field]:
        return [strain for strain, *_ in self.plastic.values() if not strain.pointwise]

    def corner_values(self, field: Field, cells: NDArray[np.int32]) -> Array:
        """A plastic field's committed values by (cell, corner, component); a pointwise one is fitted linearly."""
        values = cell_values(field.old, cells)
        return self.to_corners @ values if field.pointwise else values

    def dx(self, cells: NDArray[np.int32]) -> ufl.Measure:
        return self._measure("dx", cells, self.degree)

    def ds(self, sides: NDArray[np.int32]) -> ufl.Measure:
        """One-sided, so it serves inner facets too."""
        return self._measure("ds", sides, 4)

    def _measure(self, kind: str, entities: NDArray[np.int32], degree: int) -> ufl.Measure:
        # Every domain is number 1, so that regions share their compiled forms.
        data = [(1, entities.ravel())]
        return ufl.Measure(kind, self.mesh.dolfinx_mesh, 1, {"quadrature_degree": degree}, data)

    def stiffness_estimate(self, per_strain: bool = False) -> Array:
        """A nodal vector of typical elastic stiffnesses, to be summed over ranks.

        With `per_strain`, that of a displacement is against the strain that it causes, as are the others.
        """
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
            share = modulus * self.volumes / (thickness**2 if field is self.displacement and not per_strain else 1)
            share = np.repeat(share[field.cells] / cell_nodes.shape[1], cell_nodes.shape[1])
            field.part(result)[:] = np.bincount(cell_nodes.ravel(), share, len(field.numbers))[:, None]
        return result


def evaluate(expression: fem.Expression, mesh: Mesh, cells: NDArray[np.int32]) -> Array:
    """Values by (cell, point, ...), also on a rank that has none of the cells."""
    if len(cells):
        return expression.eval(mesh.dolfinx_mesh, cells)
    argument = () if expression.argument_space is None else (expression.argument_space.element.space_dimension,)
    return np.empty((0, len(expression.X()), *expression.value_shape, *argument))


def cell_values(function: fem.Function, cells: NDArray[np.int32]) -> Array:
    """A function's values by (cell, node, component)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]]


def set_cell_values(function: fem.Function, cells: NDArray[np.int32], values: Array) -> None:
    dofmap = function.function_space.dofmap
    shape = (len(cells), dofmap.list.shape[1], dofmap.index_map_bs)
    function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]] = values.reshape(shape)
