"""Checkpoints that any number of ranks can read.

Each rank writes its cells' values, under the cells' numbers in the stored mesh, to a new folder.
Then `state.json` is replaced to point at that folder, so a checkpoint is never half there.
Format 1 has the same layout, but no error indicator, and other elements, which are upgraded.

The arrays by cell do not depend on the ranks, or on how regions are grouped.
A key is "KIND:OWNER:NAME", and "cells:KEY" holds its rows' cell numbers. The kinds are "value", "slope" (the stepper's)
and "history". The owner is a region, or "REGION/BOUNDARY" for an interface,
whose rows also have "facets:KEY". In format 1, each region had keys of its own, and interfaces had no facets.
"""

import shutil
import uuid
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from zipfile import BadZipFile

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells, Index
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.discretisation.spaces.corner_nodes import keys_of
from sgp_dolfinx.discretisation.spaces.fields import Fields, mean_at_nodes
from sgp_dolfinx.discretisation.state import BodyState
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms.surface_term import SurfaceTerm
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import replacing
from sgp_dolfinx.files.results import read_json, write_json
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.names import label
from sgp_dolfinx.monitors.monitor import Monitor
from sgp_dolfinx.stepping.stepper import Stepper
from sgp_dolfinx.storage.identity import first_difference
from sgp_dolfinx.theory import Interface

FORMAT_VERSION = 3
_GROUPS = ("region:", "boundary:", "pin:")  # how the names of the stored mesh's groups start


def state_by_cell(system: System, slope: Array) -> dict[str, Any]:
    """Of the system's state, and of the nodal vector `slope`."""
    fields, state, numbers = system.fields, system.state, system.fields.mesh.cell_numbers
    found: dict[str, list[Any]] = {}

    def add(key: str, values: Array, cells: Cells, facets: Cells | None = None) -> None:
        found.setdefault(key, []).append(values)
        found.setdefault(f"cells:{key}", []).append(numbers[cells])
        if facets is not None:
            found.setdefault(f"facets:{key}", []).append(facets)

    owners = [("", fields.displacement, fields.every_cell)]
    for term in system.bulk:
        owners += [(term.part.regions[0], field, term.cells) for field in term.plastic]
        for name in term.history:
            add(f"history:{term.part.regions[0]}:{name}", state.history[term, name], term.cells)
    for owner, field, cells in owners:
        add(f"value:{owner}:{field.name}", field.by_cell(state.values, cells), cells)
        add(f"slope:{owner}:{field.name}", field.by_cell(slope, cells), cells)
    for surface in system.surfaces:
        for member in np.unique(surface.members):
            owner = f"{surface.part.regions[0]}/{label(surface.boundaries[member])}"
            cells, facets = surface.entities[surface.members == member].T
            for name in surface.history:
                values = state.history[surface, name][np.searchsorted(surface.cells, cells)]
                add(f"history:{owner}:{name}", values, cells, facets)
    return {key: np.concatenate(parts) for key, parts in found.items()}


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


class StateReader:
    """Takes the arrays that any number of ranks wrote, one rank's at a time."""

    def __init__(self, system: System, interfaces: Mapping[Any, Interface], is_format_1: bool) -> None:
        self._system, self._fields, self._interfaces, self._is_format_1 = system, system.fields, interfaces, is_format_1
        self.history = {key: values.copy() for key, values in system.state.history.items()}
        self._by_cell = {
            (kind, field): np.zeros((*field.space.dofmap.list.shape, field.width))
            for field in (system.fields.displacement, *system.fields.plastic)
            for kind in ("value", "slope")
        }

    def _rows(self, arrays: dict[str, Any], key: str, function: fem.Function, is_wanted: Any) -> tuple[Any, Array]:
        cells = self._fields.mesh.local_cells(arrays[f"cells:{key}"])
        rows = is_wanted(cells) & (cells >= 0)
        values = arrays[key][rows]
        return cells[rows], _upgraded(
            key, values, function, self._fields
        ) if self._is_format_1 and rows.any() else values

    def take(self, arrays: dict[str, Any]) -> None:
        for key in arrays:
            kind, _, rest = key.partition(":")
            for (its_kind, field), by_cell in self._by_cell.items():
                if kind == its_kind and rest.endswith(f":{field.name}"):
                    cells, values = self._rows(arrays, key, field.old, partial(np.isin, test_elements=field.cells))
                    if len(cells):
                        by_cell[cells] = values
            if kind == "history":
                self._take_history(arrays, key)

    def _take_history(self, arrays: dict[str, Any], key: str) -> None:
        for term in self._system.laws:
            for name, function in term.history.items():
                if not key.endswith(f":{name}"):
                    continue
                owner = key.removeprefix("history:").removesuffix(f":{name}")
                if isinstance(term, SurfaceTerm):
                    is_wanted = partial(self._is_on_surface, term, owner, arrays.get(f"facets:{key}"))
                else:
                    is_wanted = partial(np.isin, test_elements=term.cells if owner.strip() in term.part.regions else [])
                cells, values = self._rows(arrays, key, function, is_wanted)
                if len(cells):
                    self.history[term, name][np.searchsorted(term.cells, cells)] = values

    def _is_on_surface(self, term: SurfaceTerm, owner: str, facets: Any, cells: Any) -> Any:
        laws = [law for boundary, law in self._interfaces.items() if owner.endswith(f"/{label(boundary)}")]
        has_law = np.array([self._interfaces[boundary] in laws for boundary in term.boundaries])
        sides = term.entities[has_law[term.members]].astype(np.int64)
        if facets is None:
            return np.isin(cells, sides[:, 0])
        return np.isin(keys_of(np.column_stack([cells.astype(np.int64), facets])), keys_of(sides))

    def nodal(self, kind: str) -> Array:
        """The nodal vector of the kind "value" or "slope", once all arrays are taken."""
        nodal = np.zeros(self._fields.size)
        for (its_kind, field), by_cell in self._by_cell.items():
            if its_kind == kind:
                field.part(nodal)[:] = mean_at_nodes(field.space, field.cells, by_cell[field.cells])
        return nodal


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


