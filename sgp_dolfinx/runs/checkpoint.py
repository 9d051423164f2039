"""Checkpoints that any number of ranks can read.

Each rank writes its cells' values, under the cells' numbers in the stored mesh, to a new folder.
Then `state.json` is replaced to point at that folder, so a checkpoint is never half there.
Format 1 has the same layout, but no error indicator, and the elements of `_upgraded`.
"""

import shutil
import uuid
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.fields import Array, Fields, cell_values, set_cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import replacing
from sgp_dolfinx.files.results import read_json, write_json
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.runs.identity import first_difference
from sgp_dolfinx.runs.report import Report

FORMAT_VERSION = 2


def _save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        np.savez(scratch, **arrays)


def _load_arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); start again with --overwrite") from None


def _functions(system: System) -> dict[str, tuple[fem.Function, Any]]:
    """Everything that is stored by cell. Between steps, the increments carry the stepper's slope."""
    owners = {system.fields.displacement: ""} | {f: name for name, fs in system.fields.plastic.items() for f in fs}
    functions = {}
    for field, region in owners.items():
        functions[f"value:{region}:{field.name}"] = field.old, field.cells
        functions[f"slope:{region}:{field.name}"] = field.increment, field.cells
    for term in system.terms:
        functions |= {f"history:{term.name}:{name}": (f, term.cells) for name, f in term.history.items()}
    return functions


def _upgraded(key: str, values: Array, function: fem.Function, fields: Fields) -> Array:
    """Format 1's values by (cell, node, component), at the nodes that the function has now.

    It had plain quadratic displacements, linear plastic fields, and four quadrature points in every tetrahedron.
    """
    cell, element = fields.mesh.dolfinx_mesh.basix_cell(), function.function_space.ufl_element()
    if key.endswith("::displacement"):
        quadratic = basix.ufl.element("P", cell, 2)
        return quadratic.tabulate(0, function.function_space.element.interpolation_points)[0] @ values
    if not element.is_quadrature:
        return values
    if not key.startswith("history:"):
        return fields.from_corners @ values
    if values.shape[1] == len(fields.quadrature_points):
        return values
    # The nearest old point's value keeps history within its range.
    old_points = basix.make_quadrature(cell, 2)[0]
    return values[:, np.linalg.norm(fields.quadrature_points[:, None] - old_points, axis=2).argmin(axis=1)]


class Checkpoints:
    def __init__(self, comm: MPI.Intracomm, path: Path, inputs: dict[str, Any]) -> None:
        self._comm, self._path, self._inputs = comm, path, inputs
        self._state: dict[str, Any] = {}

    def save(self, report: Report) -> None:
        stepper, system, mesh = report.stepper, report.system, report.body.mesh
        numbering = system.numbering
        slope = numbering.with_ghosts(np.zeros(numbering.owned) if stepper.slope is None else stepper.slope)
        nodal = numbering.expansion @ slope
        for field in system.fields.all:
            field.increment.x.array[:] = nodal[field.rows]
        arrays = {}
        for key, (function, cells) in _functions(system).items():
            arrays[key], arrays[f"cells:{key}"] = cell_values(function, cells), mesh.cell_numbers[cells]
        arrays["mesh_error"], arrays["cells:mesh_error"] = report.mesh_error.by_cell, mesh.cell_numbers
        system.discard()

        def begin() -> Path:
            folder = self._path / f"step-{len(report.rows) - 1}-{uuid.uuid4().hex[:8]}"
            folder.mkdir(parents=True)
            if not self._state and mesh.arrays:
                whole = mesh.arrays
                groups = {f"region:{k}": v for k, v in whole.regions.items()}
                groups |= {f"boundary:{k}": v for k, v in whole.boundaries.items()}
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
            "mode_slopes": None if stepper.slope is None else (slope * numbering.scale)[numbering.modes].tolist(),
            "amplitudes": system.amplitudes.tolist(),
            "load_norm": system.load_norm,
            "loads_ahead": stepper.loads_ahead,
            "mesh_error": report.mesh_error.state(),
            "large_strain": report.large_strain.state(),
            "notes": report.notes,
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
            regions, boundaries = (
                {k.removeprefix(kind): v for k, v in arrays.items() if k.startswith(kind)}
                for kind in ("region:", "boundary:")
            )
            return MeshArrays(arrays["points"], arrays["cells"], int(arrays["cell_type"]), regions, boundaries)

        return Mesh(stored_mesh, self._comm)

    def restore(self, report: Report) -> None:
        state, stepper, system = self._state, report.stepper, report.system

        is_format_1 = state["format_version"] == 1

        def read() -> None:
            for rank in range(state["ranks"]):
                arrays = _load_arrays(self._path / state["folder"] / f"rank-{rank}.npz")
                for key, (function, _) in _functions(system).items():
                    values = _upgraded(key, arrays[key], function, system.fields) if is_format_1 else arrays[key]
                    cells = report.body.mesh.local_cells(arrays[f"cells:{key}"])
                    set_cell_values(function, cells[cells >= 0], values[cells >= 0])
                if not is_format_1:
                    cells = report.body.mesh.local_cells(arrays["cells:mesh_error"])
                    report.mesh_error.by_cell[cells[cells >= 0]] = arrays["mesh_error"][cells >= 0]

        parallel.on_all(self._comm, read)
        if not is_format_1:
            stepper.loads_ahead, report.notes = state["loads_ahead"], state["notes"]
            report.mesh_error.restore(state["mesh_error"])
            report.large_strain.restore(state["large_strain"])
        elif system.fields.has_point_unknowns:
            report.notes.append(
                f"the steps up to time {state['time']:.6g} come from a checkpoint of an earlier version, whose "
                "elements lock in local plasticity; for a sound curve, run the case again from the start"
            )
        for field in system.fields.nodal:
            # A node's owner may have no cell of the field's region.
            counted = np.isin(np.arange(len(field.numbers)), field.space.dofmap.list[field.cells])
            shares = np.maximum(field.shared(counted.astype(float)), 1)
            for function in (field.old, field.increment):
                for component in function.x.array.reshape(-1, field.width).T:
                    component[:] = field.shared(component * counted) / shares
        system.restore_dilatation()
        nodal = system.increments()
        slopes = state["mode_slopes"]
        stepper.slope = None if slopes is None else system.numbering.from_nodal(nodal, np.array(slopes))
        stepper.time, stepper.step, stepper.newton.iterations = (
            state["time"],
            state["next_step"],
            state["newton_iterations"],
        )
        system.factors, system.amplitudes = stepper.factors_at(stepper.time), np.array(state["amplitudes"])
        system.load_norm, report.rows = state["load_norm"], state["rows"]
        system.discard()
