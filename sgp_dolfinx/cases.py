"""Run a case."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgp_dolfinx import parallel
from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.case.reader import AnyCase, read_case
from sgp_dolfinx.cell.homogenisation import Homogenisation
from sgp_dolfinx.files.results import Result, write_json
from sgp_dolfinx.identity import describe
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.reports import BoundaryReport, Report
from sgp_dolfinx.running import RunOptions, Step, execute
from sgp_dolfinx.solver.body import Body
from sgp_dolfinx.verification import estimate_errors


def _report(case: AnyCase, mesh: Mesh | None, comm: MPI.Intracomm) -> Report:
    if not isinstance(case, MeshCase):
        return Homogenisation(case, mesh, comm)
    mesh = mesh or Mesh.read(case.mesh.file, scale=case.mesh.scale, splits=case.mesh.splits, comm=comm)
    regions = {name: region.material() for name, region in case.regions.items()}
    body = Body(mesh, case.mesh.kinematics, regions, case.interfaces, list(case.conditions))
    return BoundaryReport(body, case.loading, case.numerics)


def solve(case: AnyCase, options: RunOptions) -> Result:
    return execute(describe(case), lambda mesh: _report(case, mesh, options.comm), options)


def run(
    case: AnyCase | str | Path,
    out: str | Path | None = None,
    *,
    verify: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    on_step: Callable[[Step], Any] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Solve a case, or a case file, on all ranks of `comm`; with `out`, write results and checkpoints there.

    `verify` solves again with a finer mesh and with finer steps, and adds error estimates to the summary.
    `resume` goes on from the checkpoint in `out`. `on_step` is called after each step, on every rank.
    """
    checked = parallel.on_all(comm, lambda: read_case(case)) if isinstance(case, str | Path) else case
    result = solve(checked, RunOptions(comm, out, overwrite, resume, progress, on_step))
    if verify and "error_estimate" not in result.summary:
        result.summary["error_estimate"] = estimate_errors(
            checked, result, lambda c: solve(c, RunOptions(comm, progress=progress))
        )
        if out is not None:
            parallel.on_root(comm, lambda: write_json(Path(out) / "summary.json", result.summary))
    return result
