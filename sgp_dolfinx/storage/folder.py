"""An output folder: one writer at a time, and nothing replaced unless asked, nor before its successor is whole.

What the folder already holds decides where and how a run may start.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files import results, series
from sgp_dolfinx.files.atomic import (
    duplicate,
    finish_replacing,
    remove_leftovers,
    replacing_together,
    scratch_path,
    whole_set,
)
from sgp_dolfinx.files.results import FIELDS, FILES, FINAL_FILES, Columns, Result, load_result, read_json, write_result
from sgp_dolfinx.files.text import first_bytes
from sgp_dolfinx.files.vtu import as_piece, write_pieces
from sgp_dolfinx.machine import signals
from sgp_dolfinx.machine.locks import FolderLock
from sgp_dolfinx.storage import checkpoint
from sgp_dolfinx.storage.curve_picture import save_curve
from sgp_dolfinx.storage.identity import CHECKSUMS, first_difference

REPLACEMENT = "sgp-replacement"  # the folder, inside the output folder, of a run that is to replace what that holds
CHECKPOINT = "checkpoint"
_STEP_PATTERN = "step-[0-9]*-" + 8 * "[0-9a-f]"
# What a file of ours has near its start, in every version.
_MARKS = {
    "curve.csv": b"load_factor",
    "gradient_profile.csv": b"step,E_e,r,gradient\n",
    "fields.vtu": b'header_type="UInt64"><UnstructuredGrid>',
    "curve.png": b"Matplotlib",
}
_START_BYTES = 2**20  # a curve's header names every boundary

Start = Literal["afresh", "from the checkpoint", "finished"]


def _has_checkpoint(folder: Path) -> bool:
    return (folder / CHECKPOINT / "state.json").exists() and any((folder / CHECKPOINT).glob(_STEP_PATTERN))


def remove_checkpoint(folder: Path) -> None:
    """Only what a run puts there. The steps' folders go last, since they show that the rest is ours."""
    path = folder / CHECKPOINT
    if not (steps := list(path.glob(_STEP_PATTERN))):
        return
    for name in ("state.json", "mesh.npz"):
        (path / name).unlink(missing_ok=True)
    remove_leftovers(path)
    for step in steps:
        shutil.rmtree(step)
    with suppress(OSError):
        path.rmdir()


def _summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that a run has written."""
    with suppress(InputError):
        summary = read_json(whole_set(folder) / "summary.json")
        if {"status", "case", "versions"} <= summary.keys():
            return summary
    return {}


def _has_our_mark(path: Path) -> bool:
    return _MARKS[path.name] in first_bytes(path, _START_BYTES)


def _foreign_results(folder: Path, status: str | None) -> list[Path]:
    """Files under a result's names that no run is known to have written."""

    def is_ours(path: Path) -> bool:
        if path.name == "summary.json":
            return status is not None
        if path.name in FINAL_FILES:
            return status in ("complete", "failed") and _has_our_mark(path)
        return (status is not None or _has_checkpoint(folder)) and _has_our_mark(path)

    paths = [whole_set(folder) / name for name in FILES]
    return [path for path in paths if os.path.lexists(path) and not is_ours(path)]


def _foreign_in_checkpoint(folder: Path) -> list[Path]:
    """What saving a checkpoint would replace or remove, though it is no part of one."""
    path = folder / CHECKPOINT
    if os.path.lexists(path) and not path.is_dir():
        return [path]
    steps = set(path.glob(_STEP_PATTERN))
    files = [] if steps else [path / name for name in ("state.json", "mesh.npz") if (path / name).exists()]
    return files + sorted(set(path.glob("step-*")) - steps)


def _change_since_checkpoint(folder: Path, inputs: dict[str, Any]) -> str | None:
    return first_difference(read_json(folder / CHECKPOINT / "state.json", checkpoint.FORMAT_VERSION)["case"], inputs)


def _resumed_replacement(folder: Path, inputs: dict[str, Any]) -> Start | None:
    """How to go on with the run in `folder`; None if that is not this run."""
    summary = _summary(folder)
    if not summary or first_difference(summary["case"], inputs):
        return None
    if summary["status"] == "complete":
        return "finished"
    return "from the checkpoint" if _has_checkpoint(folder) else "afresh"


def _refuse_to_replace(foreign: list[Path]) -> None:
    if foreign:
        raise InputError(
            f"{foreign[0]} is in the way: a run writes to that name, but no run is known to have written this. "
            "Move it, choose another output folder, or use --overwrite (overwrite=True) to replace it"
        )


