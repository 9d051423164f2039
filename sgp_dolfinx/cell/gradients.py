"""The paper's measure of geometrically necessary dislocations: ℓ times the outward slope of εp_e."""

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.solver.compilation import Parameter, compile_form
from sgp_dolfinx.solver.fields import Array
from sgp_dolfinx.solver.system import System
from sgp_dolfinx.theory import root


class InterfaceGradient:
    """The mean over the interfaces of ∂εp_e/∂n, with n pointing into the matrix."""

    def __init__(self, system: System, boundaries: list[str]) -> None:
        fields, mesh = system.fields, system.fields.mesh
        self._comm, components = system.comm, fields.plastic["matrix"][0].old
        ds = fields.ds(mesh.local(np.concatenate([mesh.sides(name, "matrix") for name in boundaries])))
        slope = -ufl.grad(components) * ufl.FacetNormal(mesh.dolfinx_mesh)
        # On a micro-hard wall εp has no direction, so take the one that it has just beside the wall.
        beside = components + Parameter(mesh.dolfinx_mesh, 1e-9 * mesh.size) * slope
        weight = fields.kinematics.weight(fields.x)
        self._form = compile_form(
            self._comm, ufl.dot(beside, slope) / root(ufl.dot(beside, beside) * 1e12) * 1e6 * weight * ds
        )
        self._area = parallel.total(self._comm, fem.assemble_scalar(compile_form(self._comm, weight * ds)))

    def __call__(self) -> float:
        return float(parallel.total(self._comm, fem.assemble_scalar(self._form)) / self._area)


class RadialGradient:
    """∂εp_e/∂r along z = 0, at the middle of each cell's edge; those are at `radii`."""

    def __init__(self, system: System) -> None:
        self._comm, self._field, mesh = system.comm, system.fields.plastic["matrix"][0], system.fields.mesh
        self._nodes = self._field.facet_nodes(mesh.local(mesh.sides("bottom", "matrix")))
        ends = parallel.joined(self._comm, self._field.points[self._nodes, 0])
        self._order = np.argsort(ends.mean(axis=1))
        self.radii, self._lengths = ends.mean(axis=1)[self._order], (ends[:, 1] - ends[:, 0])[self._order]

    def __call__(self) -> Array:
        ends = parallel.joined(self._comm, self._field.old.x.array.reshape(-1, self._field.width)[self._nodes])
        effective = np.linalg.norm(ends[self._order], axis=2)
        return (effective[:, 1] - effective[:, 0]) / self._lengths
