"""An output folder: one writer at a time, and nothing replaced unless asked."""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import FILES, Result, load_result, read_json, write_result
from sgp_dolfinx.runs.identity import first_difference


class LockedFolder:
    """Rank 0 holds a lock on the folder until `close`, or until its process dies."""

    def __init__(self, comm: MPI.Intracomm, path: Path) -> None:
        self.comm, self.path = comm, path
        self._descriptor: int | None = None
        parallel.on_root(comm, self._lock)

    def _lock(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be the output folder ({error.strerror})") from None
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{self.path}: another run is writing to this folder") from None
        except OSError:
            pass  # some cluster file systems have no locks
        for leftover in self.path.glob(".partial-*"):
            leftover.unlink()

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None


class RunFolder(LockedFolder):
    @property
    def checkpoint_path(self) -> Path:
        return self.path / "checkpoint"

    def check(self, inputs: dict[str, Any], overwrite: bool, resume: bool) -> Result | None:
        """Refuse to lose earlier work. Returns the result if there is nothing left to resume."""

        def is_finished() -> bool:
            if overwrite and resume:
                raise InputError("choose either to overwrite or to resume")
            if overwrite:
                return False
            summary = read_json(self.path / "summary.json") if (self.path / "summary.json").exists() else {}
            if summary.get("status") == "complete":
                if not resume:
                    raise InputError(
                        f"{self.path} holds a finished result; use --overwrite (overwrite=True) to replace it"
                    )
                if change := first_difference(summary["case"], inputs):
                    raise InputError(f"{self.path} holds the result of another case: {change}")
                return True
            if not resume and (self.checkpoint_path / "state.json").exists():
                raise InputError(f"{self.path} holds an unfinished run; use --resume (resume=True) or --overwrite")
            return False

        if not parallel.on_root(self.comm, is_finished):
            return None
        return parallel.on_all(self.comm, lambda: load_result(self.path, fields=self.comm.rank == 0))

    def _remove_checkpoint(self) -> None:
        with suppress(FileNotFoundError):
            (self.checkpoint_path / "state.json").unlink()
        with suppress(OSError):  # only what a run puts there
            for item in self.checkpoint_path.iterdir():
                if item.name.startswith("step-"):
                    shutil.rmtree(item)
                elif item.name == "mesh.npz" or item.name.startswith(".partial-"):
                    item.unlink()
            self.checkpoint_path.rmdir()

    def clear(self) -> None:
        def remove() -> None:
            for name in FILES:
                (self.path / name).unlink(missing_ok=True)
            self._remove_checkpoint()

        parallel.on_root(self.comm, remove)

    def write(self, result: Result, plot: bool) -> None:
        def write() -> None:
            if plot:
                from sgp_dolfinx.plotting import plot_curves, save  # Matplotlib is slow to load

                save(plot_curves({"": result}), self.path / "curve.png")
            write_result(self.path, result)

        parallel.on_root(self.comm, write)

    def finish(self, result: Result, plot: bool) -> None:
        self.write(result, plot)
        parallel.on_root(self.comm, self._remove_checkpoint)