def _start_in_place(out: Path, summary: dict[str, Any], inputs: dict[str, Any], resume: bool) -> Start:
    """Without leave to overwrite."""
    if summary.get("status") == "complete":
        advice = "use --overwrite (overwrite=True) to replace it"
        if not resume:
            raise InputError(f"{out} holds a finished result; {advice}")
        if change := first_difference(summary["case"], inputs):
            raise InputError(f"{out} holds the result of another case: {change}; {advice}")
        return "finished"
    _refuse_to_replace(_foreign_in_checkpoint(out))
    if not _has_checkpoint(out):
        return "afresh"
    if summary.get("status") == "failed":  # it gives way to any new attempt
        return "from the checkpoint" if resume and not _change_since_checkpoint(out, inputs) else "afresh"
    if not resume:
        raise InputError(f"{out} holds an unfinished run; use --resume (resume=True) or --overwrite")
    return "from the checkpoint"


def _foreign_in_series(out: Path) -> list[Path]:
    index, steps = out / series.INDEX, out / series.STEPS
    if os.path.lexists(steps) and not steps.is_dir():
        raise InputError(f"{steps} is a file, but a run writes a folder of that name; move it")
    return [index] if os.path.lexists(index) and not series.has_series(out) else []


def where_and_how(
    out: Path, inputs: dict[str, Any], overwrite: bool, resume: bool, wants_series: bool
) -> tuple[Path, Start]:
    """The folder that the run writes to, and how it starts. Raises rather than lose or misuse earlier work."""
    summary, replacement = _summary(out), out / REPLACEMENT
    foreign = _foreign_results(out, summary.get("status")) + (_foreign_in_series(out) if wants_series else [])
    if folders := [path for path in foreign if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder, but a run writes a file of that name; move it")
    if overwrite:
        must_stay = summary.get("status") == "complete" or foreign or _foreign_in_checkpoint(out)
        return replacement if must_stay or replacement.exists() else out, "afresh"
    if resume and (start := _resumed_replacement(replacement, inputs)):
        return replacement, start
    _refuse_to_replace(foreign)
    if not summary and _summary(replacement):
        raise InputError(
            f"{replacement} holds an earlier run; use --resume (resume=True) with its case, or --overwrite"
        )
    start = _start_in_place(out, summary, inputs, resume)
    if start == "finished" and wants_series and not series.has_series(out):
        raise InputError(f"{out} holds a finished result with no saved steps; use --overwrite to solve it again")
    if start != "afresh" and CHECKSUMS in inputs and CHECKSUMS not in summary.get("case", inputs):
        print(
            f"warning: the run in {out} was stored without checksums of its mesh and code, so a change in an included "
            "file, a captured value or a helper would go unnoticed; if in doubt, use --overwrite",
            file=sys.stderr,
        )
    return out, start


@dataclass(frozen=True)
class Saving:
    """Where and how a run is stored; the names are those of `run`."""

    comm: MPI.Intracomm
    out: str | Path | None = None
    overwrite: bool = False
    resume: bool = False
    plot: bool = True
    save_every: int | None = None


@contextmanager
def locked(comm: MPI.Intracomm, path: Path) -> Iterator[FolderLock]:
    """Rank 0 holds the lock until the block ends, or its process dies."""
    lock = FolderLock(path)
    try:
        parallel.on_root(comm, lock.acquire)
        yield lock
    finally:
        lock.release()


def _write_whole(folder: Path, result: Result, plot: bool, fields_file: Path) -> None:
    """A result with no fields of its own takes those of the `fields_file`."""
    with replacing_together(folder, FILES) as scratch:
        if result.fields is None:
            duplicate(fields_file, scratch / FIELDS)
        if plot:
            save_curve(Result(result.curve, result.summary), scratch / "curve.png")
        write_result(scratch, result)


def _clear(folder: Path) -> None:
    remove_checkpoint(folder)
    if any((folder / name).exists() for name in FILES):
        with replacing_together(folder, FILES):
            pass
    series.remove_series(folder)


class RunFolder:
    """A run writes to `path`. That is the output folder; or, if what that holds has to stay, a folder inside it."""

    def __init__(self, out: Path, lock: FolderLock, inputs: dict[str, Any], options: Saving) -> None:
        self._out, self._lock, self._comm, self._plot = out, lock, options.comm, options.plot
        self.path, self.start = parallel.on_root(
            self._comm, lambda: where_and_how(out, inputs, options.overwrite, options.resume, bool(options.save_every))
        )
        self._status: str | None = None  # of what this run has written
        try:
            self._change(self._tidy)
        except OSError:
            if self.start != "finished":  # that may be in a read-only archive
                raise

    @property
    def is_replacement(self) -> bool:
        return self.path != self._out

    @property
    def checkpoint_path(self) -> Path:
        return self.path / CHECKPOINT

    def confirm(self) -> None:
        """Raise unless the folder is still ours to write to."""
        parallel.on_root(self._comm, self._lock.confirm)

    def _change(self, work: Callable[[], None]) -> None:
        with signals.postponed():
            self.confirm()
            parallel.on_root(self._comm, work)

    def _tidy(self) -> None:
        """After a writer that was killed."""
        for folder in (self._out, self._out / REPLACEMENT):
            finish_replacing(folder, FILES)
            remove_leftovers(folder)

    def stored_result(self) -> Result:
        bare = parallel.on_all(self._comm, lambda: load_result(self.path, fields=False))
        has_fields = self._comm.rank == 0 and bare.summary["unknowns"] <= results.MOST_GATHERED
        return parallel.on_all(self._comm, lambda: load_result(self.path) if has_fields else bare)

    def clear(self) -> None:
        self._change(lambda: _clear(self.path))

    def write(self, result: Result) -> None:
        status = result.summary["status"]

        def write_steps_so_far() -> None:
            self.path.mkdir(exist_ok=True)
            for name in FINAL_FILES:  # those of a failed run that has been resumed
                (self.path / name).unlink(missing_ok=True)
            write_result(self.path, result)

        with signals.postponed():
            if status == "unfinished":
                self._change(write_steps_so_far)
            else:
                self._replace_with(result, self.path, self._plot and not self.is_replacement)
            if status == "complete":
                self._change(lambda: remove_checkpoint(self.path))
        self._status = status

    def _write_pieces(self, place: Callable[[], Path], pieces: Iterable[Columns]) -> Path:
        with signals.postponed():
            self.confirm()
            path = parallel.on_root(self._comm, place)
            parallel.streamed_to_root(self._comm, map(as_piece, pieces), partial(write_pieces, path))
        return path

    def _replace_with(self, result: Result, folder: Path, plot: bool) -> None:
        """A large result's fields are spread over the ranks; or, if it has been read back, still in its file."""
        pieces = result._solution and result._solution.pieces
        source = (
            self.path / FIELDS
            if pieces is None
            else self._write_pieces(lambda: scratch_path(self._out / FIELDS), pieces)
        )
        try:
            self._change(lambda: _write_whole(folder, result, plot, source))
        finally:
            if pieces is not None and self._comm.rank == 0:
                source.unlink(missing_ok=True)

    def add_to_series(self, times: list[float], pieces: Iterable[Columns]) -> None:
        self._write_pieces(lambda: series.step_file(self.path, len(times) - 1), pieces)
        self._change(lambda: series.list_steps(self.path, times))

    def trim_series(self, times: list[float]) -> None:
        """To the steps that a checkpoint has."""
        self._change(lambda: series.list_steps(self.path, times) if series.has_series(self.path) else None)

    def hand_over(self, result: Result) -> None:
        """All that was asked for is done, so the result may take the place of what the output folder holds."""

        def move_the_rest() -> None:
            series.copy_series(self.path, self._out)
            remove_checkpoint(self._out)
            _clear(self.path)
            with suppress(OSError):  # the user may have put something there
                self.path.rmdir()

        if self.is_replacement:
            with signals.postponed():
                self._change(lambda: series.remove_series(self._out))
                self._replace_with(result, self._out, self._plot)
                self._change(move_the_rest)
            self.path = self._out

    def whereabouts(self) -> str | None:
        """For the message of a run that ends early."""
        if self._status is None:
            return None
        words = f"The {'result so far is' if self._status == 'complete' else 'steps so far are'} in {self.path}"
        if self.is_replacement:
            words += f", and what {self._out} held before is kept"
        return words if self._status == "failed" else f"{words}; use --resume (resume=True) to go on"


@contextmanager
def run_folder(out: Path, inputs: dict[str, Any], options: Saving) -> Iterator[RunFolder]:
    """The locked folder of the run that `inputs` describes. An error in the block gets a note of where its work is."""
    if options.overwrite and options.resume:
        raise InputError("choose either to overwrite or to resume")
    with locked(options.comm, out) as lock:
        folder = RunFolder(out, lock, inputs, options)
        try:
            yield folder
        except BaseException as error:
            if note := folder.whereabouts():
                error.add_note(note)
            raise
