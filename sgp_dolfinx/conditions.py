"""Supports, loads and higher-order conditions on named boundaries.

A boundary with no condition is free of tractions and of moment tractions.
"""

from collections.abc import Callable
from typing import Any

import mpi4py.MPI  # noqa: F401  (the wheels need it loaded before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.compilation import Parameter, compile_form
from sgp_dolfinx.discretisation.constraints import Condition, Constraints, Load
from sgp_dolfinx.discretisation.fields import Array, Fields
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import BASIS
from sgp_dolfinx.parameters import NonNegative


class BoundaryCondition(Condition):
    boundary: str


class BoundaryLoad(BoundaryCondition):
    """Values are those at a load factor of one. A `path` of its own gives the factor at the end of each leg."""

    path: tuple[float, ...] | None = None

    def _components(self, fields: Fields) -> dict[int, Any]:
        axes = fields.kinematics.axes
        given = {axis: getattr(self, axis) for axis in "xyzr" if getattr(self, axis) is not None}
        if not given or not set(given) <= set(axes):
            raise InputError(
                f"{type(self).__name__} on '{self.boundary}' needs components among {', '.join(axes)}; "
                f"it has {', '.join(given) or 'none'}"
            )
        return {axes.index(axis): value for axis, value in given.items()}

    def _add_traction(self, constraints: Constraints, traction: Any) -> None:
        if not constraints.fields.mesh.is_outer(self.boundary):
            raise InputError(f"{type(self).__name__} needs an outer boundary; '{self.boundary}' lies between cells")
        force = surface_forces(constraints.fields, self.boundary, traction)
        constraints.loads.append(Load(self.path, force=force, boundary=self.boundary))


def surface_forces(fields: Fields, boundary: str, traction: Any) -> Array:
    """This rank's share of the nodal forces of a traction, given in UFL."""
    u, sides = fields.displacement, fields.mesh.local(fields.mesh.sides(boundary))
    work = ufl.inner(traction, ufl.TestFunction(u.space)) * fields.kinematics.weight(fields.x) * fields.ds(sides)
    force = np.zeros(fields.size)
    fem.assemble_vector(force[u.rows], compile_form(fields.comm, work))
    return force


Profile = float | tuple[float, ...] | Callable[[Array], ArrayLike] | None


class Displacement(BoundaryLoad):
    """Prescribe some components of u.

    Each is a number; or (c, c_x, c_y[, c_z]) for c + c_x x + …; or a function of the coordinates `x[0]`, `x[1]`, ….
    """

    x: Profile = None
    y: Profile = None
    z: Profile = None
    r: Profile = None

    def _values(self, value: Any, points: Array) -> ArrayLike:
        if isinstance(value, tuple):
            if len(value) != 1 + points.shape[1]:
                raise InputError(
                    f"a linear displacement on '{self.boundary}' needs {1 + points.shape[1]} numbers: "
                    "a constant, then a slope along each axis"
                )
            return value[0] + points @ value[1:]
        result = value(points.T) if callable(value) and len(points) else value if len(points) else 0.0
        if not np.all(np.isfinite(result)):
            raise InputError(f"the displacement on '{self.boundary}' is not finite")
        return result

    def apply(self, constraints: Constraints) -> None:
        fields, u = constraints.fields, constraints.fields.displacement
        nodes = constraints.nodes(u, self.boundary)
        values, rows = np.zeros(fields.size), np.zeros(fields.size, dtype=bool)

        def fill() -> None:
            for k, value in self._components(fields).items():
                u.part(values)[nodes, k] = self._values(value, u.points[nodes])
                u.part(rows)[nodes, k] = True

        parallel.on_all(fields.comm, fill)
        constraints.prescribe(Load(self.path, displacement=values, boundary=self.boundary, rows=rows))


class Traction(BoundaryLoad):
    """A uniform force per unit area."""

    x: float | None = None
    y: float | None = None
    z: float | None = None
    r: float | None = None

    def apply(self, constraints: Constraints) -> None:
        mesh, given = constraints.fields.mesh, self._components(constraints.fields)
        self._add_traction(constraints, Parameter(mesh.dolfinx_mesh, [given.get(k, 0.0) for k in range(mesh.dim)]))


class Pressure(BoundaryLoad):
    """A uniform pressure, positive when it pushes on the body."""

    pressure: float

    def apply(self, constraints: Constraints) -> None:
        domain = constraints.fields.mesh.dolfinx_mesh
        self._add_traction(constraints, -Parameter(domain, self.pressure) * ufl.FacetNormal(domain))


class Symmetry(BoundaryCondition):
    """Mirror planes normal to coordinate axes: no normal displacement, and no plastic shear across them."""

    def apply(self, constraints: Constraints) -> None:
        fields, u = constraints.fields, constraints.fields.displacement
        sides = fields.mesh.local(fields.mesh.sides(self.boundary))
        extent = np.ptp(u.points[u.facet_nodes(sides)], axis=1)
        flat = extent <= 1e-6 * extent.max(axis=1, keepdims=True)
        if parallel.anywhere(fields.comm, not flat.any(axis=1).all()):
            raise InputError(f"the symmetry plane '{self.boundary}' must be flat and normal to a coordinate axis")
        rows = np.zeros(fields.size, dtype=bool)
        for k in range(fields.mesh.dim):
            u.part(rows)[u.marked(u.facet_nodes(sides[flat[:, k]])), k] = True
            shears = [n for n in range(2, len(fields.kinematics.basis)) if BASIS[n, k].any()]
            for plastic_strain in fields.continuous_plastic_strains():
                own = sides[flat[:, k] & np.isin(sides[:, 0], plastic_strain.cells)]
                constraints.hold(plastic_strain, plastic_strain.marked(plastic_strain.facet_nodes(own)), shears)
        constraints.prescribe(Load(None, displacement=np.zeros(fields.size), boundary=self.boundary, rows=rows))


class Passivation(BoundaryCondition):
    """From the time `start` on, the plastic strain on the boundary keeps the value that it has then."""

    start: NonNegative = 0.0

    def apply(self, constraints: Constraints) -> None:
        constraints.hold_plastic_strain(self.boundary, self.start)
