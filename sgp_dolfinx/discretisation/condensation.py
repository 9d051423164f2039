"""Take what lives at quadrature points out of the Jacobian, cell by cell. The symbols are those of `points`.

The dilatation's correction ϑ = S n is substituted, and the points' unknowns are eliminated.
For J2 plasticity this leaves the consistent tangent of radial return.
"""

import numpy as np
from scipy import sparse

from sgp_dolfinx.discretisation.dilatation import Dilatation
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.points import PointEquations
from sgp_dolfinx.discretisation.returning import solve_small


def _rows_of_points(block: Array) -> Array:
    """A view by (cell, point and entry, nodal value)."""
    cells, points, entries, nodal = block.shape
    return block.reshape(cells, points * entries, nodal)


def _inverses(matrices: Array) -> Array:
    """By (cell, point, row, column)."""
    size = matrices.shape[-1]
    point_last = matrices.reshape(-1, size, size).transpose(1, 2, 0)
    inverses = solve_small(point_last, np.broadcast_to(np.eye(size)[..., None], point_last.shape))
    return np.ascontiguousarray(inverses.transpose(2, 0, 1)).reshape(matrices.shape)


class Condensation:
    """One term's share of the Jacobian. `dilatation` gives S, if the term has a ϑ."""

    def __init__(self, equations: PointEquations, dilatation: Dilatation | None) -> None:
        self._equations, self._dilatation, cells = equations, dilatation, equations.cells
        self.nodal = equations.nodal
        self.nodal_rows = np.hstack([f.cell_rows(cells) for f in equations.nodal])  # by (cell, nodal value)
        self.has_unknowns = bool(equations.unknowns)
        if self.has_unknowns:
            shape = equations.unknowns[0].space.dofmap.list[cells].shape
            rows = [f.cell_rows(cells).reshape(*shape, f.width) for f in equations.unknowns]
            self._point_rows = np.concatenate(rows, axis=2)  # by (cell, point, unknown)
        self.constant = equations.constant_coupling and not self.has_unknowns
        self.held = False  # whether the points' unknowns are held at zero
        self._substituted: Array | None = None

    def _padded_dilatation(self) -> Array:
        """S by (cell, point, nodal value). The displacements come first among those."""
        assert self._dilatation is not None
        own = self._dilatation.matrix[self._equations.cells]
        return np.pad(own, [(0, 0), (0, 0), (0, self.nodal_rows.shape[1] - own.shape[2])])

    def _substitute_dilatation(self, a: Array) -> Array:
        """Find B and C of the unknowns. Returns what ϑ adds to the cell matrices."""
        b, c = self._equations.b_and_c()
        matrices = np.zeros(())
        if self._dilatation is not None:
            s = self._padded_dilatation()
            b += a[..., :, 0, None] * s[:, :, None]
            matrices = s.mT @ b[:, :, 0]
            matrices += c[:, :, 0].mT @ s
            c += a[..., 0, :, None] * s[:, :, None]
        self._b, self._c = (np.ascontiguousarray(block[:, :, self._equations.own]) for block in (b, c))
        return matrices

    def constant_matrix(self, size: int) -> sparse.csr_array:
        """All cell matrices added up, if ϑ is alone at the points. Sparse products need far less memory for that."""
        s, (b, c) = self._padded_dilatation(), self._equations.b_and_c()
        cells, points, width = s.shape
        columns = np.repeat(self.nodal_rows.astype(np.int32), points, axis=0).ravel()
        starts = width * np.arange(cells * points + 1)

        def by_points(values: Array) -> sparse.csr_array:
            return sparse.csr_array((values.ravel(), columns, starts), shape=(cells * points, size))

        b_and_a_s = by_points(b[:, :, 0] + self._equations.a()[..., 0] * s)
        return sparse.csr_array(by_points(s).T @ b_and_a_s + by_points(c).T @ by_points(s))

    def cell_matrices(self) -> Array:
        """At the fields' present values, by (cell, nodal value, nodal value)."""
        a, own = self._equations.a(), self._equations.own
        if self._substituted is None or not self._equations.constant_coupling:
            self._substituted = self._substitute_dilatation(a)
        if not self.has_unknowns:
            return self._substituted
        self._inverse = np.zeros_like(a[..., own, own]) if self.held else _inverses(a[..., own, own])
        eliminated = _rows_of_points(self._c).mT @ _rows_of_points(self._inverse @ self._b)
        return np.subtract(self._substituted, eliminated, out=eliminated)

    def _solved(self, point_forces: Array) -> Array:
        return np.einsum("cpij,cpj->cpi", self._inverse, point_forces)

    def carry_to_nodes(self, forces: Array) -> None:
        """Add to a nodal vector's forces on nodes what its forces on points are worth there."""
        by_cell = np.einsum("cpik,cpi->ck", self._c, self._solved(forces[self._point_rows]))
        forces -= np.bincount(self.nodal_rows.ravel(), by_cell.ravel(), len(forces))

    def solve_points(self, values: Array, forces: Array) -> None:
        """Complete the nodal vector `values` with the points' answer to its nodes and to `forces`."""
        from_nodes = np.einsum("cpik,ck->cpi", self._b, values[self.nodal_rows])
        values[self._point_rows] = self._solved(forces[self._point_rows] - from_nodes)
