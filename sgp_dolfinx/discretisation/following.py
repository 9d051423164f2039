"""A pressure that follows the surface. Its work on an area dA with the reference normal N is −p (cof F) N·δu dA."""

import ufl
from dolfinx import fem

from sgp_dolfinx.discretisation.corners import Cells
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.terms import BlockForm
from sgp_dolfinx.inspection.symbols import Parameter
from sgp_dolfinx.kinematics import Expr


class FollowingPressure:
    """The first component of `intensity` is the pressure. `block` is its share of the Jacobian, at its `factor`."""

    def __init__(self, fields: Fields, sides: Cells, intensity: fem.Function) -> None:
        self._fields, self._intensity, u = fields, intensity, fields.displacement
        self.factor = Parameter(fields.mesh.dolfinx_mesh, 0.0)
        inputs = {"old": u.old, "increment": u.increment, "intensity": intensity, "factor": self.factor}
        kernels = fields.kernels_of("following pressure", inputs)

        def stiffness() -> ufl.Form | None:
            return fields.integral(
                -self.factor * ufl.derivative(self._work(), u.increment, ufl.TrialFunction(u.space)), sides
            )

        forces = kernels.form("forces", lambda: fields.integral(self._work(), sides), [u.space], sides)
        block = kernels.form("block", stiffness, [u.space, u.space], sides)
        assert forces and block
        self._forces, self.block = forces.form, BlockForm(u, u, block.form, constant=False)

    def _work(self) -> Expr:
        fields, u = self._fields, self._fields.displacement
        F = ufl.Identity(3) + fields.displacement_gradient(u.old + u.increment)
        normal, test = (
            fields.kinematics.value(u.kind, vector)
            for vector in (ufl.FacetNormal(fields.mesh.dolfinx_mesh), ufl.TestFunction(u.space))
        )
        return -self._intensity[0] * ufl.dot(ufl.cofac(F) * normal, test)

    def update(self, forces: Array) -> None:
        """Set this rank's share of a nodal vector, at the present displacements and a factor of one."""
        forces[:] = 0
        fem.assemble_vector(forces[self._fields.displacement.rows], self._forces)
