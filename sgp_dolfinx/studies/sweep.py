"""Share a sweep's cases out over the ranks, and gather their summaries in one table."""

import errno
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from tqdm import tqdm

from sgp_dolfinx import parallel
from sgp_dolfinx.case.reader import AnyCase, read_tables, reading
from sgp_dolfinx.errors import InputError, Interrupted, SGPError
from sgp_dolfinx.files.atomic import remove_leftovers
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.sweeps import CASES, TABLE
from sgp_dolfinx.machine import signals
from sgp_dolfinx.runs import accuracy
from sgp_dolfinx.runs.folder import locked
from sgp_dolfinx.runs.options import RunOptions
from sgp_dolfinx.studies.families import Families
from sgp_dolfinx.studies.sweep_plan import Job, combinations, named, plan
from sgp_dolfinx.studies.sweep_table import finished_summary, refuse_to_replace, write_results
from sgp_dolfinx.studies.tickets import tickets


def _jobs(case: AnyCase | str | Path, values: Any) -> list[Job]:
    if not isinstance(case, str | Path):
        return plan(case, combinations(values))
    tables, in_file = read_tables(Path(case))
    with reading(Path(case)):
        return plan(tables, combinations(in_file if values is None else values))


def _attempt(job: Job, families: Families, out: Path, group: MPI.Intracomm, comm: MPI.Intracomm) -> dict[str, str]:
    """Solve a case on a group of ranks. Returns the `name` of its folder, and its `error` if it has one."""
    assert job.case
    outcome = {"name": job.name}
    try:
        identity = families.identify(job.case)
        outcome["name"] = job.name_for(identity)
        # Some MPI libraries answer for the counter only while its rank is inside an MPI call.
        options = RunOptions(
            group, out / CASES / outcome["name"], resume=True, on_step=lambda _: comm.Iprobe(), plot=False
        )
        accuracy.solve(families.of(job.case, identity), options, accuracy.Accuracy())
    except Exception as error:
        # An error of unknown origin may not have reached the rest of its group.
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        if full or (group.size > 1 and not isinstance(error, SGPError)):
            raise
        outcome["error"] = str(error) if isinstance(error, SGPError) else f"{type(error).__name__}: {error}"
    return outcome


def _solve_missing(jobs: list[Job], out: Path, comm: MPI.Intracomm, ranks_per_case: int, progress: bool) -> list[Job]:
    """The jobs with their outcomes. After a signal, the cases that are left stay as they are."""
    by_name = {job.name: job for job in jobs if job.case}
    missing = parallel.on_root(comm, lambda: [name for name, job in by_name.items() if not finished_summary(out, job)])
    group = MPI.Intracomm(comm.Split(comm.rank // ranks_per_case))
    families, stopped = Families(group), False
    outcomes: dict[str, Any] = {}
    with tqdm(total=len(missing), unit="case", file=sys.stderr, disable=not progress or comm.rank > 0) as bar:
        for number in tickets(comm, group, len(missing)):
            if stopped:
                continue  # using up the tickets also ends the groups that have had no signal
            bar.update(max(0, number + 1 - comm.size // ranks_per_case - bar.n))
            try:
                outcomes[missing[number]] = _attempt(by_name[missing[number]], families, out, group, comm)
            except Interrupted:
                stopped = True
        outcomes = {name: outcome for part in comm.allgather(outcomes) for name, outcome in part.items()}
        bar.update(len(outcomes) - bar.n)
    group.Free()
    return [replace(job, **outcomes.get(job.name, {})) for job in jobs]


def sweep(
    case: AnyCase | str | Path,
    out: str | Path,
    values: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | None = None,
    *,
    ranks_per_case: int = 1,
    progress: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Columns:
    """Run every combination of `values`, lists under dotted keys; or each of a list of such changes.

    `values` defaults to the case file's [sweep] table. Only cases with no result in `out` are solved.
    Returns the columns of results.csv; look at its `status`, since a failed case does not raise.
    """
    if ranks_per_case < 1 or comm.size % ranks_per_case:
        raise InputError(f"{comm.size} ranks cannot be split into groups of {ranks_per_case}")
    parallel.warn_once_of_lone_copies()
    jobs, folder = parallel.on_all(comm, lambda: _jobs(case, values)), Path(out)
    with signals.handled(), locked(comm, folder) as lock:

        def write() -> Columns:
            lock.confirm()
            refuse_to_replace(folder)
            remove_leftovers(folder)
            return write_results(folder, jobs)

        parallel.on_root(comm, lambda: refuse_to_replace(folder))  # before any mesh is read
        jobs = named(jobs, comm, ranks_per_case)
        parallel.on_root(comm, write)
        jobs = _solve_missing(jobs, folder, comm, ranks_per_case, progress)
        with signals.postponed():
            table = parallel.on_root(comm, write)
        if parallel.anywhere(comm, signals.asked_to_stop()):
            raise Interrupted(
                f"stopped by a signal with {list(table['status']).count('ok')} of {len(jobs)} cases done; "
                f"see {folder / TABLE}, and run the sweep again to go on"
            )
    return table
