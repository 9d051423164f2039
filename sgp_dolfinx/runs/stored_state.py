"""A system's fields and history as arrays by cell, which do not depend on the ranks or on how regions are grouped.

A key is "KIND:OWNER:NAME", and "cells:KEY" holds its rows' cell numbers. The kinds are "value", "slope" (the stepper's,
which the increments carry between steps) and "history". The owner is a region, or "REGION/BOUNDARY" for an interface,
whose rows also have "facets:KEY". In format 1, each region had keys of its own, and interfaces had no facets.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from sgp_dolfinx.discretisation.field import Array, cell_values, set_cell_values
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.surface_term import SurfaceTerm
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.mesh.cuts import keys_of
from sgp_dolfinx.mesh.names import label
from sgp_dolfinx.theory import Interface


def state_by_cell(system: System) -> dict[str, Any]:
    fields, numbers = system.fields, system.fields.mesh.cell_numbers
    found: dict[str, list[Any]] = {}

    def add(key: str, function: fem.Function, cells: Any, facets: Any = None) -> None:
        found.setdefault(key, []).append(cell_values(function, cells))
        found.setdefault(f"cells:{key}", []).append(numbers[cells])
        if facets is not None:
            found.setdefault(f"facets:{key}", []).append(facets)

    owners = [("", fields.displacement, fields.every_cell)]
    for term in system.bulk:
        owners += [(term.part.regions[0], field, term.cells) for field in term.plastic]
        for name, function in term.history.items():
            add(f"history:{term.part.regions[0]}:{name}", function, term.cells)
    for owner, field, cells in owners:
        add(f"value:{owner}:{field.name}", field.old, cells)
        add(f"slope:{owner}:{field.name}", field.increment, cells)
    for surface in system.surfaces:
        for member in np.unique(surface.members):
            owner, sides = (
                f"{surface.part.regions[0]}/{label(surface.boundaries[member])}",
                surface.entities[surface.members == member],
            )
            for name, function in surface.history.items():
                add(f"history:{owner}:{name}", function, *sides.T)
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
        for term in self._system.terms:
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
                    set_cell_values(function, cells, values)

    def _is_on_surface(self, term: SurfaceTerm, owner: str, facets: Any, cells: Any) -> Any:
        laws = [law for boundary, law in self._interfaces.items() if owner.endswith(f"/{label(boundary)}")]
        has_law = np.array([self._interfaces[boundary] in laws for boundary in term.boundaries])
        sides = term.entities[has_law[term.members]].astype(np.int64)
        if facets is None:
            return np.isin(cells, sides[:, 0])
        return np.isin(keys_of(np.column_stack([cells.astype(np.int64), facets])), keys_of(sides))

    def finish(self) -> None:
        for (kind, field), by_cell in self._by_cell.items():
            field.assign(field.old if kind == "value" else field.increment, by_cell[field.cells])
