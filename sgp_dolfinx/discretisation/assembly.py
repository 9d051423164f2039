"""The residual and the Jacobian in terms of the unknowns."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx.discretisation.blocks import Block, CondensedBlock, FormBlock, as_matrix
from sgp_dolfinx.discretisation.border import Border
from sgp_dolfinx.discretisation.condensation import Condensation
from sgp_dolfinx.discretisation.dilatation import Dilatation
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.numbering import Numbering
from sgp_dolfinx.discretisation.points import PointEquations
from sgp_dolfinx.discretisation.terms import BlockForm, Term

Index = NDArray[np.int32]

# At a limit load, a mechanism's stiffness may be round-off of either sign. This much more diagonal outweighs that.
STIFFENING = 2e-14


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


@dataclass(frozen=True)
class _VaryingBlock:
    """Item k of the block's part of the coordinate list is `weights[k] * block.values()[sources[k]]`."""

    block: Block
    sources: Index
    weights: Array


def _traced(block: Block, expansion: sparse.csr_array) -> tuple[_VaryingBlock, Index, Index]:
    """Follow each of a block's values to the entries of the Jacobian that it adds to; and give their rows and columns.

    Where a slanted component is held, a nodal value depends on several unknowns, so it can add to several entries.
    """
    entries = block.pattern.tocoo()
    # Each item of `by_row` is an entry (its `row`) with one unknown of the entry's row (its `col`).
    by_row = expansion[block.rows][entries.row].tocoo()
    # Each item of `by_both` is an item of `by_row` (its `row`) with one unknown of the entry's column (its `col`).
    by_both = expansion[block.columns][entries.col[by_row.row]].tocoo()
    sources, weights = entries.data[by_row.row[by_both.row]], by_row.data[by_both.row] * by_both.data
    return _VaryingBlock(block, sources, weights), by_row.col[by_both.row], by_both.col


class Jacobian:
    """DOLFINx assembles each block on its own; PETSc then takes all values in one coordinate list.

    That list has the varying blocks' values, the modes' border, and the constant blocks' sum, which is found once.
    `matrix` acts on the coupled unknowns. Those at quadrature points are eliminated from it.
    """

    def __init__(
        self,
        forms: list[BlockForm],
        at_points: list[PointEquations],
        numbering: Numbering,
        dilatation: Dilatation | None,
    ) -> None:
        self._numbering = numbering
        self.damping = 0.0  # added to the diagonal for the plastic unknowns, whose elastic stiffness is about one
        expansion = numbering.expansion[:, : len(numbering.global_numbers)]  # without the points' unknowns
        condensations = [Condensation(each, dilatation if each.has_dilatation else None) for each in at_points]
        self._eliminations = [c for c in condensations if c.has_unknowns]
        border = Border(numbering)
        constant = self._constant_part(forms, condensations, expansion, border)
        self._constant_border = border.values()

        self._varying: list[_VaryingBlock] = []
        rows, columns = [], []
        blocks: list[Block] = [FormBlock(form) for form in forms if not form.constant]
        blocks += [CondensedBlock(c, expansion.shape[0]) for c in condensations if not c.constant]
        for block in blocks:
            varying, its_rows, its_columns = _traced(block, expansion)
            self._varying.append(varying)
            rows.append(its_rows)
            columns.append(its_columns)
        touching = (block for block in blocks if border.is_touched_by(block.rows, block.columns))
        matrices = {block: as_matrix(block, np.zeros(block.pattern.data.max(initial=0) + 1)) for block in touching}
        self._on_border = {block: (matrix, matrix.T) for block, matrix in matrices.items()}  # a pair shares its values

        diagonal = np.arange(numbering.coupled, dtype=np.int32)  # PETSc needs even a zero there
        self._values = np.r_[np.zeros(sum(map(len, rows))), self._constant_border, 0.0 * diagonal, constant.data]
        border_rows, border_columns = border.places()
        global_rows = numbering.global_numbers[np.concatenate([*rows, border_rows, diagonal, constant.row])]
        global_columns = numbering.global_numbers[np.concatenate([*columns, border_columns, diagonal, constant.col])]
        del constant, condensations, rows, columns, border  # PETSc is about to need their memory
        self.matrix = PETSc.Mat().create(numbering.comm)
        self.matrix.setSizes([(numbering.coupled, numbering.count)] * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(global_rows, global_columns)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)

    @staticmethod
    def _constant_part(
        forms: list[BlockForm], condensations: list[Condensation], expansion: sparse.csr_array, border: Border
    ) -> sparse.coo_array:
        size, unknowns = expansion.shape
        total = sparse.csr_array((unknowns, unknowns))
        blocks = (FormBlock(form) for form in forms if form.constant)
        of_forms = ((as_matrix(block, block.values()), block.rows, block.columns) for block in blocks)
        of_points = ((c.constant_matrix(size), slice(size), slice(size)) for c in condensations if c.constant)
        for matrix, rows, columns in chain(of_forms, of_points):
            total = total + expansion[rows].T.tocsr() @ matrix @ expansion[columns]
            border.add(matrix, matrix.T, rows, columns)
        return total.tocoo()

    def _update_values(self, between_modes: Array | float) -> None:
        border, start = Border(self._numbering) if self._on_border else None, 0
        for varying in self._varying:
            block, values = varying.block, varying.block.values()
            its_values = self._values[start : start + len(varying.sources)]
            np.multiply(values[varying.sources], varying.weights, out=its_values)
            start += len(its_values)
            if border and block in self._on_border:
                np.take(values, block.pattern.data, out=self._on_border[block][0].data)
                border.add(*self._on_border[block], block.rows, block.columns)
        if border:
            self._values[start : start + len(self._constant_border)] = self._constant_border + border.values(
                between_modes
            )

    def assemble(self, held: NDArray[np.bool_], between_modes: Array | float) -> None:
        """At the fields' present values. The `held` unknowns get rows and columns of the identity."""
        numbering, self._held = self._numbering, held
        for elimination in self._eliminations:
            elimination.held = bool(held[numbering.coupled :].any())  # they are held all together, or not at all
        self._update_values(between_modes)
        self.matrix.setValuesCOO(self._values, PETSc.InsertMode.INSERT)
        diagonal = self.matrix.getDiagonal()
        diagonal.scale(1 + STIFFENING)
        diagonal.array[numbering.plastic[numbering.plastic < numbering.coupled]] += self.damping
        self.matrix.setDiagonal(diagonal)
        diagonal.destroy()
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
        carried = self._numbering.summed(self._numbering.reduced(forces))
        return np.where(self._held, 0, residual + carried)[:coupled]

    def completed(self, solution: Array, residual: Array) -> Array:
        """All unknowns, from the `solution` for the condensed `residual`."""
        if not self._eliminations:
            return solution
        numbering, forces = self._numbering, self._point_forces(residual)
        unknowns = np.r_[solution, np.zeros(len(numbering.point_rows))]
        values = numbering.expanded(numbering.with_ghosts(unknowns))
        for elimination in self._eliminations:
            elimination.solve_points(values, forces)
        unknowns[numbering.coupled :] = values[numbering.point_rows] / numbering.own_scale[numbering.coupled :]
        return unknowns
