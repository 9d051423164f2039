"""One run from start to end: steps, progress, checkpoints, stop signals and the result."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from sgp_dolfinx import capacity, parallel
from sgp_dolfinx.errors import ConvergenceError, InputError, Interrupted
from sgp_dolfinx.files.checkpoint import Checkpoints
from sgp_dolfinx.files.folder import RunFolder
from sgp_dolfinx.files.results import Columns, Result, versions
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.reports import Report
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.solver.recovery import nodal_fields
from sgp_dolfinx.solver.stepping import Stepper

# Between checkpoints: at least this many seconds, and this many times what the last one took.
CHECKPOINT_SECONDS, CHECKPOINT_PAUSE = 1.0, 20
_THREADS = ThreadpoolController()


class Step:
    """A committed step, as `on_step` sees it on every rank: its `row` of the curve, and PETSc's `snes`."""

    def __init__(self, report: Report) -> None:
        self._system, self._mesh_error = report.system, report.mesh_error
        self.row = report.rows[-1]
        self.snes = report.stepper.newton.snes

    def fields(self) -> Columns | None:
        """As `Result.fields`. All ranks must call this together."""
        return nodal_fields(self._system, self._mesh_error.by_cell[:, 0])


@dataclass(frozen=True)
class RunOptions:
    comm: MPI.Intracomm
    out: str | Path | None = None
    overwrite: bool = False
    resume: bool = False
    progress: bool = False
    on_step: Callable[[Step], Any] | None = None
    plot: bool = True


@contextmanager
def _deferred_signals(active: bool) -> Iterator[list[int]]:
    """Note the first Ctrl-C or SIGTERM, so that the step can end; a second one acts at once."""
    caught: list[int] = []
    wanted = active and threading.current_thread() is threading.main_thread()
    previous = {n: signal.getsignal(n) or signal.SIG_DFL for n in (signal.SIGINT, signal.SIGTERM) if wanted}

    def note(number: int, _: Any) -> None:
        caught.append(number)
        signal.signal(number, previous[signal.Signals(number)])

    for number in previous:
        signal.signal(number, note)
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _closing_together(comm: MPI.Intracomm, solver: Any) -> Iterator[Any]:
    """Closing PETSc objects is collective: after an error that one rank may have alone, it would hang."""
    try:
        yield solver
    except BaseException as error:
        if comm.size == 1 or isinstance(error, ConvergenceError | Interrupted):
            solver.close()
        raise
    solver.close()


def _stepper(report: Report, stack: ExitStack, announce: bool) -> Stepper:
    body, numerics = report.body, report.numerics
    problem = body.mesh.comm, body.mesh.dim, body.mesh.unknowns(), numerics.linear_solver, body.elements.heavy
    solvers = capacity.choose_solver(*problem, announce), capacity.may_factorise(*problem)
    system = stack.enter_context(_closing_together(body.mesh.comm, body.discretise()))
    factors = [(0.0, *(load.path or report.path.path)) for load in system.constraints.loads]
    if any(len(load) != len(report.corners) for load in factors):
        raise InputError(f"a load's own path needs one value for each of the {len(report.corners) - 1} legs")
    if late := [start for start in system.constraints.holds if start >= report.corners[-1]]:
        raise InputError(f"passivation starts at time {late[0]:g}, but the load path ends at {report.corners[-1]:g}")
    newton = stack.enter_context(_closing_together(system.comm, Newton(system, numerics.petsc_options, *solvers)))
    return Stepper(system, newton, report.corners, np.array(factors), numerics)


def execute(inputs: dict[str, Any], prepare: Callable[[Mesh | None], Report], options: RunOptions) -> Result:
    """Run what `prepare` gives. It gets the checkpoint's mesh, if there is one. `inputs` describes the run."""
    comm = options.comm
    if options.resume and options.out is None:
        raise InputError("resume needs the output folder of the run")
    with ExitStack() as stack:
        # Ranks are the parallelism; BLAS threads beside them only fight for the cores.
        stack.enter_context(_THREADS.limit(limits=1))
        folder = checkpoints = None
        if options.out is not None:
            folder = stack.enter_context(closing(RunFolder(comm, Path(options.out))))
            if finished := folder.check(inputs, options.overwrite, options.resume):
                return finished
            checkpoints = Checkpoints(comm, folder.checkpoint_path, inputs)
        stored = checkpoints.open() if checkpoints and options.resume else None
        report = prepare(stored)
        began = perf_counter()
        stepper = _stepper(report, stack, options.progress)
        newton, timings = stepper.newton, {"setup_seconds": perf_counter() - began}
        began = perf_counter()
        report.start(stepper)
        if checkpoints and stored:
            checkpoints.restore(report)
        else:
            report.record()
            if folder:
                folder.clear()

        def result(status: str, fields: bool) -> Result:
            so_far = report.result()
            if status == "complete" and (unused := newton.options.unused()):
                so_far.summary["warnings"].append(f"PETSc did not use these options: {', '.join(unused)}")
            summary = so_far.summary | timings | {
                "status": status,
                "unknowns": stepper.system.numbering.count,
                "steps": len(report.rows) - 1,
                "newton_iterations": newton.iterations,
                "linear_solver": "iterative" if newton.linear.iterative else "direct",
                "krylov_iterations": newton.linear.iterations if newton.linear.iterative else None,
                "solve_seconds": perf_counter() - began,
                "ranks": comm.size,
                "case": inputs,
                "versions": versions(),
            }  # fmt: skip
            return Result(
                so_far.curve,
                summary,
                so_far.gradient_profile,
                nodal_fields(stepper.system, report.mesh_error.by_cell[:, 0]) if fields else None,
            )

        def save() -> None:
            if folder and checkpoints:
                checkpoints.save(report)
                folder.write(result("unfinished", fields=False), plot=False)

        try:
            _march(report, options, save)
        except ConvergenceError as error:
            error.result = partial = result("failed", fields=True)
            partial.summary["error"] = str(error)
            if folder:
                folder.finish(partial, options.plot)
            raise
        complete = result("complete", fields=True)
        if folder:
            folder.finish(complete, options.plot)
        return complete


def _march(report: Report, options: RunOptions, save: Callable[[], None]) -> None:
    comm = options.comm
    style = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    bar = tqdm(
        total=1.0,
        initial=report.progress(),
        bar_format=style,
        file=sys.stderr,
        disable=not options.progress or comm.rank > 0,
    )
    due = perf_counter() + CHECKPOINT_SECONDS
    with bar, _deferred_signals(options.out is not None) as caught:
        for _ in report.stepper.steps(report):
            report.record()
            bar.set_postfix_str(f"step {len(report.rows) - 1}", refresh=False)
            bar.update(max(0.0, min(1.0, report.progress()) - bar.n))
            if options.on_step:
                options.on_step(Step(report))
            if report.progress() >= 1:
                return
            stop, overdue = parallel.total(comm, [len(caught), perf_counter() > due])
            if stop or overdue:
                before = perf_counter()
                save()
                due = perf_counter() + max(CHECKPOINT_SECONDS, CHECKPOINT_PAUSE * (perf_counter() - before))
            if stop:
                raise Interrupted(f"stopped after step {len(report.rows) - 1}; resume to go on from there")
