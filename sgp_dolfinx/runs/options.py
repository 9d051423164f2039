"""How a run is to be made and watched, as against what it solves."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.runs.report import Report


class Step:
    """A committed step, as `on_step` sees it on every rank: its `row` of the curve, and PETSc's `snes`."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self.row = report.rows[-1]
        self.snes = report.stepper.newton.snes

    def fields(self) -> Columns | None:
        """As `Result.fields`. All ranks must call this together."""
        return self._report.fields()


@dataclass(frozen=True)
class RunOptions:
    comm: MPI.Intracomm
    out: str | Path | None = None
    overwrite: bool = False
    resume: bool = False
    progress: bool = False
    on_step: Callable[[Step], Any] | None = None
    plot: bool = True
