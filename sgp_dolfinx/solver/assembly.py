"""The residual and the Jacobian in terms of the unknowns."""

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx.solver.fields import Array, Fields
from sgp_dolfinx.solver.numbering import Numbering
from sgp_dolfinx.solver.terms import Block, Term


def internal_forces(fields: Fields, terms: list[Term]) -> Array:
    """This rank's share of the nodal forces. Its dot products with displacements sum over ranks."""
    forces = np.zeros(fields.size)
    for term in terms:
        for field, form in term.residuals:
            fem.assemble_vector(forces[field.rows], form)
    return forces


class _LocalBlock:
    """This rank's share of a block. Entry k of `pattern` is value `pattern.data[k]` of `values()`."""

    def __init__(self, block: Block) -> None:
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


class Jacobian:
    """DOLFINx assembles each block on its own; PETSc then takes all values in one coordinate list."""

    def __init__(self, terms: list[Term], numbering: Numbering) -> None:
        blocks = [block for term in terms for block in term.blocks]
        expansion, size = numbering.expansion, len(numbering.global_numbers)
        constant = sparse.csr_array((size, size))
        self._varying = []
        rows, columns = [], []
        for block in blocks:
            local = _LocalBlock(block)
            left, right = expansion[block.test.rows], expansion[block.trial.rows]
            if block.constant:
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
        self.matrix.setSizes([(numbering.owned, numbering.count)] * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(*indices)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._start = numbering.start

    def assemble(self, held: np.ndarray) -> None:
        """At the fields' present values. The `held` unknowns get rows and columns of the identity."""
        start = 0
        for local, source, weights in self._varying:
            np.multiply(local.values()[source], weights, out=self._values[start : start + len(source)])
            start += len(source)
        self.matrix.setValuesCOO(self._values, PETSc.InsertMode.INSERT)
        self.matrix.zeroRowsColumns((self._start + np.flatnonzero(held)).astype(PETSc.IntType), 1.0)
