"""The paper's measure of geometrically necessary dislocations: ℓ times the outward slope of εp_e."""

import basix
import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.compilation import Parameter, compile_form
from sgp_dolfinx.discretisation.fields import Array, set_cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.theory import root


class InterfaceGradient:
    """The mean over the interfaces of ∂εp_e/∂n, with n pointing into the matrix."""

    def __init__(self, system: System, boundaries: list[str]) -> None:
        fields, mesh = system.fields, system.fields.mesh
        self._comm, self._fields, self._field = system.comm, fields, fields.plastic["matrix"][0]
        sides = mesh.local(np.concatenate([mesh.sides(name, "matrix") for name in boundaries]))
        self._cells, ds = sides[:, 0], fields.ds(sides)
        self._linear = fem.Function(fem.functionspace(mesh.dolfinx_mesh, ("DG", 1, (self._field.width,))))
        slope = -ufl.grad(self._linear) * ufl.FacetNormal(mesh.dolfinx_mesh)
        # On a micro-hard wall εp has no direction, so take the one that it has just beside the wall.
        beside = self._linear + Parameter(mesh.dolfinx_mesh, 1e-9 * mesh.size) * slope
        weight = fields.kinematics.weight(fields.x)
        self._form = compile_form(
            self._comm, ufl.dot(beside, slope) / root(ufl.dot(beside, beside) * 1e12) * 1e6 * weight * ds
        )
        self._area = parallel.total(self._comm, fem.assemble_scalar(compile_form(self._comm, weight * ds)))

    def __call__(self) -> float:
        set_cell_values(self._linear, self._cells, self._fields.corner_values(self._field, self._cells))
        return float(parallel.total(self._comm, fem.assemble_scalar(self._form)) / self._area)


class RadialGradient:
    """∂εp_e/∂r along z = 0, at the middle of each cell's edge; those are at `radii`."""

    def __init__(self, system: System) -> None:
        fields, mesh, u = system.fields, system.fields.mesh, system.fields.displacement
        self._comm, self._fields, self._field = system.comm, fields, fields.plastic["matrix"][0]
        self._cells, edges = mesh.local(mesh.sides("bottom", "matrix")).T
        self._corners = np.array(basix.topology(mesh.dolfinx_mesh.basix_cell())[1])[edges]  # by (cell, end)
        ends = parallel.joined(self._comm, u.points[u.space.dofmap.list[self._cells[:, None], self._corners], 0])
        self._order = np.argsort(ends.mean(axis=1))
        self.radii, self._lengths = ends.mean(axis=1)[self._order], (ends[:, 1] - ends[:, 0])[self._order]

    def __call__(self) -> Array:
        at_corners = np.linalg.norm(self._fields.corner_values(self._field, self._cells), axis=2)
        effective = parallel.joined(self._comm, np.take_along_axis(at_corners, self._corners, axis=1))[self._order]
        return (effective[:, 1] - effective[:, 0]) / self._lengths