class Progress(Protocol):
    """A run, as far as a checkpoint keeps it."""

    body: Body
    stepper: Stepper
    monitors: list[Monitor]
    rows: list[dict[str, Any]]

    def doubts_of_format_1(self) -> list[str]:
        """What was wrong with the steps in a checkpoint of that format."""


def _completed(stored: dict[str, Any], run: Progress) -> dict[str, Any]:
    """A manifest, with the entries that earlier versions did not write."""
    missing: dict[str, Any] = {"factors": run.stepper.schedule.factors_at(stored["time"]), "loads_ahead": 0.0}
    if stored["format_version"] == 1 and (doubts := run.doubts_of_format_1()):
        missing["notes"] = [
            f"the steps up to time {stored['time']:.6g} come from a checkpoint of an earlier version, "
            f"{', and '.join(doubts)}; for a sound curve, run the case again from the start"
        ]
    return missing | stored


class Checkpoints:
    def __init__(self, comm: MPI.Intracomm, path: Path, inputs: dict[str, Any]) -> None:
        self._comm, self._path, self._inputs = comm, path, inputs
        self._state: dict[str, Any] = {}

    @property
    def save_every(self) -> int | None:
        return self._state.get("save_every")

    def save(self, run: Progress, save_every: int | None) -> None:
        stepper, system, mesh = run.stepper, run.stepper.system, run.body.mesh
        numbering, state = system.numbering, system.state
        slope = numbering.with_ghosts(np.zeros(numbering.owned) if stepper.slope is None else stepper.slope)
        arrays = state_by_cell(system, numbering.expanded(slope))
        for monitor in run.monitors:
            for key, values in monitor.memory_by_cell().items():
                arrays[key], arrays[f"cells:{key}"] = values, mesh.cell_numbers

        def begin() -> Path:
            folder = self._path / f"step-{len(run.rows) - 1}-{uuid.uuid4().hex[:8]}"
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
            "save_every": save_every and int(save_every),
            "time": state.time,
            "factors": state.factors.tolist(),
            "amplitudes": state.amplitudes.tolist(),
            "mode_slopes": None if stepper.slope is None else numbering.amplitudes(slope).tolist(),
            **stepper.memory(),
            "rows": run.rows,
        }
        for monitor in filter(lambda monitor: monitor.name, run.monitors):
            assert monitor.name not in self._state, f"a checkpoint has the key '{monitor.name}'; rename that monitor"
            self._state[monitor.name] = monitor.memory()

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

    def restore(self, run: Progress) -> list[dict[str, Any]]:
        """Returns the rows so far. A monitor that the checkpoint does not know starts afresh."""
        stored, system, mesh = _completed(self._state, run), run.stepper.system, run.body.mesh
        reader = StateReader(system, run.body.interfaces, is_format_1=stored["format_version"] == 1)
        by_cell = {key: values.copy() for monitor in run.monitors for key, values in monitor.memory_by_cell().items()}
        folder = self._path / stored["folder"]
        for arrays in _own_rows(mesh, [folder / f"rank-{rank}.npz" for rank in range(stored["ranks"])]):
            reader.take(arrays)
            for key in by_cell.keys() & arrays.keys():
                by_cell[key][mesh.local_cells(arrays[f"cells:{key}"])] = arrays[key]

        factors, amplitudes, values = np.array(stored["factors"]), np.array(stored["amplitudes"]), reader.nodal("value")
        state = BodyState(stored["time"], factors, amplitudes, values, np.zeros(len(values)), reader.history)
        system.restore(system.with_strains(state))
        slope = None
        if stored["mode_slopes"] is not None:
            slope = system.numbering.from_nodal(reader.nodal("slope"), np.array(stored["mode_slopes"]))
        run.stepper.restore(stored, slope)
        for monitor in run.monitors:
            if monitor.name in stored:
                monitor.restore(stored[monitor.name], by_cell)
        return list(stored["rows"])
