"""Newton's linear systems: MUMPS, or a Krylov method with a block multigrid preconditioner."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.errors import Failure
from sgp_dolfinx.solver.multigrid import split_by_fields
from sgp_dolfinx.solver.petsc_options import Options
from sgp_dolfinx.solver.tangent_checks import has_negative_diagonal, is_symmetric, lowest_modes, negative_eigenvalues

_DIRECT = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": 0,  # an ordering that depends on no values, since it is kept
    "mat_mumps_icntl_12": 1,
}
# A positive definite matrix needs neither pivoting nor scaling, which take a fifth of the time.
_DEFINITE = {"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_8": 0}
# MUMPS's room for the pivots of a later, different tangent, in per cent: at first, and when that proves too little.
_ROOM, _MORE_ROOM = 60, 500
_STATUS, _NEGATIVE_PIVOTS = 1, 12  # in MUMPS's INFOG
MUMPS_WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)
MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19, *MUMPS_WORKSPACE_TOO_SMALL)
_NESTED_DISSECTION, _MINIMUM_DEGREE = 5, 6  # MUMPS's numbers for these orderings
_DRIFT = 1.0  # old factors are of no use once the logarithm of a diagonal entry has changed by this much
_TINY = 1e-300  # stands for a zero on the diagonal
_KRYLOV = {
    "ksp_norm_type": "unpreconditioned",
    "ksp_max_it": 1000,
    "ksp_divtol": 1e30,  # the residual in rigid zones may soar on the way
    "ksp_gmres_restart": 100,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
}


class LinearSolver:
    """`ksp` does the work, and takes the user's options.

    Where the iterative solver fails, GMRES replaces CG; then MUMPS replaces both, if `may_factorise`.
    """

    def __init__(self, system: System, options: Options, iterative: bool, may_factorise: bool) -> None:
        self._system, self._options, self.iterative = system, options, iterative
        self._may_factorise, self._cg_failed = may_factorise, False
        self._matrix = system.jacobian.matrix
        self.ksp: Any = None
        self._reuse: Any = None
        self._copy: Any = None
        self.symmetric = True
        self._tolerance = 1e-3
        self.iterations = 0
        self.diagonal: Array = np.empty(0)
        self._factored: Array | None = None  # the diagonal that the factors belong to
        self._fresh = False
        self._room, self._pivots = _ROOM, False
        self.failure = Failure.SINGULAR  # of the last solve that failed
        self.met_negative_stiffness = self._cg_found_indefinite = False

    def aim_at(self, tolerance: float) -> None:
        """The relative one of the next solves."""
        self._tolerance = tolerance

    def forget_negative_stiffness(self) -> None:
        if self._cg_found_indefinite:  # only conjugate gradients can tell whether that is still so
            self._cg_failed = False
            self._destroy_solvers()
        self.met_negative_stiffness = self._cg_found_indefinite = False

    def unstable_modes(self) -> int:
        """How many directions of negative stiffness the step's exact tangent has. Only a suspicion is followed up.

        An unsymmetric tangent, or one that is not factorised, is judged by its diagonal and by conjugate gradients,
        which can only tell whether there is one.
        """
        if not self.met_negative_stiffness:
            return 0
        self._system.assemble_tangent()
        self.matrix_changed()
        if self.symmetric and not self.iterative:
            return negative_eigenvalues(self._sparse_matrix())
        return int(has_negative_diagonal(self._matrix) or (self.symmetric and self._cg_found_indefinite))

    def critical_modes(self, start: Array, count: int) -> list[Array]:
        """Of a tangent with `unstable_modes`, from a guess for their coupled unknowns; none if they cannot be found."""
        return lowest_modes(self._sparse_matrix(), start, count) if self.symmetric and not self.iterative else []

    def look_for_negative_stiffness(self) -> None:
        """In the last tangent. Only its own Cholesky factors show that.

        Old ones can solve for a uniform flow that has become unstable, and an earlier tangent may have called for LU.
        """
        if self.iterative or (self._fresh and self.symmetric) or not is_symmetric(self._matrix, self.diagonal):
            return
        if not self.symmetric:
            self.symmetric = True
            self._create()
        self._factored, (b, x) = None, self._matrix.createVecs()
        self.apply_inverse(b, x)
        b.destroy()
        x.destroy()

    def matrix_changed(self) -> None:
        self._fresh = False
        diagonal = self._matrix.getDiagonal()
        self.diagonal = np.abs(diagonal.array_r) + _TINY
        self.met_negative_stiffness |= parallel.anywhere(self._system.comm, np.any(diagonal.array_r < 0))
        diagonal.destroy()

    def _create(self) -> None:
        self._destroy_solvers()
        self._options.forget_defaults()
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.ksp = PETSc.KSP().create(self._system.comm)
        self.ksp.setOptionsPrefix(self._options.prefix)
        self.ksp.setOperators(self._matrix)
        krylov = "cg" if self.symmetric else "gmres"
        if self.iterative:
            self._options.default({"ksp_type": "gmres" if self._cg_failed else krylov} | _KRYLOV)
            self.ksp.setFromOptions()
            if self.ksp.pc.getType() == "fieldsplit":
                split_by_fields(self._system, self.ksp, self._options)
            return
        # In 2D, nested dissection pays for its own cost only on larger meshes.
        large = self._system.fields.mesh.dim == 3 or self._system.numbering.count > 30_000
        ordering = _NESTED_DISSECTION if large else _MINIMUM_DEGREE
        factors: dict[str, Any] = {"pc_type": "cholesky" if self.symmetric else "lu", "mat_mumps_icntl_7": ordering}
        if self.symmetric and not self._pivots:
            factors |= _DEFINITE
        self._options.default(factors | {"mat_mumps_icntl_14": self._room} | _DIRECT)
        self.ksp.setFromOptions()
        if self.ksp.getType() == "preonly":
            # Old factors precondition a few iterations, which cost less than new factors.
            self._reuse = PETSc.KSP().create(self._system.comm)
            self._reuse.setType(krylov)
            self._reuse.setPC(self.ksp.pc)
            self._reuse.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def _sparse_matrix(self) -> PETSc.Mat:
        """Only the split by fields can work on a nest; other preconditioners get a copy."""
        if not self._system.jacobian.is_nest:
            return self._matrix
        if self._copy is not None:
            self._copy.destroy()
        self._copy = self._matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
        self._copy.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        return self._copy

    def holds_changed(self) -> None:
        """Multigrid keeps its coarse spaces, which no longer fit once other unknowns are held."""
        if self.iterative:
            self._destroy_solvers()

    def _solved_with_old_factors(self, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        if self._reuse is None or self._factored is None or self._fresh or self._copy is not None:
            return False
        if parallel.anywhere(self._system.comm, np.any(np.abs(np.log(self.diagonal / self._factored)) > _DRIFT)):
            return False
        budget = min(40, 4 + int(np.sqrt(self._system.numbering.count) / 10))  # iterations that cost as new factors do
        self._reuse.setTolerances(rtol=self._tolerance, max_it=budget)
        self._reuse.pc.setReusePreconditioner(True)
        self._reuse.solve(b, x)
        self._reuse.pc.setReusePreconditioner(False)
        if self._reuse.getIterationNumber() > 0.7 * budget:  # the next solve would not make it
            self._factored = None
        return bool(self._reuse.getConvergedReason() > 0)

    def apply_inverse(self, b: PETSc.Vec, x: PETSc.Vec) -> int:
        """Solve, and return PETSc's reason: positive on success."""
        if parallel.anywhere(self._system.comm, not np.isfinite(self.diagonal).all()):
            self.failure = Failure.NOT_FINITE
            return PETSc.KSP.ConvergedReason.DIVERGED_NANORINF
        if self._solved_with_old_factors(b, x):
            return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
        if self.symmetric and not self._fresh and not is_symmetric(self._matrix, self.diagonal):
            self.symmetric = False
            self._create()
        elif self.ksp is None:
            self._create()
        if not self._fresh and self.ksp.pc.getType() != "fieldsplit":
            self.ksp.setOperators(self._sparse_matrix())
        if "ksp_rtol" not in self._options.chosen:
            self.ksp.setTolerances(rtol=self._tolerance)
        self.ksp.solve(b, x)
        self._fresh, self._factored = True, self.diagonal
        self.iterations += self.ksp.getIterationNumber()
        reason = int(self.ksp.getConvergedReason())
        self._cg_found_indefinite |= reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT
        is_indefinite = self.symmetric and self._mumps_info(_NEGATIVE_PIVOTS) > 0
        if (is_indefinite or reason < 0) and self._start_pivoting():
            return self.apply_inverse(b, x)
        self.met_negative_stiffness |= self._cg_found_indefinite or is_indefinite
        if is_indefinite:
            self._factored = None
        if reason < 0:
            status = self._mumps_info(_STATUS)
            self.failure = Failure.OUT_OF_MEMORY if status in MUMPS_OUT_OF_MEMORY else Failure.SINGULAR
            if self.iterative and self._diagonal_is_full():
                self.failure = Failure.ITERATIVE_SOLVER
            self._destroy_solvers()  # a preconditioner that has failed stays failed
            if self._give_more_room(status) or self._fall_back():
                return self.apply_inverse(b, x)
        return reason

    def _mumps_info(self, number: int) -> int:
        pc = self.ksp.pc
        if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
            return 0
        factors = pc.getFactorMatrix()
        status = int(factors.getMumpsInfog(number))
        factors.destroy()  # our reference to them
        return status

    def _diagonal_is_full(self) -> bool:
        return not parallel.anywhere(self._system.comm, np.any(self.diagonal <= _TINY))

    def _start_pivoting(self) -> bool:
        if self._pivots or self.iterative or not self.symmetric:
            return False
        self._pivots = True
        self._destroy_solvers()
        return True

    def _give_more_room(self, status: int) -> bool:
        if status not in MUMPS_WORKSPACE_TOO_SMALL or self._room == _MORE_ROOM:
            return False
        self._room = _MORE_ROOM
        return True

    def _fall_back(self) -> bool:
        """Move on to a sturdier solver, if there is one and the user has not chosen this one."""
        if not self.iterative or "ksp_type" in self._options.chosen:
            return False
        if self.symmetric and not self._cg_failed:
            self._cg_failed = True
        elif self._may_factorise and "pc_type" not in self._options.chosen:
            self.iterative = False
        else:
            return False
        return True

    def _destroy_solvers(self) -> None:
        for ksp in (self._reuse, self.ksp):
            if ksp is not None:
                ksp.destroy()
        self.ksp = self._reuse = self._factored = None
        self._fresh = False

    def close(self) -> None:
        self._destroy_solvers()
        if self._copy is not None:
            self._copy.destroy()
