"""Cheap tests of whether the tangent is symmetric, and whether it has a direction of negative stiffness."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from petsc4py import PETSc

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array

ASYMMETRY = 1e-9  # of an entry, over the diagonal's; below this it is round-off

# The unknowns are scaled so that an elastic stiffness is about one. At a limit load the least is zero, to round-off.
NEGATIVE = 1e-7
INVERSE_ITERATIONS = 20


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


def has_negative_diagonal(matrix: PETSc.Mat) -> bool:
    diagonal = matrix.getDiagonal()
    least = np.min(diagonal.array_r, initial=0)
    diagonal.destroy()
    return parallel.anywhere(matrix.comm.tompi4py(), least < -NEGATIVE)


@contextmanager
def _factorised(symmetric: PETSc.Mat, shift: float) -> Iterator[tuple[PETSc.PC, int]]:
    """Yields the inverse of the matrix with so much more diagonal, and the number of its negative eigenvalues."""
    shifted, inverse = symmetric.copy(), PETSc.PC().create(symmetric.comm)
    shifted.shift(shift)
    inverse.setOperators(shifted)
    inverse.setType("cholesky")
    inverse.setFactorSolverType("mumps")
    inverse.setUp()
    factors = inverse.getFactorMatrix()
    yield inverse, int(factors.getMumpsInfog(12))
    for item in (factors, inverse, shifted):
        item.destroy()


def negative_eigenvalues(symmetric: PETSc.Mat, below: float = NEGATIVE) -> int:
    with _factorised(symmetric, below) as (_, count):
        return count


def lowest_modes(symmetric: PETSc.Mat, start: Array, count: int) -> list[Array]:
    """The eigenvectors of the lowest eigenvalues, which are negative; by inverse iteration, from just below those."""
    too_little, enough = NEGATIVE, 1e3
    while enough > 1.1 * too_little:
        shift = (too_little * enough) ** 0.5
        too_little, enough = (shift, enough) if negative_eigenvalues(symmetric, shift) else (too_little, shift)
    modes: list[PETSc.Vec] = []
    image = symmetric.createVecRight()
    with _factorised(symmetric, 1.01 * enough) as (inverse, _):
        for _ in range(count):
            mode = image.duplicate()
            mode.array[:] = start
            for _ in range(INVERSE_ITERATIONS):
                inverse.apply(mode, image)
                for lower in modes:
                    image.axpy(-image.dot(lower), lower)
                image.normalize()
                image.copy(mode)
            modes.append(mode)
    found = [mode.array_r.copy() for mode in modes]
    for vector in (*modes, image):
        vector.destroy()
    return found
