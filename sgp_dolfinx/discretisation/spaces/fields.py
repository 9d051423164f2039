"""The unknown fields of a body: quadratic displacement, and linear or pointwise plastic ones.

Regions share a plastic field if their theories give it the same name, kind and element. It is continuous between them,
except across an interface, and except for slips where the crystal's orientation changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells, Index, Mask
from sgp_dolfinx.discretisation.kernels import Kernels
from sgp_dolfinx.discretisation.spaces.corner_nodes import CornerNodes, summed_over_ranks
from sgp_dolfinx.discretisation.spaces.elements import Elements
from sgp_dolfinx.discretisation.spaces.lattices import lattice_labels
from sgp_dolfinx.discretisation.spaces.parts import Part
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.field_kinds import FieldKind, field_kind
from sgp_dolfinx.kinematics import Axisymmetric, Cartesian, Expr
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.checks import position
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.names import Names, label
from sgp_dolfinx.mesh.topology import shape_values

FACET_DEGREE = 4  # of the quadrature on facets


@dataclass(eq=False)
class Field:
    """Its `rows` are in a nodal vector: all fields' values on this rank, ghosts included.

    It lives on the whole mesh, but its nodes outside its `cells` are never numbered. So forms need no submesh.
    Forms read the step from `old` and `increment`. A linear field has `corners`, and `labels` by region.
    """

    name: str
    kind: FieldKind
    cells: Cells
    old: fem.Function
    increment: fem.Function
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

    def facet_nodes(self, sides: Cells) -> Cells:
        """The nodes of each of this rank's (cell, local facet)."""
        return self.space.dofmap.list[sides[:, :1], self.facet_closures[sides[:, 1]]]

    def shared(self, values: Array) -> Array:
        """Values by (node, ...), summed over the ranks that share the node."""
        return summed_over_ranks(self.space.dofmap.index_map, values)

    def marked(self, nodes: Cells) -> Mask:
        """A mask of the nodes that any rank names."""
        return self.shared(np.bincount(nodes.ravel(), minlength=len(self.numbers)).astype(float)) > 0

    def by_cell(self, nodal: Array, cells: Cells) -> Array:
        """A nodal vector's values by (cell, node, component)."""
        return self.part(nodal)[self.space.dofmap.list[cells]]

    def seen_from(self, cells: Cells, other_cells: Index, other_corners: Index) -> "Field":
        """The same values, as the `cells` see them beyond one of their facets."""
        assert self.corners
        space = self.corners.space(self.space.ufl_element(), self.corners.seen_from(cells, other_cells, other_corners))
        old, increment = (fem.Function(space, f.x) for f in (self.old, self.increment))
        return Field(self.name, self.kind, cells, old, increment, self.rows, self.corners, origin=self)


