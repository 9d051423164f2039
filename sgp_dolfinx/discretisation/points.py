"""The equations of one term at its quadrature points, compiled.

With n a cell's nodal values and y a point's own, the linearised forces are

    on the point:  A y + B n          on the nodes:  Cᵀ y   (beside the nodal blocks, which DOLFINx assembles)

The first entry of y may be the dilatation's correction ϑ. The others are unknowns of this point alone.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_type

from sgp_dolfinx.discretisation.field import Array, Field
from sgp_dolfinx.discretisation.kernels import PointKernel
from sgp_dolfinx.discretisation.returning import return_mapping
from sgp_dolfinx.discretisation.terms import Term
from sgp_dolfinx.discretisation.weak_form import derivative
from sgp_dolfinx.errors import Failure
from sgp_dolfinx.kinematics import Expr


def _directions(field: Field) -> list[Expr]:
    """A unit change of each component."""
    return [ufl.as_vector(row) for row in np.eye(field.width).tolist()] if field.old.ufl_shape else [ufl.as_ufl(1.0)]


class _Derivatives:
    """A, B and C in UFL, each derived only when it is asked for. B and C have a list for each nodal field."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self._nodal = [f for f in term.varied if not f.pointwise]

    @cached_property
    def _entries(self) -> list[tuple[Field, Expr]]:
        return [(f, direction) for f in self._term.varied if f.pointwise for direction in _directions(f)]

    def _by_entries(self, expression: Expr) -> list[Expr]:
        return [derivative(expression, f.increment, unit) for f, unit in self._entries]

    @cached_property
    def _forces(self) -> list[Expr]:
        densities = self._term.form.densities
        return [ufl.replace(densities[f], {ufl.TestFunction(f.space): unit}) for f, unit in self._entries]

    @cached_property
    def _a(self) -> list[list[Expr]]:
        return [self._by_entries(force) for force in self._forces]

    @cached_property
    def b(self) -> list[list[Expr]]:
        variation = self._term.form.variation
        return [[variation(force, f, ufl.TestFunction(f.space)) for force in self._forces] for f in self._nodal]

    @cached_property
    def c(self) -> list[list[Expr]]:
        return [self._by_entries(self._term.form.densities[f]) for f in self._nodal]

    def a_and_forces(self) -> Expr:
        return ufl.as_matrix([[*row, force] for row, force in zip(self._a, self._forces, strict=True)])

    def is_coupling_constant(self) -> bool:
        coupling = [entry for block in self.b + self.c for entry in block]
        if self._term.fields.dilatation in self._term.varied:
            coupling += self._a[0] + [row[0] for row in self._a]
        return not self._term.changes(extract_type(ufl.as_vector(coupling), (ufl.Coefficient, ufl.Constant)))


class PointEquations:
    def __init__(self, term: Term) -> None:
        self._fields, self.cells, fields = term.fields, term.cells, term.fields
        self.nodal = [f for f in term.varied if not f.pointwise]
        self.unknowns = [f for f in term.varied if f.pointwise and f is not fields.dilatation]
        self.has_dilatation = fields.dilatation in term.varied
        self.own = slice(int(self.has_dilatation), None)  # the unknowns among the entries of y
        self._size = sum(f.width for f in term.varied if f.pointwise)
        materials = [fields.regions[name] for name in term.part.regions]
        self._modulus = 3 * max(material.shear_modulus for material in materials)

        ufl_of = _Derivatives(term)
        self.constant_coupling = term.kernels.fact("constant coupling", ufl_of.is_coupling_constant)
        self._a_and_forces = term.expression("A", lambda _: ufl_of.a_and_forces())

        def block(name: str, k: int) -> PointKernel | None:
            return term.expression(
                f"{name} {k}", lambda _: ufl.as_vector(getattr(ufl_of, name)[k]), self.nodal[k].space
            )

        self._b, self._c = ([block(name, k) for k in range(len(self.nodal))] for name in "bc")

    def _integrated(self, kernel: PointKernel | None, width: int) -> Array:
        volumes = self._fields.point_volumes[self.cells]
        if kernel is None:
            return np.zeros((*volumes.shape, self._size, width))
        values = kernel(self.cells)
        values *= volumes[..., None, None]
        return values

    def a(self) -> Array:
        """By (cell, point, entry of y, entry of y)."""
        return self._integrated(self._a_and_forces, self._size + 1)[..., :-1]

    def b_and_c(self) -> list[Array]:
        """Each by (cell, point, entry of y, nodal value)."""
        widths = [f.width * f.space.dofmap.list.shape[1] for f in self.nodal]
        return [
            np.concatenate([self._integrated(e, width) for e, width in zip(blocks, widths, strict=True)], axis=3)
            for blocks in (self._b, self._c)
        ]

    def return_to_balance(self) -> Failure | None:
        """Move the increments of the points' unknowns until their forces vanish."""
        per_cell = len(self._fields.quadrature_points)
        ends = np.cumsum([0, *(f.width for f in self.unknowns)])
        parts = [slice(start, stop) for start, stop in pairwise(ends)]
        nodes = self.unknowns[0].space.dofmap.list[self.cells].ravel()  # by point; the same in each field

        def place(points: NDArray[np.int64] | slice, values: Array) -> None:
            for field, part in zip(self.unknowns, parts, strict=True):
                field.increment.x.array.reshape(-1, field.width)[nodes[points]] = values[part].T

        def linearise(points: NDArray[np.int64], values: Array) -> tuple[Array, Array]:
            place(points, values)
            cell, point = np.divmod(points, per_cell)
            needed = np.bincount(cell, minlength=len(self.cells)) > 0
            assert self._a_and_forces
            both = self._a_and_forces(self.cells[needed])
            both = both.reshape(-1, self._size, self._size + 1)
            both = both.take((np.cumsum(needed) - 1)[cell] * per_cell + point, axis=0)
            both = np.ascontiguousarray(both.transpose(1, 2, 0)[self.own, self.own])
            return both[:, -1], both[:, :-1]

        guess = np.vstack([f.increment.x.array.reshape(-1, f.width)[nodes].T for f in self.unknowns])
        # Each slip system yields on its own.
        corners = [
            own
            for field, part in zip(self.unknowns, parts, strict=True)
            for own in ([slice(k, k + 1) for k in range(part.start, part.stop)] if field.kind.slips else [part])
        ]
        values, failure = return_mapping(linearise, guess, corners, self._modulus, self._fields.least_yield_strain)
        place(slice(None), values)
        return failure
