"""One problem on different meshes and with different steps, which is what error estimates compare."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.errors import ConvergenceError, InputError, SGPError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.runs.execution import execute
from sgp_dolfinx.runs.options import RunOptions
from sgp_dolfinx.runs.report import MainResult, Report
from sgp_dolfinx.solver.settings import MAX_STEPS, MIN_STEP_TOLERANCE, Numerics
from sgp_dolfinx.storage.folder import RunFolder

SAFETY = 2.0  # if an error at least halves on refinement, it is at most twice the change


class FinerRunError(SGPError):
    """A run that was to check or improve a result has failed. The message says which, and its cause is chained."""


@dataclass(frozen=True)
class Run:
    """A finished run. `cell_errors` are by (cell, reference direction), and on rank 0 only."""

    result: Result
    mesh: Mesh
    numerics: Numerics
    main: MainResult
    cell_errors: Array | None

    def change_from(self, other: "Run") -> float:
        """The largest relative change of the main result."""
        if self.main.name != other.main.name:
            return np.inf
        return float((np.abs(self.main.values - other.main.values) / self.main.scales).max(initial=0))

    def curve_change_from(self, other: "Run") -> float:
        """The same for its curves, which are straight between their points."""
        ours, theirs = self.main, other.main
        times = np.union1d(ours.time, theirs.time)
        times = times[times <= min(ours.time[-1], theirs.time[-1])]
        gaps = [
            np.abs(np.interp(times, ours.time, one) - np.interp(times, theirs.time, another)).max()
            for one, another in zip(ours.curves, theirs.curves, strict=False)
        ]
        return float(np.max(gaps / ours.curve_scales[: len(gaps)]))


@dataclass(frozen=True)
class Family:
    """`inputs` describes the problem. `mesh(0)` is its own mesh, and each higher level is finer throughout."""

    inputs: dict[str, Any]
    numerics: Numerics
    mesh: Callable[[int], Mesh]
    report: Callable[[Mesh, Numerics], Report]
    refines_locally: bool = True
    has_users_mesh: bool = True

    def _resumed(self, stored: Mesh) -> Mesh:
        """A checkpoint has the cells, but not all that a user's file told of them, such as the true geometry."""
        if not self.has_users_mesh:
            return stored
        own = self.mesh(0)
        return own if parallel.on_root(own.comm, lambda: _have_same_cells(own, stored)) else stored

    def solve(
        self, options: RunOptions, folder: RunFolder | None, mesh: Mesh | None = None, numerics: Numerics | None = None
    ) -> Run | Result:
        """Just the result, if the output folder already holds it."""
        reports = []

        def prepare(stored: Mesh | None) -> Report:
            reports.append(
                self.report(self._resumed(stored) if stored else mesh or self.mesh(0), numerics or self.numerics)
            )
            return reports[0]

        result = execute(self.inputs, prepare, options, folder)
        if not reports:
            return result
        report = reports.pop()
        return Run(result, report.body.mesh, report.numerics, report.main_result(), report.mesh_error.by_direction())

    def solve_finer(self, which: str, options: RunOptions, mesh: Callable[[], Mesh], numerics: Numerics) -> Run:
        """A run in memory. `which` names it, should it fail."""
        try:
            run = self.solve(options, None, mesh(), numerics)
        except (ConvergenceError, InputError) as error:
            raise FinerRunError(f"the run {which} failed: {error}") from error
        assert isinstance(run, Run)
        return run


def _have_same_cells(first: Mesh, second: Mesh) -> bool:
    one, other = first.whole(), second.whole()
    if not np.array_equal(one.cells, other.cells) or one.points.shape != other.points.shape:
        return False
    return np.allclose(one.points, other.points, rtol=0, atol=1e-9 * first.size)


def finer_steps(numerics: Numerics) -> Numerics:
    """Steps about a third as long."""
    steps, tolerance = min(MAX_STEPS, 3 * numerics.steps), max(MIN_STEP_TOLERANCE, numerics.step_tolerance / 9)
    return numerics.model_copy(update={"steps": steps, "step_tolerance": tolerance})
