"""Run a case."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgp_dolfinx import parallel
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.case.reader import AnyCase, read_case
from sgp_dolfinx.cell.model import cell_mesh
from sgp_dolfinx.cell.report import CellReport
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.runs import accuracy
from sgp_dolfinx.runs.boundary_report import BoundaryReport
from sgp_dolfinx.runs.family import Family
from sgp_dolfinx.runs.identity import describe
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.runs.report import Report
from sgp_dolfinx.solver.settings import Numerics


def _cell_family(case: Case, comm: MPI.Intracomm) -> Family:
    is_cylinder = case.cell.shape == "cylinder"

    def mesh(level: int) -> Mesh:
        refinement = case.mesh.refinement * (2 if is_cylinder else 1.6) ** level
        first_layer = case.mesh.first_layer and max(1e-6, case.mesh.first_layer / 3**level)
        finer = {"mesh.refinement": refinement, "mesh.first_layer": first_layer}
        return cell_mesh(case.changed(finer) if level else case, comm)

    def report(mesh: Mesh, numerics: Numerics) -> Report:
        return CellReport(case, mesh, numerics)

    # A box's thin layers and matching faces would not survive bisection.
    return Family(describe(case), case.numerics, mesh, report, refines_locally=is_cylinder)


def _mesh_family(case: MeshCase, comm: MPI.Intracomm) -> Family:
    def mesh(level: int) -> Mesh:
        return Mesh.read(case.mesh.file, scale=case.mesh.scale, splits=case.mesh.splits + level, comm=comm)

    def report(mesh: Mesh, numerics: Numerics) -> Report:
        regions = {name: region.material() for name, region in case.regions.items()}
        body = Body(mesh, case.mesh.kinematics, regions, case.interfaces, list(case.conditions))
        return BoundaryReport(body, case.loading, numerics)

    return Family(describe(case), case.numerics, mesh, report)


def solve(case: AnyCase, options: RunOptions, wanted: accuracy.Accuracy | None = None) -> Result:
    family = _mesh_family(case, options.comm) if isinstance(case, MeshCase) else _cell_family(case, options.comm)
    return accuracy.solve(family, options, wanted or accuracy.Accuracy())


def run(
    case: AnyCase | str | Path,
    out: str | Path | None = None,
    *,
    verify: bool = False,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    on_step: Callable[[Step], Any] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Solve a case, or a case file, on all ranks of `comm`; with `out`, write results and checkpoints there.

    `verify` solves again with a finer mesh and with finer steps, and adds error estimates to the summary.
    `tolerance` refines both until the estimated relative error of σp, or of the loads, is below it; but not
    beyond `max_unknowns`. If a finer run fails or a limit is reached, the result so far comes with a warning.
    `resume` goes on from the checkpoint in `out`. `on_step` is called after each step, on every rank.
    """
    wanted = accuracy.Accuracy(verify, tolerance, max_unknowns)
    checked = parallel.on_all(comm, lambda: read_case(case)) if isinstance(case, str | Path) else case
    return solve(checked, RunOptions(comm, out, overwrite, resume, progress, on_step), wanted)
