"""A cheap test of whether the tangent is symmetric, so that a theory need not say."""

from functools import lru_cache

import numpy as np
from petsc4py import PETSc

from sgp_dolfinx.discretisation.field import Array

ASYMMETRY = 1e-9  # of an entry, over the diagonal's; below this it is round-off


@lru_cache(maxsize=1)
def _noise(seed: int, count: int) -> Array:
    return np.random.default_rng(seed).standard_normal((2, count))


def is_symmetric(matrix: PETSc.Mat, diagonal: Array) -> bool:
    """For a symmetric A, a·Ab = b·Aa whatever a and b are. For any other, random vectors all but surely differ.

    `diagonal` holds the sizes of this rank's diagonal entries. The vectors are divided by their roots, so that stiff
    and soft rows count alike. Each product is then a random sum of terms of size one, as many as there are rows.
    """
    a, b, product = vectors = [matrix.createVecRight() for _ in range(3)]
    a.array[:], b.array[:] = _noise(matrix.comm.rank, len(diagonal)) / np.sqrt(diagonal)
    matrix.mult(b, product)
    forward = a.dot(product)
    matrix.mult(a, product)
    backward = b.dot(product)
    for vector in vectors:
        vector.destroy()
    typical_product = np.sqrt(matrix.size[0])
    return bool(abs(forward - backward) < ASYMMETRY * typical_product)
