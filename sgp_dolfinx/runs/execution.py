"""One run from start to end: its set-up, the loop over its steps, and its result."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import ConvergenceError, InputError, Interrupted
from sgp_dolfinx.files.results import Result, versions
from sgp_dolfinx.machine import signals
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.formats import gmsh_process
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.runs.report import Report
from sgp_dolfinx.solver import capacity
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.stepping.schedule import Schedule
from sgp_dolfinx.stepping.stepper import Stepper
from sgp_dolfinx.storage.checkpoint import Checkpoints
from sgp_dolfinx.storage.folder import RunFolder

# Between checkpoints: at least this many seconds, and this many times what the last one took.
CHECKPOINT_SECONDS, CHECKPOINT_PAUSE = 1.0, 20

_THREADS = ThreadpoolController()


def march(report: Report, options: RunOptions, after_step: Callable[[], None], save: Callable[[], None]) -> None:
    """Record every step to the end of the run, and `save` a checkpoint now and then."""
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
    with bar:
        while not report.is_finished:
            report.advance()
            after_step()
            bar.set_postfix_str(f"step {len(report.rows) - 1}", refresh=False)
            bar.update(max(0.0, min(1.0, report.progress()) - bar.n))
            options.poll()
            if options.on_step:
                options.on_step(Step(report))
            if report.is_finished:
                return
            stop, overdue = parallel.total(comm, [signals.asked_to_stop(), perf_counter() > due])
            if stop or overdue:
                before = perf_counter()
                save()
                due = perf_counter() + max(CHECKPOINT_SECONDS, CHECKPOINT_PAUSE * (perf_counter() - before))
            if stop:
                raise Interrupted(f"stopped by a signal after step {len(report.rows) - 1}")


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
    system = stack.enter_context(_closing_together(body.mesh.comm, body.discretise(is_split=solvers[0])))
    factors = [(0.0, *(path or report.path.path)) for path in system.supports.paths]
    if any(len(load) != len(report.planned_corners) for load in factors):
        raise InputError(f"a load's own path needs one value for each of the {len(report.planned_corners) - 1} legs")
    if late := [start for start in system.constraints.starts if start >= report.planned_corners[-1]]:
        raise InputError(
            f"passivation starts at time {late[0]:g}, but the load path ends at {report.planned_corners[-1]:g}"
        )
    if report.path.arc_length and (len(system.constraints.starts) > 1 or not numerics.adaptive):
        raise InputError(
            "arc_length chooses its own steps and times, so it cannot go with fixed steps or a passivation's start"
        )
    may_snap = not (report.path.arc_length or system.is_force.any())
    newton = Newton(system, numerics.petsc_options, *solvers, may_snap)
    stack.enter_context(_closing_together(system.comm, newton))
    return Stepper(
        system,
        newton,
        Schedule(report.planned_corners, np.array(factors), system.constraints.starts),
        numerics,
        report.path.arc_length,
    )


class _Execution:
    """A run that is set up. `inputs` describes it; `folder` and `checkpoints` are None if it stays in memory."""

    def __init__(
        self,
        inputs: dict[str, Any],
        report: Report,
        options: RunOptions,
        folder: RunFolder | None,
        checkpoints: Checkpoints | None,
        stack: ExitStack,
    ) -> None:
        self._inputs, self._report, self._options = inputs, report, options
        self._folder, self._checkpoints, self._save_every = folder, checkpoints, options.save_every
        began = perf_counter()
        report.set_up(_stepper(report, stack, options.progress), calls_user=options.on_step is not None)
        self._began = perf_counter()
        self._setup_seconds = self._began - began
        with signals.postponed():
            report.start()
        parallel.stop_if_asked(options.comm)

    def start_afresh(self) -> None:
        self._report.record_start()
        if self._folder:
            self._folder.clear()
            if self._folder.is_replacement:  # so that `resume` knows this run from the one that it is to replace
                self._folder.write(self._result("unfinished"))
        self._add_to_series()

    def resume(self) -> None:
        assert self._checkpoints and self._folder
        self._report.resume(self._checkpoints.restore(self._report))
        self._save_every = self._save_every or self._checkpoints.save_every
        self._folder.trim_series(self._times())

    def _times(self) -> list[float]:
        return [row["time"] for row in self._report.rows]

    def _add_to_series(self) -> None:
        if self._folder and self._save_every and (len(self._report.rows) - 1) % self._save_every == 0:
            self._folder.add_to_series(self._times(), self._report.pieces())

    def run_to_the_end(self) -> Result:
        try:
            march(self._report, self._options, self._add_to_series, self._save)
        except ConvergenceError as error:
            error.result = self._result("failed")
            error.result.summary["error"] = str(error)
            self._finish(error.result)
            raise
        self._report.finish()
        result = self._result("complete")
        self._finish(result)
        return result

    def _save(self) -> None:
        if self._folder and self._checkpoints:
            self._folder.confirm()
            self._checkpoints.save(self._report, self._save_every)
            self._folder.write(self._result("unfinished"))

    def _finish(self, result: Result) -> None:
        if self._folder:
            if self._save_every:  # a series always has the last step
                self._folder.add_to_series(self._times(), self._report.pieces())
            self._folder.write(result)

    def _result(self, status: str) -> Result:
        report, newton, so_far = self._report, self._report.stepper.newton, self._report.result()
        work = {
            "setup_seconds": self._setup_seconds,
            "status": status,
            "finite_strain": report.body.finite_strain,
            "unknowns": report.system.numbering.count,
            "steps": len(report.rows) - 1,
            "newton_iterations": report.stepper.iterations,
            "rejected_iterations": report.stepper.rejected_iterations,
            "linear_solver": "iterative" if newton.linear.iterative else "direct",
            "krylov_iterations": newton.linear.iterations if newton.linear.iterative else None,
            "solve_seconds": perf_counter() - self._began,
            "ranks": self._options.comm.size,
            "case": json.loads(json.dumps(self._inputs)),  # plain data, as when it is read back
            "versions": gmsh_process.versions | versions(),
        }
        fields = solution = None
        if status != "unfinished":
            if report.system.jacobian.is_nest:  # a large run needs the solver's memory for its fields
                newton.close()
                report.system.jacobian.destroy()
            fields, solution = report.fields_and_solution()
        return Result(so_far.curve, so_far.summary | work, so_far.gradient_profile, fields, solution)


def execute(
    inputs: dict[str, Any], prepare: Callable[[Mesh | None], Report], options: RunOptions, folder: RunFolder | None
) -> Result:
    """Run what `prepare` gives. It gets the checkpoint's mesh, if there is one. `inputs` describes the run."""
    if folder and folder.start == "finished":
        return folder.stored_result()
    with ExitStack() as stack:
        # Ranks are the parallelism; BLAS threads beside them only fight for the cores.
        stack.enter_context(_THREADS.limit(limits=1))
        checkpoints = stored_mesh = None
        if folder:
            checkpoints = Checkpoints(options.comm, folder.checkpoint_path, inputs)
            stored_mesh = checkpoints.open() if folder.start == "from the checkpoint" else None
        report = prepare(stored_mesh)
        execution = _Execution(inputs, report, options, folder, checkpoints, stack)
        with signals.postponed():  # from here on, a signal takes effect at the end of a step
            if stored_mesh:
                execution.resume()
            else:
                execution.start_afresh()
            return execution.run_to_the_end()
