"""Accuracy on request: refine mesh and steps until the main result's estimated error is below a tolerance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.accuracy.family import SAFETY, Family, FinerRunError, Run, finer_steps
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.constraints.periodicity import NotPeriodicError
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.refinement import refined, split, true_to_geometry
from sgp_dolfinx.runs.options import RunOptions
from sgp_dolfinx.solver.capacity import TooLargeError
from sgp_dolfinx.solver.settings import Numerics

MAX_UNKNOWNS = 1_000_000
MAX_MESHES, MAX_STEP_REFINEMENTS = 30, 4
STEP_SHARES = 0.1, 0.3  # the least and the most of the tolerance that the mesh leaves to the steps
SHAPE_SHARE = 0.1  # of the tolerance, for the shape of curved boundaries
CONFIRMED_SAFETY = 1.25
MARKED_SHARE = 0.75  # the worst cells that hold this much of the error are halved
TWICE_ABOVE = 20  # and those with this many times the error of the least of them, twice
DIRECTION_SHARE = 0.25  # of the worst direction's error; a cell is halved in each direction with more


class LimitError(Exception):
    """Refinement has to stop, for the reason given."""


def levels_to_refine(errors: Array) -> np.ndarray:
    """How often to halve each cell in each direction, from the errors by (cell, direction)."""
    by_cell = errors.sum(axis=1)
    descending = np.sort(by_cell)[::-1]
    least = descending[np.searchsorted(np.cumsum(descending), MARKED_SHARE * by_cell.sum())]
    # Cells that are alike but for round-off are treated alike.
    levels = (by_cell >= 0.999 * least).astype(int) + (by_cell > TWICE_ABOVE * least)
    return levels[:, None] * (errors >= DIRECTION_SHARE * errors.max(axis=1, keepdims=True))


def mesh_error(runs: list[Run]) -> float:
    """The last run's relative error from its mesh. The runs differ in their meshes alone, which get finer.

    The indicator falls in step with the error, so the result's change from a coarser run gives the factor
    between them. Two coarser runs guard against a chance agreement with one; if they give the same estimate,
    it needs less of a margin.
    """
    *coarser, last = runs
    indicator = last.result.summary["mesh_error"]
    clearly_coarser = [run for run in coarser if run.result.summary["mesh_error"] > 1.5 * indicator]
    estimates = []
    for run in clearly_coarser[-2:] or coarser[:1]:
        remaining = min(0.8, (indicator + 1e-300) / (run.result.summary["mesh_error"] + 1e-300))
        estimates.append(last.change_from(run) * remaining / (1 - remaining))
    confirmed = len(estimates) == 2 and max(estimates) < CONFIRMED_SAFETY * min(estimates)
    return max(indicator, (CONFIRMED_SAFETY if confirmed else SAFETY) * max(estimates))


class Refinement:
    """`best` is the finest run so far, and `estimate` its relative error; `level` counts the finer meshes."""

    def __init__(self, family: Family, first: Run, options: RunOptions, tolerance: float, max_unknowns: int) -> None:
        self._family, self._options, self._tolerance, self._max_unknowns = family, options, tolerance, max_unknowns
        self._runs = [first]
        self._mesh_error = self._step_error = np.inf
        self._shape_error = 0.0
        self.best, self.level = first, 0

    @property
    def estimate(self) -> float:
        return self._mesh_error + self._step_error + self._shape_error

    def improvements(self) -> Iterator[None]:
        """Yield whenever `best` has changed. Ends with the tolerance met, or raises the reason why not."""
        first = self.best
        mesh, self._shape_error = true_to_geometry(first.mesh, SHAPE_SHARE * self._tolerance)
        if mesh is not first.mesh:
            first = self._solve("on a mesh closer to the curved boundaries", mesh, first.numerics)
        # The steps' error is much the same on all meshes. So it need only be too small to blur their differences.
        self.best = self._with_fine_steps(first, 2 * self._tolerance)
        self._runs = [self.best]
        yield
        steps_allowance = self._tolerance * np.clip(self._step_error / self._tolerance, *STEP_SHARES)
        while self._mesh_error > self._tolerance - steps_allowance:
            if self.level == MAX_MESHES:
                raise LimitError(f"the limit of {MAX_MESHES} meshes is reached")
            self.best = self._on_a_finer_mesh()
            self.level += 1
            self._runs = [*map(_without_fields, self._runs), self.best]
            self._mesh_error = mesh_error(self._runs)
            yield
        # Choose the final steps on a cheap mesh; the first may have hidden what makes them matter.
        cheap = [run for run in self._runs if 4 * run.mesh.unknowns() <= self.best.mesh.unknowns()]
        allowance, so_far = self._tolerance - self._mesh_error, self._step_error
        numerics = self._with_fine_steps((cheap or self._runs[:1])[-1], allowance, whole_curve=True).numerics
        if numerics != self.best.numerics:
            with_finer_steps, self._step_error = self._step_error, max(so_far, allowance)
            self.best = self._solve("with finer steps", self.best.mesh, numerics)
            self._step_error = with_finer_steps
        if self._mesh_error + self._step_error > self._tolerance:
            raise LimitError(f"the limit of {MAX_STEP_REFINEMENTS} refinements of the steps is reached")
        if self.estimate > self._tolerance:
            raise LimitError(
                "the script's cells are too large for its curved boundaries, and splitting them onto those would "
                "invert some; give the script more cells along them"
            )

    def _solve(self, which: str, mesh: Mesh, numerics: Numerics) -> Run:
        unknowns = mesh.unknowns()
        if unknowns > self._max_unknowns and mesh is not self.best.mesh:
            raise LimitError(
                f"the next mesh has about {unknowns:,} unknowns, and the limit is {self._max_unknowns:,} "
                "(--max-unknowns, or max_unknowns= in Python)"
            )
        try:
            return self._family.solve_finer(
                f"{which} (about {unknowns:,} unknowns)", self._options, lambda: mesh, numerics
            )
        except FinerRunError as error:
            if isinstance(error.__cause__, TooLargeError):
                raise LimitError(f"on the next mesh, {error.__cause__}") from None
            raise

    def _with_fine_steps(self, run: Run, allowance: float, whole_curve: bool = False) -> Run:
        """The run again, with steps whose error is within the allowance. Sets the steps' error."""
        for _ in range(MAX_STEP_REFINEMENTS):
            finer = self._solve("with finer steps", run.mesh, finer_steps(run.numerics))
            self._step_error = SAFETY * finer.change_from(run)
            if whole_curve:  # the gaps of its chords fall ninefold, so they need less of a margin
                self._step_error = max(self._step_error, CONFIRMED_SAFETY * finer.curve_change_from(run))
            if self._step_error <= allowance:
                break
            run = finer
        return run

    def _on_a_finer_mesh(self) -> Run:
        try:
            return self._solve("on a finer mesh", self._finer_mesh(), self.best.numerics)
        except FinerRunError as error:
            if not isinstance(error.__cause__, NotPeriodicError):
                raise
        # Local refinement has cut one periodic boundary and not its twin.
        return self._solve("on a finer mesh", split(self.best.mesh), self.best.numerics)

    def _finer_mesh(self) -> Mesh:
        run = self.best
        try:
            return self._refined(run) if self._family.refines_locally else self._family.mesh(self.level + 1)
        except InputError as error:
            raise LimitError(f"on the next mesh, {error}") from None

    def _refined(self, run: Run) -> Mesh:
        if self.level == 0 and run.result.summary["mesh_error"] < self._tolerance / 100:
            return split(run.mesh)  # the indicator sees nothing, as in a mesh of one cell; so look everywhere
        levels = parallel.on_all(
            run.mesh.comm, lambda: None if run.cell_errors is None else levels_to_refine(run.cell_errors)
        )
        return refined(run.mesh, levels)


def _without_fields(run: Run) -> Run:
    return replace(run, result=replace(run.result, fields=None))
