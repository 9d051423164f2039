"""The Jacobian's rows and columns of the modes. A mode moves every node, so they are dense."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.numbering import Numbering


class Border:
    """This rank's share of K D and Kᵀ D, by (row of a nodal vector, mode), for the modes' present shapes D."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering = numbering
        self._columns, self._rows = np.zeros((2, *numbering.mode_shapes.T.shape))

    def is_touched_by(self, rows: slice, columns: slice) -> bool:
        shapes = self._numbering.mode_shapes
        return bool(shapes[:, rows].any() or shapes[:, columns].any())

    def add(self, block: sparse.csr_array, transposed: sparse.csc_array, rows: slice, columns: slice) -> None:
        shapes = self._numbering.mode_shapes.T
        self._columns[rows] += block @ shapes[columns]
        self._rows[columns] += transposed @ shapes[rows]

    def places(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The rows and the columns of the `values`, among the coupled unknowns and their ghosts."""
        every = np.arange(len(self._numbering.global_numbers), dtype=np.int32)
        others, modes = (a.ravel() for a in np.meshgrid(every, self._numbering.modes.astype(np.int32), indexing="ij"))
        return np.r_[others, modes], np.r_[modes, others]

    def values(self, between_modes: Array | float = 0.0) -> Array:
        """With some more stiffness `between_modes`, by their amplitudes."""
        numbering = self._numbering
        scale, count = numbering.scale[numbering.modes], len(numbering.global_numbers)
        columns, rows = ((numbering.reduction @ nodal)[:count] * scale for nodal in (self._columns, self._rows))
        columns[numbering.modes] = np.outer(scale, scale) * (numbering.mode_shapes @ self._columns + between_modes)
        return np.r_[columns.ravel(), rows.ravel()]
