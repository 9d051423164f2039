"""The residual and the Jacobian in terms of the unknowns."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx.solver.condensation import Condensation
from sgp_dolfinx.solver.dilatation import Dilatation
from sgp_dolfinx.solver.fields import Array, Fields
from sgp_dolfinx.solver.numbering import Numbering
from sgp_dolfinx.solver.terms import Block, Term


def internal_forces(fields: Fields, terms: list[Term], dilatation: Dilatation | None, on_points: bool) -> Array:
    """This rank's share of the nodal forces. Its dot products with displacements sum over ranks.

    Those on the points' own unknowns vanish after a return mapping, and are found only if `on_points`.
    """
    forces = np.zeros(fields.size)
    for term in terms:
        for field, form in term.residuals:
            if on_points or not field.pointwise or field is fields.dilatation:
                fem.assemble_vector(forces[field.rows], form)
    if dilatation:
        dilatation.fold(forces)
    return forces


class _LocalBlock:
    """This rank's share of a block. Entry k of `pattern` is value `pattern.data[k]` of `values()`."""

    def __init__(self, block: Block) -> None:
        self.constant, self.rows, self.columns = block.constant, block.test.rows, block.trial.rows
        self._form, self._widths = block.form, (block.test.width, block.trial.width)
        self._matrix = fem.create_matrix(block.form)
        indices = self._matrix.indices
        rows, columns = (f.rows.stop - f.rows.start for f in (block.test, block.trial))
        places = np.arange(len(self._matrix.data), dtype=np.int32).reshape(-1, *self._widths)
        # DOLFINx appends columns that only other ranks fill.
        shape = rows, max(columns, block.trial.width * (1 + int(indices.max(initial=-1))))
        pattern = sparse.bsr_array((places, indices, self._matrix.indptr), shape=shape).tocsr()
        self.pattern = pattern if shape[1] == columns else pattern[:, :columns]
        if block.test.width != block.trial.width:
            self.pattern.sort_indices()
            self.pattern.data = np.arange(self.pattern.nnz, dtype=np.int32)
            self._matrix = None

    def values(self) -> Array:
        if self._matrix is not None:
            self._matrix.set_value(0.0)
            return fem.assemble_matrix(self._matrix, self._form).data
        # DOLFINx's own matrices cannot take oblong node blocks from Python; a serial PETSc one can.
        alone = PETSc.COMM_SELF
        structure = tuple(a.astype(PETSc.IntType) for a in (self.pattern.indptr, self.pattern.indices))
        matrix = PETSc.Mat().createAIJ(self.pattern.shape, self._widths, csr=structure, comm=alone)
        maps = [
            PETSc.LGMap().create(np.arange(size // width, dtype=PETSc.IntType), width, alone)
            for size, width in zip(self.pattern.shape, self._widths, strict=True)
        ]
        matrix.setLGMap(*maps)
        petsc.assemble_matrix(matrix, self._form).assemble()
        values = matrix.getValuesCSR()[2]
        for item in (matrix, *maps):
            item.destroy()
        return values


class _CondensedBlock:
    """The cell matrices of a condensation, added up; it is used like a `_LocalBlock`."""

    rows = columns = slice(None)

    def __init__(self, condensation: Condensation, size: int) -> None:
        self._condensation, self.constant = condensation, condensation.constant
        rows = condensation.nodal_rows
        places, self._entry_of = np.unique((rows[:, :, None] * size + rows[:, None, :]).ravel(), return_inverse=True)
        self.pattern = sparse.csr_array((np.arange(len(places)), np.divmod(places, size)), shape=(size, size))

    def values(self) -> Array:
        return np.bincount(self._entry_of, self._condensation.cell_matrices().ravel()).astype(float)


def _condensations(terms: list[Term], dilatation: Dilatation | None) -> Iterator[Condensation]:
    for term in terms:
        if term.points:
            own = dilatation.matrix[term.cells] if dilatation and term.points.has_dilatation else None
            yield Condensation(term.points, own)


class Jacobian:
    """DOLFINx assembles each block on its own; PETSc then takes all values in one coordinate list.

    `matrix` acts on the coupled unknowns. Those at quadrature points are eliminated from it.
    """

    def __init__(self, terms: list[Term], numbering: Numbering, dilatation: Dilatation | None) -> None:
        self._numbering, size = numbering, len(numbering.global_numbers)
        expansion = numbering.expansion[:, :size]
        self._eliminations: list[Condensation] = []

        def blocks() -> Iterator[_LocalBlock | _CondensedBlock]:
            yield from (_LocalBlock(block) for term in terms for block in term.blocks)
            for condensation in _condensations(terms, dilatation):
                if condensation.has_unknowns:
                    self._eliminations.append(condensation)
                yield _CondensedBlock(condensation, expansion.shape[0])

        constant = sparse.csr_array((size, size))
        self._varying = []
        rows, columns = [], []
        for local in blocks():
            left, right = expansion[local.rows], expansion[local.columns]
            if local.constant:
                local.pattern.data = local.values()[local.pattern.data]
                constant = constant + left.T.tocsr() @ local.pattern @ right
                continue
            # Follow each stored value to the entries of the Jacobian that it adds to.
            entries = local.pattern.tocoo()
            by_row = left[entries.row].tocoo()
            by_both = right[entries.col[by_row.row]].tocoo()
            rows.append(by_row.col[by_both.row])
            columns.append(by_both.col)
            source = entries.data[by_row.row[by_both.row]]
            self._varying.append((local, source, by_row.data[by_both.row] * by_both.data))
        constant = constant.tocoo()
        self._values = np.r_[np.zeros(sum(map(len, rows))), constant.data]
        numbers = numbering.global_numbers
        indices = (
            numbers[np.concatenate([*rows, constant.row])],
            numbers[np.concatenate([*columns, constant.col])],
        )
        del constant, rows, columns
        self.matrix = PETSc.Mat().create(numbering.comm)
        self.matrix.setSizes([(numbering.coupled, numbering.count)] * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(*indices)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)

    def assemble(self, held: np.ndarray) -> None:
        """At the fields' present values. The `held` unknowns get rows and columns of the identity."""
        numbering, self._held = self._numbering, held
        for elimination in self._eliminations:
            elimination.held = bool(held[numbering.coupled :].any())  # they are held all together, or not at all
        start = 0
        for local, source, weights in self._varying:
            np.multiply(local.values()[source], weights, out=self._values[start : start + len(source)])
            start += len(source)
        self.matrix.setValuesCOO(self._values, PETSc.InsertMode.INSERT)
        held_rows = numbering.start + np.flatnonzero(held[: numbering.coupled])
        self.matrix.zeroRowsColumns(held_rows.astype(PETSc.IntType), 1.0)

    def _point_forces(self, residual: Array) -> Array:
        """A nodal vector with just the residual's forces on quadrature points."""
        numbering = self._numbering
        forces = np.zeros(numbering.expansion.shape[0])
        forces[numbering.point_rows] = residual[numbering.coupled :] / numbering.own_scale[numbering.coupled :]
        return forces

    def condensed(self, residual: Array) -> Array:
        """The right-hand side for `matrix`."""
        if not self._eliminations:
            return residual
        forces, coupled = self._point_forces(residual), self._numbering.coupled
        for elimination in self._eliminations:
            elimination.carry_to_nodes(forces)
        carried = self._numbering.summed(self._numbering.reduction @ forces)
        return np.where(self._held, 0, residual + carried)[:coupled]

    def completed(self, solution: Array, residual: Array) -> Array:
        """All unknowns, from the `solution` for the condensed `residual`."""
        if not self._eliminations:
            return solution
        numbering, forces = self._numbering, self._point_forces(residual)
        unknowns = np.r_[solution, np.zeros(len(numbering.point_rows))]
        values = numbering.expansion @ numbering.with_ghosts(unknowns)
        for elimination in self._eliminations:
            elimination.solve_points(values, forces)
        unknowns[numbering.coupled :] = values[numbering.point_rows] / numbering.own_scale[numbering.coupled :]
        return unknowns
