"""Run a case."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgp_dolfinx import parallel
from sgp_dolfinx.case.changes import changed
from sgp_dolfinx.case.reader import AnyCase, read_case
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.outputs import Output, checked_outputs
from sgp_dolfinx.runs import accuracy
from sgp_dolfinx.runs.identity import describe
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.studies.families import Families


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
    outputs: Mapping[str, Output] | None = None,
    save_every: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Solve a case, or a case file, on all ranks of `comm`; with `out`, write results and checkpoints there.

    `verify` solves again with a finer mesh and with finer steps, and adds error estimates to the summary.
    `tolerance` refines both until the estimated relative error of σp, or of the loads, is below it; but not
    beyond `max_unknowns`. If a finer run fails or a limit is reached, the result so far comes with a warning.
    `resume` goes on from the checkpoint in `out`. `on_step` is called after each step, on every rank.
    `outputs` add to the case's own. `save_every` also saves the fields of every so many steps, for ParaView.
    """
    wanted = accuracy.Accuracy(verify, tolerance, max_unknowns)
    checked = parallel.on_all(comm, lambda: read_case(case)) if isinstance(case, str | Path) else case
    if outputs is not None:
        checked = changed(checked, {"outputs": checked.outputs | checked_outputs(outputs)})
    families = Families(comm)
    family = families.of(checked, describe(checked) if out is None else families.identify(checked))
    options = RunOptions(comm, out, overwrite, resume, progress, on_step, save_every=save_every)
    return accuracy.solve(family, options, wanted)
