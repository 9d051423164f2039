"""A cheap indicator of the error that the mesh puts into the loads, for any theory.

Stresses, strains and gradients jump between cells, and the exact ones do not. So average each at the corners, and
write δ for its departure from that smooth field. A cell's error in the work of a step is then about

    η = |∫ δσ : δΔε dV| + |∫ δm ⋮ δ∇Δεp dV|

where the last term stands for every field with a gradient, and m for what works on that gradient. Over the step's
whole work, the sum of η is a relative error of the loads. The first term sees locking, and the second thin layers.
"""

from dataclasses import dataclass
from functools import partial

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.corners import Cells, summed_over_ranks
from sgp_dolfinx.discretisation.field import Array, Field
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.kinematics import Expr

_STRAIN = slice(9)  # the entries of σ and Δε among a point's values; those of m and ∇Δεp follow
_CELLS_AT_ONCE = 5000


@dataclass(frozen=True)
class StepErrors:
    """Arrays go by cell; numbers are sums over all ranks."""

    of_stress: Array  # the first term of η
    of_gradients: Array  # the second
    roughness: Array  # |δ∇Δεp|/|∇Δεp|, up to one: near that, the cell hides a jump
    local_flow: Array  # the share of Δε that a pointwise εp takes up
    by_direction: Array  # by (cell, reference direction): where the departures vary; all alike in a simplex
    work: float  # ∫ σ:Δε dV
    straining: float  # ∫ |Δε| dV


def _moment_stress(field: Field, constant: fem.FunctionSpace, form: WeakForm) -> Expr:
    """What works on a field's gradient, as the factors of a test function that is constant in each cell."""
    test = ufl.TestFunction(field.space)
    return ufl.replace(form.densities[field], {ufl.grad(test): ufl.TestFunction(constant), test: 0 * test})


def _increments(with_moments: list[Field], form: WeakForm) -> Expr:
    tensors = [form.state.increment.strain, *(ufl.grad(field.increment) for field in with_moments)]
    return ufl.as_vector([tensor[index] for tensor in tensors for index in np.ndindex(tensor.ufl_shape)])


class _Sampler:
    """The conjugate pairs of one part, at its quadrature points."""

    def __init__(self, term: BulkTerm) -> None:
        self.term, self._moments, with_moments, domain = term, [], [], term.fields.mesh.dolfinx_mesh
        for field in (field for field in term.plastic if not field.pointwise):
            constant = fem.functionspace(domain, ("DG", 0, ufl.grad(field.increment).ufl_shape))
            if moment := term.expression(f"moment {field.role}", partial(_moment_stress, field, constant), constant):
                self._moments.append(moment)
                with_moments.append(field)
        self._increments = term.expression("increments", partial(_increments, with_moments))

    def pairs(self) -> tuple[Array, Array]:
        """Stresses and increments, by (cell, point, entry)."""
        assert self._increments
        increments = self._increments(self.term.cells)
        stress = self.term.stress_values().reshape(*increments.shape[:2], 9)
        return np.concatenate([stress, *(moment(self.term.cells) for moment in self._moments)], axis=2), increments


class Indicator:
    def __init__(self, system: System) -> None:
        self._fields = system.fields
        self._samplers = [_Sampler(term) for term in system.bulk]
        self._zones = system.fields.zones
        self._means = {term: self._averaging(term.cells) for term in system.bulk}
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

    def _summing(self, cells: Cells) -> sparse.csr_array:
        """What adds up values by (cell and corner) at the corners of a zone."""
        nodes = self._zones.cell_nodes[cells].ravel()
        shape = len(self._zones.points), len(nodes)
        return sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), shape=shape)

    def _counts(self, cells: Cells) -> Array:
        """Of the cells around each corner, on all ranks."""
        counts = np.bincount(self._zones.cell_nodes[cells].ravel(), minlength=len(self._zones.points))
        return summed_over_ranks(self._zones.index_map, counts.astype(float))

    def around(self, cells: Cells) -> NDArray[np.bool_]:
        """A mask of the cells that share a corner with the given ones, on any rank."""
        return self._counts(cells)[self._zones.cell_nodes].any(axis=1)

    def _averaging(self, cells: Cells) -> sparse.csr_array:
        """This rank's share of the mean at each corner, of values by (cell and point) that are fitted linearly."""
        fitting = sparse.kron(sparse.eye_array(len(cells)), self._fields.to_corners, format="csr")
        shares = sparse.diags_array(1 / np.maximum(self._counts(cells), 1))
        return sparse.csr_array(shares @ self._summing(cells) @ fitting)

    def _take_out_smooth_part(self, term: BulkTerm, values: Array) -> None:
        """That is the linear field whose value at a corner is the mean of the cells around it."""
        means = summed_over_ranks(self._zones.index_map, self._means[term] @ values.reshape(-1, values.shape[2]))
        for first in range(0, len(values), _CELLS_AT_ONCE):
            own = slice(first, first + _CELLS_AT_ONCE)
            values[own] -= self._fields.from_corners @ means[self._zones.cell_nodes[term.cells[own]]]

    def step_errors(self) -> StepErrors:
        """Of a converged step, before it is committed."""
        fields = self._fields
        of_stress, of_gradients, roughness, local_flow = np.zeros((4, len(fields.volumes)))
        by_direction, sums = np.ones((len(fields.volumes), fields.mesh.dim)), np.zeros(2)
        for sampler in self._samplers:
            term, (stresses, increments) = sampler.term, sampler.pairs()
            cells, volumes = term.cells, fields.point_volumes[term.cells]
            of_strain = stresses[..., _STRAIN], increments[..., _STRAIN]
            straining = np.sum(volumes * np.sqrt(np.einsum("cpi,cpi->cp", of_strain[1], of_strain[1])), axis=1)
            sums += np.einsum("cp,cpi,cpi->", volumes, *of_strain), straining.sum()
            if fields.elements.flows_locally(term.part):
                flow = np.linalg.norm(term.plastic_strain_values(of_step=True), axis=(2, 3))
                local_flow[cells] = _share(np.sum(volumes * flow, axis=1), straining)
            whole = _products(volumes, increments, increments)[1]

            for values in (stresses, increments):  # from here on, these are the departures
                self._take_out_smooth_part(term, values)
            of_stress[cells], of_gradients[cells] = _products(volumes, stresses, increments)
            roughness[cells] = np.sqrt(_share(_products(volumes, increments, increments)[1], whole))
            for direction, variation in enumerate(self._variations):
                by_direction[cells, direction] = sum(_products(volumes, variation @ stresses, variation @ increments))
        return StepErrors(
            of_stress, of_gradients, roughness, local_flow, by_direction, *parallel.total(fields.comm, sums)
        )


def _share(part: Array, whole: Array) -> Array:
    return np.divide(np.minimum(part, whole), whole, out=np.zeros(len(whole)), where=whole > 0)


def _products(volumes: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The size of each cell's integral of a product: over the entries of the strain, and over those of gradients."""
    by_entry = (volumes[:, None] @ (first * second))[:, 0]
    return np.abs(by_entry[:, _STRAIN].sum(axis=1)), np.abs(by_entry[:, _STRAIN.stop :].sum(axis=1))
