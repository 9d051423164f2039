"""PETSc's SNES on the equations of a step."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.errors import Failure, InputError
from sgp_dolfinx.solver.linear import LinearSolver
from sgp_dolfinx.solver.norms import Norms
from sgp_dolfinx.solver.petsc_options import Options, option_warnings

# The residual, relative to the forces that bring the whole body to yield.
TOLERANCE = 1e-6
# That norm is blind to the smallest cells of a graded mesh, so each node must also meet this on its own.
LOCAL_TOLERANCE = 1e-3
ROUND_OFF = 1e-12  # of the unknowns; a rigid motion leaves no other scale
# In very thin cells, round-off can keep the residual above that although the corrections have vanished.
STALLED_RESIDUAL, STALLED_CORRECTION = 1e-3, 1e-8
# Iterations, after which a solve that may not snap gives up. With a border, a negative stiffness is no bad sign.
LOST, LOST_WITH_BORDER = 12, 48
HARD = 6  # after a solve with more iterations than this, the next is likely to need cuts too

_DEFAULTS = {
    "snes_type": "newtonls",
    "snes_rtol": TOLERANCE,
    "snes_max_it": 150,
    # A step minimises a convex functional, so search for a small slope along the Newton direction.
    # The residual's norm is a poor guide: it may rise a long way as material starts to flow.
    "snes_linesearch_type": "bisection",
    "snes_linesearch_rtol": 0.5,
    "snes_linesearch_atol": 0.0,
    "snes_linesearch_ltol": 1e-12,
    "snes_linesearch_max_it": 40,
}
_REASONS = {v: k for k, v in vars(PETSc.SNES.ConvergedReason).items() if k.startswith("DIVERGED")}


class Border(Protocol):
    """One more unknown, with an equation of its own, which moves along with the coupled unknowns."""

    def correction(self, coupled: Array, residual: Array) -> Array:
        """Newton's, by the tangent that has just been assembled."""

    def follow(self, coupled: Array) -> None:
        """Move the own unknown as far along the last correction as these are."""

    def is_met(self, coupled: Array) -> bool: ...


