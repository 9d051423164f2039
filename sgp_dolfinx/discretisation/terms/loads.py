"""Loads: forces that keep their size and direction, and the pressure that follows its surface."""

from collections.abc import Callable, Collection

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells
from sgp_dolfinx.discretisation.spaces.fields import Field, Fields
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.terms.term import BlockForm, Term
from sgp_dolfinx.inspection.symbols import Parameter
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.mesh.names import Names

AtPoints = Callable[[Array], Array]  # from points to values by (point, component)


def _intensity(fields: Fields, target: Field, entities: Cells, load: AtPoints) -> fem.Function:
    nodes = np.unique(target.space.dofmap.list[entities] if entities.ndim == 1 else target.facet_nodes(entities))
    intensity = fem.Function(target.space)
    intensity.x.array.reshape(-1, target.width)[nodes] = parallel.on_all(
        fields.comm, lambda: load(target.points[nodes])
    )
    return intensity


def nodal_forces(fields: Fields, target: Field, entities: Cells, load: AtPoints, is_pressure: bool = False) -> Array:
    """This rank's share, of a load on a field's components: per volume of cells, or per area of (cell, facet) rows.

    A pressure has one component, and acts against the normal.
    """
    intensity = _intensity(fields, target, entities, load)

    def work() -> ufl.Form | None:
        normal, test = ufl.FacetNormal(fields.mesh.dolfinx_mesh), ufl.TestFunction(target.space)
        return fields.integral(ufl.inner(-intensity[0] * normal if is_pressure else intensity, test), entities)

    kernels = fields.kernels_of("load", {"intensity": intensity})
    kernel = kernels.form(f"{entities.ndim} {is_pressure}", work, [target.space], entities)
    assert kernel
    forces = np.zeros(fields.size)
    fem.assemble_vector(forces[target.rows], kernel.form)
    return forces


class Load(Term):
    """The nodal vector `force`, times the load factor of that `number`. It works on one `field`."""

    def __init__(self, number: int, force: Array, field: Field, boundary: Names | None = None) -> None:
        self.number, self.force, self.field, self.boundary = number, force, field, boundary
        self._factor = 0.0

    def set_step(self, step: LoadStep) -> None:
        self._factor = step.new.factors[self.number]

    def add_forces(self, forces: Array, on: Collection[Field]) -> None:
        forces -= self._factor * self.force


class FollowerPressure(Load):
    """Its work on an area dA with the reference normal N is −p (cof F) N·δu dA."""

    def __init__(self, number: int, fields: Fields, sides: Cells, pressure: AtPoints, boundary: Names) -> None:
        u = fields.displacement
        super().__init__(number, np.zeros(fields.size), u, boundary)
        self._fields, self._pressure = fields, _intensity(fields, u, sides, pressure)
        self._in_tangent = Parameter(fields.mesh.dolfinx_mesh, 0.0)  # the factor
        inputs = {"old": u.old, "increment": u.increment, "intensity": self._pressure, "factor": self._in_tangent}
        kernels = fields.kernels_of("follower pressure", inputs)

        def stiffness() -> ufl.Form | None:
            change = ufl.derivative(self._work(), u.increment, ufl.TrialFunction(u.space))
            return fields.integral(-self._in_tangent * change, sides)

        forces = kernels.form("forces", lambda: fields.integral(self._work(), sides), [u.space], sides)
        block = kernels.form("block", stiffness, [u.space, u.space], sides)
        assert forces and block
        self._form, self.blocks = forces.form, [BlockForm(u, u, block.form, constant=False)]
        self.force = self._present_force()

    def _work(self) -> Expr:
        fields, u = self._fields, self.field
        F = ufl.Identity(3) + fields.displacement_gradient(u.old + u.increment)
        normal, test = (
            fields.kinematics.value(u.kind, vector)
            for vector in (ufl.FacetNormal(fields.mesh.dolfinx_mesh), ufl.TestFunction(u.space))
        )
        return -self._pressure[0] * ufl.dot(ufl.cofac(F) * normal, test)

    def _present_force(self) -> Array:
        force = np.zeros(self._fields.size)
        fem.assemble_vector(force[self.field.rows], self._form)
        return force

    def set_step(self, step: LoadStep) -> None:
        super().set_step(step)
        self._in_tangent.value[...] = self._factor
        self.force = self._present_force()
