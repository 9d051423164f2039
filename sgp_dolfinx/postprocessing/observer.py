"""What every output is at run time, and what outputs share."""

from collections.abc import Callable
from functools import cached_property

import basix.ufl
from dolfinx import fem

from sgp_dolfinx.discretisation.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.field import Array, Field, cell_values, set_cell_values
from sgp_dolfinx.discretisation.kernels import PointKernel
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.postprocessing.work import Energies


class Observer:
    """`values` is a field's, by (cell, quadrature point, index, ...)."""

    values: Array | None = None

    def observe(self) -> dict[str, float]:
        """Take in the present state. Returns each column's value, by what follows the output's name."""
        return {}

    def warnings(self) -> list[str]:
        return []


class Sources:
    """Each is made when an output first asks for it, and is kept up to date from then on."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._smoothed: dict[Field, Field] = {}
        self._sampled: list[tuple[BulkTerm, PointKernel, fem.Function]] = []

    @cached_property
    def energies(self) -> Energies:
        return Energies(self.system)

    @property
    def energies_in_use(self) -> Energies | None:
        return vars(self).get("energies")

    def smoothed_gradient(self, term: BulkTerm, field: Field) -> Expr:
        """Values at quadrature points have no gradient, so take that of a continuous fit."""
        fields = term.fields
        if field not in self._smoothed:
            shape = field.old.ufl_shape or None
            element = basix.ufl.element("P", fields.mesh.dolfinx_mesh.basix_cell(), 1, shape=shape)
            fit = fem.Function(fields.zones.space(element))
            self._smoothed[field] = Field(field.name, field.kind, field.cells, fit, fit, fit, slice(0), fields.zones)
        return fields.kinematics.gradient(field.kind, self._smoothed[field].old, fields.x)

    def sampled(self, term: BulkTerm, tensor: Callable[[], Expr]) -> Expr:
        """A 3 × 3 tensor as values at the quadrature points."""
        fields = term.fields
        values = fem.Function(fem.functionspace(fields.mesh.dolfinx_mesh, fields.point_element((3, 3))))
        if kernel := term.kernels.once().expression("", tensor, term.points):
            self._sampled.append((term, kernel, values))
        return values

    def refresh(self) -> None:
        for term, kernel, function in self._sampled:
            set_cell_values(function, term.cells, kernel(term.cells))
        for field, smooth in self._smoothed.items():
            values = cell_values(field.old, field.cells) + cell_values(field.increment, field.cells)
            smooth.assign(smooth.old, self.system.fields.to_corners @ values)
