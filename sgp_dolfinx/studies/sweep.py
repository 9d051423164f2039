"""Share a sweep's cases out over the ranks, and gather their summaries in one table."""

import errno
import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from tqdm import tqdm

from sgp_dolfinx import parallel
from sgp_dolfinx.case.reader import AnyCase, read_tables, reading
from sgp_dolfinx.errors import InputError, SGPError
from sgp_dolfinx.files.results import Columns, read_json
from sgp_dolfinx.files.table_writing import write_table
from sgp_dolfinx.runs.folder import LockedFolder
from sgp_dolfinx.runs.identity import describe
from sgp_dolfinx.runs.options import RunOptions
from sgp_dolfinx.studies.run import solve
from sgp_dolfinx.studies.sweep_plan import Job, combinations, plan
from sgp_dolfinx.studies.tickets import tickets


def _jobs(case: AnyCase | str | Path, values: Any) -> list[Job]:
    if not isinstance(case, str | Path):
        return plan(case, combinations(values))
    tables, in_file = read_tables(Path(case))
    with reading(Path(case)):
        return plan(tables, combinations(in_file if values is None else values))


def _summary(folder: Path) -> dict[str, Any]:
    """Of a finished case; empty otherwise."""
    with suppress(InputError):
        if (summary := read_json(folder / "summary.json")).get("status") == "complete":
            return summary
    return {}


def _table(jobs: list[Job], out: Path, errors: dict[str, str]) -> Columns:
    rows = []
    for job in jobs:
        summary = _summary(out / "cases" / job.name) if job.case else {}
        row: dict[str, Any] = {
            key: v if isinstance(v, int | float | str) else json.dumps(describe(v)) for key, v in job.changes.items()
        }
        row |= {
            k: v
            for k, v in summary.items()
            if isinstance(v, int | float | None) and k not in ("ranks", "format_version", "setup_seconds")
        }
        error = job.error or errors.get(job.name, "")
        row["status"], row["error"] = "ok" if summary else "failed" if error else "pending", error
        rows.append(
            row
            | {
                "warnings": "; ".join(summary.get("warnings", [])),
                "folder": f"cases/{job.name}" if job.case else "",
            }
        )
    swept, last = [key for job in jobs for key in job.changes], ["status", "error", "warnings", "folder"]
    table = {}
    for name in dict.fromkeys([*swept, *(key for row in rows for key in row if key not in last), *last]):
        values = [row.get(name) for row in rows]
        textual = any(isinstance(value, str) for value in values)
        table[name] = np.array(
            [("" if textual else np.nan) if value is None else value for value in values],
            dtype=object if textual else None,
        )
    write_table(out / "results.csv", table)
    return table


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
    jobs, out = parallel.on_all(comm, lambda: _jobs(case, values)), Path(out)
    names = comm.bcast([job.name for job in jobs])
    jobs = [Job(job.changes, job.case, name, job.error) for job, name in zip(jobs, names, strict=True)]
    cases, errors = {job.name: job.case for job in jobs if job.case}, {}
    with closing(LockedFolder(comm, out)):
        parallel.on_root(comm, lambda: _table(jobs, out, {}))
        missing = parallel.on_root(comm, lambda: [name for name in cases if not _summary(out / "cases" / name)])
        group = MPI.Intracomm(comm.Split(comm.rank // ranks_per_case))
        with tqdm(total=len(missing), unit="case", file=sys.stderr, disable=not progress or comm.rank > 0) as bar:
            for number in tickets(comm, group, len(missing)):
                bar.update(max(0, number + 1 - comm.size // ranks_per_case - bar.n))
                name = missing[number]
                # Some MPI libraries answer for the counter only while its rank is inside an MPI call.
                options = RunOptions(
                    group, out / "cases" / name, resume=True, on_step=lambda _: comm.Iprobe(), plot=False
                )
                try:
                    solve(cases[name], options)
                except Exception as error:
                    # An error of unknown origin may not have reached the rest of its group.
                    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
                    if full or (group.size > 1 and not isinstance(error, SGPError)):
                        raise
                    errors[name] = str(error) if isinstance(error, SGPError) else f"{type(error).__name__}: {error}"
            errors = {name: error for part in comm.allgather(errors) for name, error in part.items()}
            bar.update(len(missing) - bar.n)
        group.Free()
        return parallel.on_root(comm, lambda: _table(jobs, out, errors))
