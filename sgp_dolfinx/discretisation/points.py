"""The equations of one term at its quadrature points, compiled.

With n a cell's nodal values and y a point's own, the linearised forces are

    on the point:  A y + B n          on the nodes:  Cᵀ y   (beside the nodal blocks, which DOLFINx assembles)

The first entry of y may be the dilatation's correction ϑ. The others are unknowns of this point alone.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from sgp_dolfinx.discretisation.compilation import compile_expression
from sgp_dolfinx.discretisation.fields import Array, Field, Fields, evaluate
from sgp_dolfinx.discretisation.returning import return_mapping
from sgp_dolfinx.discretisation.symbols import changes, derivative
from sgp_dolfinx.errors import Failure
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic


def _directions(field: Field) -> list[Expr]:
    """A unit change of each component."""
    return [ufl.as_vector(row) for row in np.eye(field.width).tolist()] if field.old.ufl_shape else [ufl.as_ufl(1.0)]


class PointEquations:
    """`densities[field]` is the virtual work for that field's test function; `clock` as in `changes`."""

    def __init__(
        self, fields: Fields, cells: NDArray[np.int32], densities: Mapping[Field, Expr], clock: Sequence[Expr]
    ) -> None:
        self._fields, self.cells = fields, cells
        self.nodal = [f for f in densities if not f.pointwise]
        self.unknowns = [f for f in densities if f.pointwise and f is not fields.dilatation]
        self.has_dilatation = fields.dilatation in densities
        self.own = slice(int(self.has_dilatation), None)  # the unknowns among the entries of y
        entries = [(f, direction) for f in densities if f.pointwise for direction in _directions(f)]
        self._size = len(entries)

        def by_entries(expression: Expr) -> list[Expr]:
            return [derivative(expression, f.increment, unit) for f, unit in entries]

        forces = [ufl.replace(densities[f], {ufl.TestFunction(f.space): unit}) for f, unit in entries]
        a = [by_entries(force) for force in forces]
        b = [[derivative(force, f.increment, ufl.TestFunction(f.space)) for force in forces] for f in self.nodal]
        c = [by_entries(densities[f]) for f in self.nodal]
        coupling = [entry for block in b + c for entry in block]
        if self.has_dilatation:
            coupling += a[0] + [row[0] for row in a]
        self.constant_coupling = not changes(ufl.as_vector(coupling), clock)
        self._a_and_forces = self._compile(ufl.as_matrix([[*row, force] for row, force in zip(a, forces, strict=True)]))
        self._b, self._c = ([self._compile(ufl.as_vector(block)) for block in blocks] for blocks in (b, c))

    def _compile(self, expression: Expr) -> fem.Expression | None:
        if isinstance(expression, ufl.classes.Zero):
            return None
        return compile_expression(self._fields.comm, expression, self._fields.quadrature_points)

    def _integrated(self, expression: fem.Expression | None, width: int) -> Array:
        volumes = self._fields.point_volumes[self.cells]
        if expression is None:
            return np.zeros((*volumes.shape, self._size, width))
        values = evaluate(expression, self._fields.mesh, self.cells)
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

    def return_to_balance(self, material: Plastic) -> Failure | None:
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
            both = evaluate(self._a_and_forces, self._fields.mesh, self.cells[needed])
            both = both.reshape(-1, self._size, self._size + 1)
            both = both.take((np.cumsum(needed) - 1)[cell] * per_cell + point, axis=0)
            both = np.ascontiguousarray(both.transpose(1, 2, 0)[self.own, self.own])
            return both[:, -1], both[:, :-1]

        guess = np.vstack([f.increment.x.array.reshape(-1, f.width)[nodes].T for f in self.unknowns])
        values, failure = return_mapping(linearise, guess, parts, 3 * material.shear_modulus, material.yield_strain)
        place(slice(None), values)
        return failure
