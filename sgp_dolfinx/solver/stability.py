"""Whether the tangent of a converged step has a direction of negative stiffness."""

import numpy as np
from petsc4py import PETSc

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.linear import LinearSolver

# The unknowns are scaled so that an elastic stiffness is about one. At a limit load the least is zero, to round-off.
NEGATIVE = 1e-7


def _has_negative_diagonal(system: System) -> bool:
    diagonal = system.jacobian.matrix.getDiagonal()
    least = np.min(diagonal.array_r, initial=0)
    diagonal.destroy()
    return parallel.anywhere(system.comm, least < -NEGATIVE)


def _has_negative_pivots(system: System, linear: LinearSolver) -> bool:
    shifted, factors = linear.sparse_matrix().copy(), PETSc.PC().create(system.comm)
    shifted.shift(NEGATIVE)
    factors.setOperators(shifted)
    factors.setType("cholesky")
    factors.setFactorSolverType("mumps")
    factors.setUp()
    matrix = factors.getFactorMatrix()
    count = matrix.getMumpsInfog(12)
    for item in (matrix, factors, shifted):
        item.destroy()
    return bool(count > 0)


def is_unstable(system: System, linear: LinearSolver) -> bool:
    """What the solves have noticed on the way costs nothing. Only that is confirmed, on the step's own exact tangent.

    An unsymmetric tangent, or one that is not factorised, is judged by its diagonal and by conjugate gradients.
    """
    is_suspect, linear.met_negative_stiffness = linear.met_negative_stiffness, False
    if not is_suspect:
        return False
    system.assemble_tangent()
    linear.matrix_changed()
    linear.met_negative_stiffness = False
    if _has_negative_diagonal(system):
        return True
    return linear.symmetric and (
        linear.cg_found_indefinite if linear.iterative else _has_negative_pivots(system, linear)
    )
