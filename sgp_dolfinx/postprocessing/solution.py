"""A state at the quadrature points; and as plain arrays on each rank, from which DOLFINx functions are made on demand.

A `Solution` keeps no DOLFINx object alive: each holds MPI communicators, and many results would use them all up.
"""

import weakref
from collections.abc import Mapping
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.spaces.fields import Fields, cell_values, set_cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.terms.weak_form import WeakForm
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import check_name
from sgp_dolfinx.inspection.mistakes import RESERVED
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import shape_values
from sgp_dolfinx.postprocessing.recovery import with_effective_values


class PointValues:
    """`outputs` are the user's own fields, which their observers keep up to date."""

    def __init__(self, system: System, outputs: Mapping[str, Array]) -> None:
        self._system, self._outputs = system, outputs
        self._stresses = {term: term.stress_kernel(WeakForm.true_stress) for term in system.bulk}
        own = [name for term in system.bulk for name in (*term.probe.kinds, *term.history)]
        for name in outputs:
            check_name(name)
            if name in (*RESERVED, *own):
                raise InputError(f"the output '{name}': a result has a field of that name already; rename it")

    def _of_term(self, term: BulkTerm) -> dict[str, Array]:
        values = {"stress": self._stresses[term](term.cells), "plastic_strain": term.plastic_strain_values()}
        values |= {field.name: term.fields.at_points(field, field.old, term.cells) for field in term.plastic}
        for name, function in term.history.items():
            by_point = self._system.state.history[term, name]
            values[name] = by_point.reshape(*by_point.shape[:2], *function.ufl_shape)
        return values

    def __call__(self) -> dict[str, Array]:
        """By (cell, point, index, ...). Zero where a part lacks a field, or has fewer entries, as with fewer slips."""
        by_term, points = (
            {term: self._of_term(term) for term in self._stresses},
            self._system.fields.point_volumes.shape,
        )
        whole = {}
        for name in dict.fromkeys(name for values in by_term.values() for name in values):
            parts = {term: values[name] for term, values in by_term.items() if name in values}
            shape = max((part.shape[2:] for part in parts.values()), key=np.prod)
            whole[name] = np.zeros((*points, *shape))
            flat = whole[name].reshape(*points, int(np.prod(shape)))
            for term, part in parts.items():
                width = int(np.prod(part.shape[2:]))
                flat[term.cells, :, :width] = part.reshape(*part.shape[:2], width)
        return whole | {name: values.copy() for name, values in self._outputs.items()}


class Solution:
    """`values` go by (cell, quadrature point, index, ...). All ranks must call each method together."""

    def __init__(self, fields: Fields, values: dict[str, Array], pieces: list[Columns] | None = None) -> None:
        mesh, u = fields.mesh, fields.displacement
        self.pieces = pieces  # this rank's part of the nodal fields, if they have not been gathered
        self._values, self._comm, self._cell_numbers = values, mesh.comm, mesh.cell_numbers
        self._mesh, self._arrays = weakref.ref(mesh), mesh.arrays
        self._element, self._displacement = fields.elements.displacement, cell_values(u.old, fields.every_cell)
        self._shape_functions = shape_values(u.space.element.basix_element, fields.quadrature_points)
        self._to_corners, self._volumes, self._region = fields.to_corners, fields.point_volumes, fields.region_of
        self._points = mesh.places(fields.every_cell, fields.quadrature_points)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a result, which may be for another process, goes without it."""
        return type(None), ()

    def _living_mesh(self) -> Mesh:
        mesh, arrays = self._mesh(), self._arrays
        if parallel.anywhere(self._comm, mesh is None):
            mesh = Mesh(lambda: arrays, self._comm)  # type: ignore[arg-type, return-value]
            self._mesh = weakref.ref(mesh)
        assert mesh
        return mesh

    def _in_order_of(self, mesh: Mesh, by_cell: Array) -> Array:
        """A mesh that has been built again may give a cell to another rank."""
        wanted = self._comm.allgather(mesh.cell_numbers)
        rows = [np.flatnonzero(np.isin(self._cell_numbers, numbers)) for numbers in wanted]
        found = np.empty((len(mesh.cell_numbers), *by_cell.shape[1:]))
        for numbers, values in self._comm.alltoall([(self._cell_numbers[each], by_cell[each]) for each in rows]):
            found[mesh.local_cells(numbers)] = values
        return found

    def functions(self) -> dict[str, fem.Function]:
        mesh = self._living_mesh()
        domain, functions = mesh.dolfinx_mesh, {}

        def add(name: str, element: Any, by_cell: Array) -> None:
            functions[name] = fem.Function(fem.functionspace(domain, element), name=name)
            cells = np.arange(len(mesh.cell_numbers), dtype=np.int32)
            set_cell_values(functions[name], cells, self._in_order_of(mesh, by_cell))

        add("displacement", self._element, self._displacement)
        add("region", ("DG", 0), self._region)
        for name, values in with_effective_values(self._values).items():
            shape = values.shape[2:] or None
            linear = basix.ufl.element("P", domain.basix_cell(), 1, shape=shape, discontinuous=True)
            add(name, linear, np.einsum("np,cp...->cn...", self._to_corners, values))
        return functions

    def quadrature_values(self) -> Columns | None:
        pad = [(0, 0), (0, 0), (0, 3 - self._points.shape[2])]
        own = {
            "points": np.pad(self._points, pad),
            "volumes": self._volumes,
            "region": np.broadcast_to(self._region[:, None], self._volumes.shape),
            "displacement": np.pad(self._shape_functions @ self._displacement, pad),
            **with_effective_values(self._values),
        }
        whole = parallel.in_order_on_root(self._comm, self._cell_numbers, own)
        return whole and {name: values.reshape(-1, *values.shape[2:]) for name, values in whole.items()}