def cell_values(function: fem.Function, cells: Cells) -> Array:
    """A function's values by (cell, node, component)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]]


def set_cell_values(function: fem.Function, cells: Cells, values: Array) -> None:
    dofmap = function.function_space.dofmap
    shape = (len(cells), dofmap.list.shape[1], dofmap.index_map_bs)
    function.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[cells]] = values.reshape(shape)


def mean_at_nodes(space: fem.FunctionSpace, cells: Cells, values: Array) -> Array:
    """From values by (cell, node, component) to those by (node, component): the mean over the cells on all ranks."""
    nodes, numbering = space.dofmap.list[cells].ravel(), space.dofmap.index_map
    columns = [*values.reshape(len(nodes), space.dofmap.index_map_bs).T, np.ones(len(nodes))]
    sums = [np.bincount(nodes, column, numbering.size_local + numbering.num_ghosts) for column in columns]
    shared = summed_over_ranks(numbering, np.column_stack(sums).astype(float))
    return shared[:, :-1] / np.maximum(shared[:, -1:], 1)


class WorkVector:
    """A nodal vector that forms can read, such as a direction. Whoever needs one makes their own."""

    def __init__(self) -> None:
        self._functions: dict[Field, fem.Function] = {}

    def __getitem__(self, field: Field) -> fem.Function:
        if field not in self._functions:
            self._functions[field] = fem.Function(field.space, self[field.origin].x if field.origin else None)
        return self._functions[field]

    def set(self, nodal: Array) -> None:
        for field, function in self._functions.items():
            function.x.array[:] = nodal[field.rows]


class Fields:
    """`regions` holds typical materials, with no function in them. `cut_sides` are those of all interfaces.

    `of_part[part]` are a part's plastic fields, in the order of its theory's kinds.
    The `dilatation`, and what a strain measure adds, are no unknowns: they follow from the displacement.
    """

    def __init__(
        self, mesh: Mesh, kinematics: Cartesian, regions: Mapping[str, Elastic], elements: Elements, cut_sides: Index
    ) -> None:
        self.mesh, self.kinematics, self.regions, self.comm = mesh, kinematics, regions, mesh.comm
        domain = mesh.dolfinx_mesh
        if isinstance(kinematics, Axisymmetric) and mesh.bounds[0, 0] < -1e-9 * mesh.size:
            nodes = parallel.joined(self.comm, domain.geometry.x[:, :2][domain.geometry.x[:, 0] < 0])
            raise InputError(f"an axisymmetric mesh has r < 0, at {position(nodes[[nodes[:, 0].argmin()]])}")
        self.x, self.elements, self.cut_sides = ufl.SpatialCoordinate(domain), elements, cut_sides
        self.parts, self.degree = list(elements.pointwise), elements.quadrature_degree
        self.quadrature_points = basix.make_quadrature(domain.basix_cell(), self.degree)[0]
        # A linear function's values at the quadrature points from those at the corners; and the best fit back.
        self.linear_element = basix.create_element(basix.ElementFamily.P, domain.basix_cell(), 1)
        self.from_corners = shape_values(self.linear_element, self.quadrature_points)
        self.to_corners = np.linalg.pinv(self.from_corners)
        self._vertices = fem.functionspace(domain, ("P", 1)).dofmap
        self.every_cell = np.arange(len(mesh.cell_numbers), dtype=np.int32)
        self.region_of = mesh.region_of[mesh.cell_numbers]  # by this rank's cell

        self.all: list[Field] = []
        self.size = 0
        quadratic, points = fem.functionspace(domain, elements.displacement), self.point_space()
        self.displacement = self._add("displacement", kinematics.displacement, self.every_cell, quadratic)
        self.dilatation = self._add("the dilatation", field_kind("scalar"), self.every_cell, points)
        self.of_part = self._plastic_fields()
        self.plastic = self.all[2:]
        self.nodal = [f for f in self.all if not f.pointwise]
        self.has_point_unknowns = any(f.pointwise for f in self.plastic)

        inputs = {"increment": self.displacement.increment, "old": self.displacement.old}
        self.kernels = self.kernels_of("body", inputs)
        self.point_volumes = self.nodal_integral("volumes", lambda: ufl.TestFunction(points), points, self.every_cell)[
            points.dofmap.list
        ]
        self.volumes = self.point_volumes.sum(axis=1)

    def kernels_of(self, key: Any, inputs: Mapping[str, Any]) -> Kernels:
        """For forms that are the same wherever the `key`, the inputs' elements and the geometry are."""
        geometry = type(self.kinematics).__name__, self.mesh.dolfinx_mesh.ufl_domain().ufl_coordinate_element()
        return Kernels(self.mesh, (key, *geometry, self.elements.displacement, self.degree), inputs)

    def point_element(self, shape: tuple[int, ...]) -> Any:
        return basix.ufl.quadrature_element(self.mesh.dolfinx_mesh.basix_cell(), shape, degree=self.degree)

    def _add(self, name: str, kind: FieldKind, cells: Cells, space: fem.FunctionSpace, **linear: Any) -> Field:
        old, increment = fem.Function(space), fem.Function(space)
        rows = slice(self.size, self.size + old.x.array.size)
        self.all.append(Field(name, kind, cells, old, increment, rows, **linear))
        self.size = rows.stop
        return self.all[-1]

    def point_space(self, *shape: int) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh.dolfinx_mesh, self.point_element(shape))

    def add_derived(self, name: str, kind: FieldKind) -> Field:
        """One more field at all quadrature points. Call this before any nodal vector is made."""
        return self._add(name, kind, self.every_cell, self.point_space(kind.width))

    def load(self, old: Array | None, increments: Array) -> None:
        """Let the forms read these nodal vectors. Without `old`, those values stay."""
        for field in self.all:
            field.increment.x.array[:] = increments[field.rows]
            if old is not None:
                field.old.x.array[:] = old[field.rows]

    def increments(self) -> Array:
        """Those that the forms read, as a nodal vector."""
        return np.concatenate([field.increment.x.array for field in self.all])

    def at_points(self, field: Field, function: fem.Function, cells: Cells) -> Array:
        """One of a plastic or derived field's functions, by (cell, quadrature point, index, ...)."""
        components = cell_values(function, cells)
        return field.kind.values(components if field.pointwise else self.from_corners @ components)

    def displacement_gradient(self, displacement: Expr) -> Expr:
        return self.kinematics.gradient(self.displacement.kind, displacement, self.x)

    def _plastic_fields(self) -> dict[Part, list[Field]]:
        kinds = [kind for part in self.parts for kind in part.probe.kinds.values()]

        def keys(part: Part) -> list[tuple[str, FieldKind, bool]]:
            return [
                (name, next(filter(kind.is_like, kinds)), name in self.elements.pointwise[part])
                for name, kind in part.probe.kinds.items()
            ]

        fields = {}
        for key in dict.fromkeys(key for part in self.parts for key in keys(part)):
            fields[key] = self._plastic_field(*key, [part for part in self.parts if key in keys(part)])
        return {part: [fields[key] for key in keys(part)] for part in self.parts}

    def _plastic_field(self, name: str, declared: FieldKind, is_pointwise: bool, parts: list[Part]) -> Field:
        kind, domain = self.kinematics.stored(declared), self.mesh.dolfinx_mesh
        shape = () if kind.name == "scalar" else (kind.width,)
        labels = np.where(np.any([part.member_of >= 0 for part in parts], axis=0), 0, -1)
        cells = self.every_cell[labels[self.region_of] >= 0]
        if is_pointwise:
            return self._add(name, kind, cells, self.point_space(*shape), labels=labels)
        if kind.slips:
            labels = np.where(labels < 0, -1, lattice_labels(self.mesh, parts, kind.slips))
        corners = CornerNodes(self.mesh, self._vertices, labels, self.cut_sides)
        space = corners.space(basix.ufl.element("P", domain.basix_cell(), 1, shape=shape or None))
        return self._add(name, kind, cells, space, corners=corners, labels=labels)

    @cached_property
    def zones(self) -> CornerNodes:
        """The nodes of a linear function that may jump between regions and across interfaces."""
        return CornerNodes(self.mesh, self._vertices, np.arange(len(self.mesh.region_names)), self.cut_sides)

    def on(self, boundary: Names, name: str) -> list[Field]:
        """The fields of that name which have values on a boundary."""
        if name == self.displacement.name:
            return [self.displacement]
        found = self.mesh.boundary(boundary)
        regions = self.mesh.region_of[np.r_[found.sides[:, 0], found.pins[:, 0]]]
        beside = [field for field in self.plastic if field.labels is not None and np.any(field.labels[regions] >= 0)]
        if not (named := [field for field in beside if field.name == name]):
            known = [self.displacement.name, *(field.name for field in beside)]
            raise InputError(f"there is no field '{name}' on '{label(boundary)}'; {suggestion(name, known)}")
        if any(field.pointwise for field in named):
            raise InputError(
                f"no gradient of '{name}' enters the theory, so it takes no condition on '{label(boundary)}'"
            )
        return named

    def is_on_axis(self, points: Array) -> Mask:
        """Under axial symmetry; the coordinates are the last index."""
        return points[..., 0] < 1e-9 * self.mesh.size

    def cells_of(self, part: Part) -> Cells:
        return self.every_cell[part.member_of[self.region_of] >= 0]

    def sides_of(self, part: Part, sides: Index) -> Index:
        return sides[part.member_of[self.mesh.region_of[sides[:, 0]]] >= 0]

    def by_cell(self, number: Callable[[Any], float], of_elastic: float | None = None) -> Array:
        """Some number of each cell's typical material; for an elastic one, `of_elastic` if that is given."""
        materials = [self.regions[name] for name in self.mesh.region_names]
        values = [number(m) if of_elastic is None or isinstance(m, Plastic) else of_elastic for m in materials]
        return np.array(values, dtype=float)[self.region_of]

    @property
    def least_yield_strain(self) -> float:
        return float(min(material.yield_strain for material in self.regions.values() if isinstance(material, Plastic)))

    def integral(self, density: Expr, entities: Cells) -> ufl.Form | None:
        """Over some cells, or (cell, local facet) rows, which may be sides of inner facets. None if it is zero."""
        if isinstance(density, ufl.classes.Zero):
            return None
        kind, degree = ("dx", self.degree) if entities.ndim == 1 else ("ds", FACET_DEGREE)
        # Every domain is number 1, so that regions share their compiled forms.
        measure = ufl.Measure(kind, self.mesh.dolfinx_mesh, 1, {"quadrature_degree": degree}, [(1, entities.ravel())])
        return density * self.kinematics.weight(self.x) * measure

    def nodal_integral(
        self, name: str, density: Callable[[], Expr], space: fem.FunctionSpace, entities: Cells
    ) -> Array:
        """This rank's share of the integral of a density with a test function of the `space`, and no other input."""
        kernel = self.kernels.form(
            f"{name} {entities.ndim}", lambda: self.integral(density(), entities), [space], entities
        )
        assert kernel
        return fem.assemble_vector(kernel.form).array

    def stiffness_estimate(self, per_strain: bool = False) -> Array:
        """A nodal vector of typical elastic stiffnesses, to be summed over ranks.

        With `per_strain`, that of a displacement is against the strain that it causes, as are the others.
        """
        modulus = self.by_cell(lambda material: material.youngs_modulus)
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
