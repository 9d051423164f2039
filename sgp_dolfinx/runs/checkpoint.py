"""Checkpoints that any number of ranks can read.

Each rank writes its cells' values, under the cells' numbers in the stored mesh, to a new folder.
Then `state.json` is replaced to point at that folder, so a checkpoint is never half there.
Format 1 has the same layout, but no error indicator, and the elements that `stored_state` upgrades.
"""

import shutil
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from mpi4py import MPI

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import replacing
from sgp_dolfinx.files.results import read_json, write_json
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import Index
from sgp_dolfinx.runs.identity import first_difference
from sgp_dolfinx.runs.report import Report
from sgp_dolfinx.runs.stored_state import StateReader, state_by_cell

FORMAT_VERSION = 2
_GROUPS = ("region:", "boundary:", "pin:")  # how the names of the stored mesh's groups start


def _save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        np.savez(scratch, **arrays)


def _load_arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); start again with --overwrite") from None


def _by_rank(arrays: dict[str, Any], rank_of: Index, ranks: int) -> list[dict[str, Any]]:
    """Each array's rows, shared out among the ranks that have their cells."""
    parts: list[dict[str, Any]] = [{} for _ in range(ranks)]
    for key, values in arrays.items():
        owners = rank_of[arrays["cells:" + key.removeprefix("cells:").removeprefix("facets:")]]
        ends = np.cumsum(np.bincount(owners, minlength=ranks))
        for part, rows in zip(parts, np.split(values[np.argsort(owners, kind="stable")], ends[:-1]), strict=True):
            part[key] = rows
    return parts


def _own_rows(mesh: Mesh, files: list[Path]) -> Iterator[dict[str, Any]]:
    """Of each file, the rows of this rank's cells. Only one rank reads a file, and passes on the others' rows."""
    comm, rank_of = mesh.comm, np.empty(len(mesh.region_of), dtype=np.int64)
    for rank, numbers in enumerate(comm.allgather(mesh.cell_numbers)):
        rank_of[numbers] = rank

    def read(number: int) -> list[dict[str, Any]]:
        return _by_rank(_load_arrays(files[number]) if number < len(files) else {}, rank_of, comm.size)

    for first in range(0, len(files), comm.size):
        yield from filter(None, comm.alltoall(parallel.on_all(comm, partial(read, first + comm.rank))))


