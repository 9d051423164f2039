"""The Jacobian's rows and columns of the modes. A mode moves every node, so they are dense."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.numbering import Numbering
from sgp_dolfinx.discretisation.pieces import Group, Mask


class Border:
    """This rank's share of K D and Kᵀ D, by (row of a nodal vector, mode), for the modes' present shapes D."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering = numbering
        self._columns, self._rows = np.zeros((2, *numbering.mode_shapes.T.shape))

    def add(self, block: sparse.csr_array, transposed: sparse.csc_array, rows: slice, columns: slice) -> None:
        shapes = self._numbering.mode_shapes.T
        self._columns[rows] += block @ shapes[columns]
        self._rows[columns] += transposed @ shapes[rows]

    def values(self, between_modes: Array | float = 0.0) -> Array:
        """The columns and the rows, by (which, unknown or ghost, mode); with more stiffness `between_modes`."""
        numbering = self._numbering
        scale, count = numbering.scale[numbering.modes], len(numbering.global_numbers)
        columns, rows = ((numbering.reduction @ nodal)[:count] * scale for nodal in (self._columns, self._rows))
        columns[numbering.modes] = np.outer(scale, scale) * (numbering.mode_shapes @ self._columns + between_modes)
        return np.array([columns, rows])


def border_places(numbering: Numbering) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The row and the column of each of a border's values, among the coupled unknowns and their ghosts."""
    every = np.arange(len(numbering.global_numbers), dtype=np.int32)
    others, modes = (a.ravel() for a in np.meshgrid(every, numbering.modes.astype(np.int32), indexing="ij"))
    return np.r_[others, modes], np.r_[modes, others]


class TallBorder:
    """As dense `columns` and `rows` for each of the `groups`, of which the modes are the last.

    The rows are stored as columns too, so each rank holds the part of them that meets its own unknowns.
    """

    def __init__(self, numbering: Numbering, groups: list[Group]) -> None:
        self._numbering, self._groups = numbering, groups
        self.columns, self._transposed_rows = ([self._tall(group) for group in groups] for _ in range(2))
        self.rows = [PETSc.Mat().createTranspose(tall) for tall in self._transposed_rows[:-1]] + self.columns[-1:]

    def _tall(self, group: Group) -> PETSc.Mat:
        matrix = PETSc.Mat().createDense([group.sizes, self._groups[-1].sizes], comm=group.comm)
        matrix.setUp().assemble()
        return matrix

    def fill(self, values: Array, held: Mask) -> None:
        numbering = self._numbering
        for matrices, shares in zip((self.columns, self._transposed_rows), values, strict=True):
            summed = np.column_stack(
                [numbering.summed(np.r_[share, np.zeros(len(numbering.point_rows))]) for share in shares.T]
            )
            summed[held] = 0
            for matrix, group in zip(matrices, self._groups, strict=True):
                matrix.getDenseArray()[:] = summed[group.own]

    def destroy(self) -> None:
        for matrix in (*self.rows[:-1], *self.columns, *self._transposed_rows):
            matrix.destroy()
