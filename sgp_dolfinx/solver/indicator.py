"""A cheap indicator of the error that the mesh puts into the loads, for any theory.

Stresses, strains and gradients jump between cells, and the exact ones do not. So average each at the corners, and
write δ for its departure from that smooth field. A cell's error in the work of a step is then about

    η = |∫ δσ : δΔε dV| + |∫ δm ⋮ δ∇Δεp dV|

where the last term stands for every field with a gradient, and m for what works on that gradient. Over the step's
whole work, the sum of η is a relative error of the loads. The first term sees locking, and the second thin layers.
"""

from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem, la

from sgp_dolfinx import parallel
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.solver.compilation import compile_expression
from sgp_dolfinx.solver.fields import Array, Field, Fields
from sgp_dolfinx.solver.system import System
from sgp_dolfinx.solver.terms import Term


@dataclass(frozen=True)
class StepErrors:
    """`by_cell[cell, kind]` is η, from stresses and from gradients. The other two are sums over all ranks."""

    by_cell: Array
    by_direction: Array  # by (cell, reference direction): where the departures vary; all alike in a simplex
    work: float  # ∫ σ:Δε dV
    straining: float  # ∫ |Δε| dV


def _moment_stress(term: Term, field: Field, fields: Fields) -> Expr:
    """What works on a field's gradient, as the factors of a test function that is constant in each cell."""
    test = ufl.TestFunction(field.space)
    constant = fem.functionspace(fields.mesh.dolfinx_mesh, ("DG", 0, ufl.grad(test).ufl_shape))
    return ufl.replace(term.densities[field], {ufl.grad(test): ufl.TestFunction(constant), test: 0 * test})


class _Sampler:
    """The conjugate pairs of one region, at its quadrature points."""

    def __init__(self, term: Term, fields: Fields) -> None:
        self.term, self._moments, gradients = term, [], []
        for field in term.plastic:
            moment = None if field.pointwise else _moment_stress(term, field, fields)
            if moment is not None and not isinstance(moment, ufl.classes.Zero):
                self._moments.append(compile_expression(fields.comm, moment, fields.quadrature_points))
                gradients.append(ufl.grad(field.increment))
        tensors = [term.state.increment.strain, *gradients]
        entries = [tensor[index] for tensor in tensors for index in np.ndindex(tensor.ufl_shape)]
        self._increments = compile_expression(fields.comm, ufl.as_vector(entries), fields.quadrature_points)

    def pairs(self) -> tuple[Array, Array]:
        """Stresses and increments, by (cell, point, entry). The first nine entries are those of σ and Δε."""
        increments = self.term.evaluate(self._increments)
        stress = self.term.stress_values().reshape(*increments.shape[:2], 9)
        return np.concatenate([stress, *map(self.term.evaluate, self._moments)], axis=2), increments


class Indicator:
    def __init__(self, system: System) -> None:
        self._fields = fields = system.fields
        self._samplers = [_Sampler(term, fields) for term in dict.fromkeys(system.regions.values())]
        self._corners = fem.functionspace(fields.mesh.dolfinx_mesh, ("P", 1)).dofmap
        self._variations = self._variation_operators()

    def _variation_operators(self) -> list[Array]:
        """For each direction of a quadrilateral or hexahedron, a matrix that takes out the mean along it."""
        if self._fields.mesh.dolfinx_mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron):
            return []
        points, operators = self._fields.quadrature_points, []
        for direction in range(points.shape[1]):
            across = np.delete(points, direction, axis=1)
            in_line = np.isclose(across[:, None], across).all(axis=2)
            operators.append(np.eye(len(points)) - in_line / in_line.sum(axis=1))
        return operators

    def _departures(self, term: Term, values: Array) -> Array:
        """From the linear field whose value at a corner is the mean of the cells around it."""
        fields, corners = self._fields, self._corners.list[term.cells]
        fitted = np.concatenate([fields.to_corners @ values, np.ones((*corners.shape, 1))], axis=2)
        width = fitted.shape[2]
        sums = la.vector(self._corners.index_map, width)
        places = width * corners[..., None].astype(np.int64) + np.arange(width)
        sums.array[:] = np.bincount(places.ravel(), fitted.ravel(), len(sums.array))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        at_corners = sums.array.reshape(-1, width)[corners]
        return values - fields.from_corners @ (at_corners[..., :-1] / at_corners[..., -1:])

    def step_errors(self) -> StepErrors:
        """Of a converged step, before it is committed."""
        fields = self._fields
        by_cell, by_direction = np.zeros((len(fields.volumes), 2)), np.ones((len(fields.volumes), fields.mesh.dim))
        sums = np.zeros(2)
        for sampler in self._samplers:
            cells, (stresses, increments) = sampler.term.cells, sampler.pairs()
            volumes = fields.point_volumes[cells]
            stress, strain = stresses[..., :9], increments[..., :9]
            sums += np.einsum("cp,cpi,cpi->", volumes, stress, strain), np.sum(volumes * np.linalg.norm(strain, axis=2))
            departures = self._departures(sampler.term, np.concatenate([stresses, increments], axis=2))
            by_cell[cells] = _products(volumes, departures)
            for direction, variation in enumerate(self._variations):
                by_direction[cells, direction] = _products(volumes, variation @ departures).sum(axis=1)
        work, straining = parallel.total(fields.comm, sums).tolist()
        return StepErrors(by_cell, by_direction, work, straining)


def _products(volumes: Array, pairs: Array) -> Array:
    """The two terms of η, by (cell, term). `pairs` holds all stresses, then all increments."""
    stresses, increments = np.split(pairs, 2, axis=2)
    by_entry = np.einsum("cp,cpi,cpi->ci", volumes, stresses, increments)
    return np.abs(np.column_stack([by_entry[:, :9].sum(axis=1), by_entry[:, 9:].sum(axis=1)]))