class _Corrections:
    """The context of a PETSc KSP of type python, which SNES asks for each correction."""

    def __init__(self, find: Callable[[PETSc.Vec, PETSc.Vec], int]) -> None:
        self._find = find

    def solve(self, outer: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        outer.setConvergedReason(self._find(b, x))


class Newton:
    """A solve that meets a negative stiffness may have no solution nearby. It seeks a distant one if it `may_snap`."""

    def __init__(
        self, system: System, petsc_options: Mapping[str, Any], iterative: bool, may_factorise: bool, may_snap: bool
    ) -> None:
        self._may_snap = may_snap
        self._system, self.norms = system, Norms(system)
        self.options = Options(petsc_options)
        self.linear = LinearSolver(system, self.options, iterative, may_factorise)
        self.iterations = 0
        self._starts_direct = not iterative
        self.failure, self.reason = Failure.NEWTON, ""  # of the last solve that failed; the reason is PETSc's
        self._x, self._f = system.jacobian.matrix.createVecs()
        self._change, self._force = system.jacobian.matrix.createVecs()
        self._border: Border | None = None
        self._at_yield = self.norms.of_each_unknown()
        self._held_count = -1
        self._linearised_at: Array = np.empty(0)
        self._lagging = self._is_hard = False
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setOptionsPrefix(self.options.prefix)
        self.snes.setFunction(self._residual, self._f)
        self.snes.setJacobian(self._jacobian, system.jacobian.matrix)
        self.snes.setConvergenceTest(self._converged)
        outer = self.snes.getKSP()
        outer.setOptionsPrefix(self.options.prefix + "outer_")
        outer.setType(PETSc.KSP.Type.PYTHON)
        outer.setPythonContext(_Corrections(self._correct))
        outer.pc.setType(PETSc.PC.Type.NONE)
        self.options.default(_DEFAULTS)
        try:
            self._guarded(self.snes.setFromOptions)
        except InputError:
            self.options.close()  # or PETSc would list ours as unused when the process ends
            raise

    def option_warnings(self) -> list[str]:
        return option_warnings(self.options, self._starts_direct)

    def _guarded(self, call: Any, *arguments: Any) -> None:
        try:
            call(*arguments)
        except PETSc.Error as error:
            if not self.options.chosen:
                raise
            detail = " ".join(str(error).split("\n")[-2:])
            raise InputError(f"PETSc failed with petsc_options {self.options.chosen}: {detail}") from error

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if self._border:
            self._border.follow(x.array_r)
        f.array[:] = self._system.residual(x.array_r)

    def _correct(self, residual: PETSc.Vec, step_back: PETSc.Vec) -> int:
        reason = self.linear.apply_inverse(residual, step_back)
        if self._border and reason > 0:
            step_back.array[:] = -self._border.correction(self._linearised_at, residual.array_r)
        return reason

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        system, length = self._system, 1.0
        if snes.getIterationNumber() and (correction := snes.getSolutionUpdate().norm()):
            length = system.numbering.norm(x.array_r - self._linearised_at) / correction
        self._linearised_at = x.array_r.copy()
        # Lagging costs time, and gains none until the line search has to cut corrections short.
        if self._lagging or self._is_hard or length < 0.99:
            system.lagged_tangent(x.array_r, length if self._lagging else None)
            self._lagging = True
        else:
            system.tangent(x.array_r)
        self.linear.matrix_changed()

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        size, correction, residual = norms
        system, reasons = self._system, PETSc.SNES.ConvergedReason
        if not np.isfinite(residual):
            return reasons.DIVERGED_FUNCTION_NANORINF
        if self._has_run_away():
            return reasons.DIVERGED_DTOL
        if iteration == 0:
            # A load far below yield sets its own scale.
            self._scale = min(self.norms.at_yield, max(residual, self._load_norm, self.norms.of_loads()))
        scale, last_residual = self._scale, self._last_residual if iteration else np.inf
        self._last_residual: float = residual
        relative, _, _, max_iterations = snes.getTolerances()
        tolerance = max(relative * scale, ROUND_OFF * size)
        is_met = self._border is None or self._border.is_met(self._x.array_r)
        if residual == 0 and not self._border:
            return reasons.CONVERGED_FNORM_ABS
        # At least one iteration, so that the tangent belongs to this step.
        if iteration > 0 and is_met and not parallel.anywhere(system.comm, system.point_failure):
            if residual <= tolerance and (residual <= ROUND_OFF * size or self._every_node_converged()):
                return reasons.CONVERGED_FNORM_ABS
            has_stalled = correction <= STALLED_CORRECTION * size and residual > last_residual / 2
            if has_stalled and tolerance < residual <= STALLED_RESIDUAL * scale:
                return reasons.CONVERGED_SNORM_RELATIVE
        if iteration >= max_iterations:
            return reasons.DIVERGED_MAX_IT
        is_lost = iteration >= (LOST_WITH_BORDER if self._border else LOST)
        if is_lost and self.linear.met_negative_stiffness and not self._may_snap:
            return reasons.DIVERGED_LOCAL_MIN
        if snes.getFunctionEvaluations() >= snes.getMaxFunctionEvaluations() >= 0:
            return reasons.DIVERGED_FUNCTION_COUNT
        self.linear.aim_at(min(0.1, max(min(1e-2, 0.1 * residual / scale), 0.3 * tolerance / (residual or 1))))
        return reasons.ITERATING

    def _has_run_away(self) -> bool:
        return self.norms.of_plastic_strain(np.r_[self._x.array_r, self._system.point_unknowns]) > 1

    def _every_node_converged(self) -> bool:
        """Whether each force, against the stiffness of its own unknown, stands for a small strain."""
        strains = np.abs(self._f.array_r) / np.sqrt(np.maximum(self.linear.diagonal, 1)) / self._at_yield
        return not parallel.anywhere(self._system.comm, np.any(strains > LOCAL_TOLERANCE))

    def _diagnosis(self, reason: int) -> Failure:
        system, reasons = self._system, PETSc.SNES.ConvergedReason
        if reason == reasons.DIVERGED_DTOL:
            return Failure.RUNAWAY
        if reason == reasons.DIVERGED_LINEAR_SOLVE and self.linear.failure is not Failure.NOT_FINITE:
            return self.linear.failure
        if (
            reason != reasons.DIVERGED_LINEAR_SOLVE
            and self.linear.met_negative_stiffness
            and np.isfinite(self._f.norm())
        ):
            return Failure.UNSTABLE
        if at_points := [failure for failure in system.comm.allgather(system.point_failure) if failure]:
            return at_points[0]
        if reason == reasons.DIVERGED_LINEAR_SOLVE or parallel.anywhere(
            system.comm, not np.isfinite(system.step.new.forces).all()
        ):
            return Failure.NOT_FINITE
        return Failure.NEWTON

    def solve(self, guess: Array, load_norm: float, border: Border | None = None) -> Array | None:
        """The unknowns of the step that the system is set to, or None with the cause in `failure`.

        `load_norm` is the size that the loads have had before, which the residual is small against.
        """
        self._load_norm, self._border = load_norm, border
        self.linear.forget_negative_stiffness()
        held = self._system.comm.allreduce(int(self._system.held.sum()))
        if held != self._held_count:
            self.linear.holds_changed()
        self._held_count, self._lagging, self._is_hard = held, False, self.snes.getIterationNumber() > HARD
        free = ~self._system.held[: self._system.numbering.coupled]
        self._x.array[:] = free * guess[: len(free)]
        self._system.start_points_at(guess[len(free) :])
        with np.errstate(all="ignore"):  # values that are not finite end the solve, which then names them
            self._guarded(self.snes.solve, None, self._x)
        self.iterations += self.snes.getIterationNumber()
        if (reason := self.snes.getConvergedReason()) < 0:
            self.failure, self.reason = self._diagnosis(reason), _REASONS.get(reason, str(reason))
            return None
        coupled = free * self._x.array_r
        if border:
            border.follow(coupled)
        self._system.residual(coupled)
        return np.r_[coupled, self._system.point_unknowns]

    def response(self, force: Array, guess: Array, tolerance: float = 0.1) -> Array:
        """The change in the unknowns that balances `force`, by the last tangent; `guess` if that is singular.

        The `tolerance` is relative to the correction of the guess.
        """
        if self.linear.ksp is None:
            return guess
        jacobian, coupled_guess = self._system.jacobian, guess[: self._system.numbering.coupled]
        self._change.array[:] = -coupled_guess
        jacobian.matrix.mult(self._change, self._force)
        self._force.array[:] -= jacobian.condensed(force)
        self.linear.aim_at(tolerance)
        if self.linear.apply_inverse(self._force, self._change) < 0:
            return guess
        return jacobian.completed(coupled_guess + self._change.array_r, -force)

    def close(self) -> None:
        for item in (self.snes, self._x, self._f, self._change, self._force):
            item.destroy()
        self.linear.close()
        self.options.close()