class Checkpoints:
    def __init__(self, comm: MPI.Intracomm, path: Path, inputs: dict[str, Any]) -> None:
        self._comm, self._path, self._inputs = comm, path, inputs
        self._state: dict[str, Any] = {}

    @property
    def save_every(self) -> int | None:
        return self._state.get("save_every")

    def save(self, report: Report, save_every: int | None) -> None:
        stepper, system, mesh = report.stepper, report.system, report.body.mesh
        numbering = system.numbering
        slope = numbering.with_ghosts(np.zeros(numbering.owned) if stepper.slope is None else stepper.slope)
        nodal = numbering.expanded(slope)
        for field in system.fields.all:
            field.increment.x.array[:] = nodal[field.rows]
        arrays = state_by_cell(system)
        arrays["mesh_error"], arrays["cells:mesh_error"] = report.mesh_error.by_cell, mesh.cell_numbers
        for name, values in report.recorder.by_cell().items():
            arrays[f"output:{name}"], arrays[f"cells:output:{name}"] = values, mesh.cell_numbers
        system.discard()

        def begin() -> Path:
            folder = self._path / f"step-{len(report.rows) - 1}-{uuid.uuid4().hex[:8]}"
            folder.mkdir(parents=True)
            if not self._state and mesh.arrays:
                whole = mesh.arrays
                kinds = zip(_GROUPS, (whole.regions, whole.boundaries, whole.pins), strict=True)
                groups = {kind + name: rows for kind, of_kind in kinds for name, rows in of_kind.items()}
                _save_arrays(
                    self._path / "mesh.npz",
                    {"points": whole.points, "cells": whole.cells, "cell_type": whole.cell_type} | groups,
                )
            return folder

        folder = parallel.on_root(self._comm, begin)
        parallel.on_all(self._comm, lambda: _save_arrays(folder / f"rank-{self._comm.rank}.npz", arrays))
        self._state = {
            "case": self._inputs,
            "folder": folder.name,
            "ranks": self._comm.size,
            "time": stepper.time,
            "next_step": float(stepper.step),
            "mode_slopes": None if stepper.slope is None else numbering.amplitudes(slope).tolist(),
            "amplitudes": system.amplitudes.tolist(),
            "load_norm": system.load_norm,
            "loads_ahead": stepper.loads_ahead,
            "mesh_error": report.mesh_error.state(),
            "large_strain": report.large_strain.state(),
            "soundness": report.soundness.state(),
            "notes": report.notes,
            "outputs": report.recorder.state(),
            "save_every": save_every and int(save_every),
            "newton_iterations": stepper.newton.iterations,
            "rows": report.rows,
        }

        def publish() -> None:
            write_json(self._path / "state.json", self._state, FORMAT_VERSION)
            for earlier in set(self._path.glob("step-*")) - {folder}:
                shutil.rmtree(earlier)

        parallel.on_root(self._comm, publish)

    def open(self) -> Mesh | None:
        """The checkpoint's mesh, or None if the run ended before its first checkpoint."""
        manifest = self._path / "state.json"
        self._state = parallel.on_root(
            self._comm, lambda: read_json(manifest, FORMAT_VERSION) if manifest.exists() else {}
        )
        if not self._state:
            return None
        if change := first_difference(self._state["case"], self._inputs):
            raise InputError(f"cannot resume {self._path.parent}: the case has changed ({change})")

        def stored_mesh() -> MeshArrays:
            arrays = _load_arrays(self._path / "mesh.npz")
            regions, boundaries, pins = (
                {k.removeprefix(kind): v for k, v in arrays.items() if k.startswith(kind)} for kind in _GROUPS
            )
            return MeshArrays(
                arrays["points"], arrays["cells"], int(arrays["cell_type"]), regions, boundaries, pins=pins
            )

        return Mesh(stored_mesh, self._comm)

    def restore(self, report: Report) -> None:
        state, stepper, system = self._state, report.stepper, report.system

        is_format_1 = state["format_version"] == 1
        reader = StateReader(system, report.body.interfaces, is_format_1)
        of_outputs = report.recorder.by_cell()

        mesh, folder = report.body.mesh, self._path / state["folder"]
        for arrays in _own_rows(mesh, [folder / f"rank-{rank}.npz" for rank in range(state["ranks"])]):
            reader.take(arrays)
            if not is_format_1:
                cells = mesh.local_cells(arrays["cells:mesh_error"])
                report.mesh_error.by_cell[cells] = arrays["mesh_error"]
                for name, values in of_outputs.items():
                    values[cells] = arrays[f"output:{name}"]
        reader.finish()
        if "soundness" in state:
            report.soundness.restore(state["soundness"])
        if "outputs" in state:
            report.recorder.restore(state["outputs"], of_outputs)
        if not is_format_1:
            stepper.loads_ahead, report.notes = state["loads_ahead"], state["notes"]
            report.mesh_error.restore(state["mesh_error"])
            report.large_strain.restore(state["large_strain"])
        elif doubts := report.doubts_of_format_1():
            report.notes.append(
                f"the steps up to time {state['time']:.6g} come from a checkpoint of an earlier version, "
                f"{', and '.join(doubts)}; for a sound curve, run the case again from the start"
            )
        nodal_slope, mode_slopes = system.increments(), state["mode_slopes"]
        stepper.time, stepper.step = state["time"], state["next_step"]
        stepper.newton.iterations, report.rows = state["newton_iterations"], state["rows"]
        system.factors, system.amplitudes = stepper.factors_at(stepper.time), np.array(state["amplitudes"])
        system.time, system.load_norm = stepper.time, state["load_norm"]
        system.restore_strains()
        stepper.slope = None if mode_slopes is None else system.numbering.from_nodal(nodal_slope, np.array(mode_slopes))
