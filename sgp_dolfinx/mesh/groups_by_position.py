"""What a user has chosen by position becomes a group of the mesh, so that all later stages see only names."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Self

import numpy as np

from sgp_dolfinx.array_types import Index
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.checks import position as place
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.groups import BORDERS
from sgp_dolfinx.mesh.names import BY_POSITION, matching
from sgp_dolfinx.mesh.positions import Function, Locator, Position, is_position


@dataclass
class Choices:
    """The positions that a problem on a `mesh` uses, by name. They can be found on any finer mesh too."""

    mesh: Mesh
    axes: tuple[str, ...]
    boundaries: dict[str, Position] = field(default_factory=dict)
    interfaces: set[str] = field(default_factory=set)  # among the boundaries
    cell_sets: dict[str, Position] = field(default_factory=dict)
    regions: dict[str, Position] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)

    def copy(self) -> Self:
        """One to which more can be added."""
        return replace(self, **{key: copy(value) for key, value in vars(self).items() if key != "mesh"})

    def boundary(self, chosen: Any, is_interface: bool = False) -> Any:
        """A name, a pattern, a position or a tuple of those, with names in the place of functions."""
        if isinstance(chosen, tuple):
            return tuple(self.boundary(each, is_interface) for each in chosen)
        name = self._named(chosen, "boundary", self.mesh.boundary_names, self.boundaries)
        if is_interface:
            self.interfaces.add(str(name).strip())
        return name

    def cells(self, chosen: Any) -> Any:
        """The same for cells that are loaded or measured, and need not be a region."""
        if isinstance(chosen, tuple):
            return tuple(self.cells(each) for each in chosen)
        return self._named(chosen, "region", self.mesh.cell_group_names, self.cell_sets)

    def region(self, chosen: Any) -> Any:
        """The same for cells that get a material."""
        return self._named(chosen, "region", self.mesh.cell_group_names, self.regions)

    def _named(self, chosen: Any, kind: str, groups: list[str], positions: dict[str, Position]) -> Any:
        if callable(chosen):
            name = self._name_of(chosen, kind)
            positions[name] = chosen
            return name
        if isinstance(chosen, str) and is_position(chosen) and not matching(chosen, groups):
            positions[chosen.strip()] = chosen
        return chosen

    def _name_of(self, function: Function, kind: str) -> str:
        """Its own, if it has one that means nothing else; otherwise with a number."""
        for name, known in self.functions.items():
            if known == function:
                return name
        own = getattr(function, "__name__", "")
        groups = [*self.mesh.boundary_names, *self.mesh.cell_group_names, BORDERS, *self.functions]
        taken = {name.casefold() for name in groups}
        if own.isidentifier() and own.casefold() not in taken and not is_position(own):
            name = own
        else:
            numbered = (f"{own if own.isidentifier() else kind}_{number}" for number in count(1))
            name = next(each for each in numbered if each.casefold() not in taken)
        self.functions[name] = function
        return name

    def with_groups(self, mesh: Mesh) -> Mesh:
        """With the chosen boundaries and sets of cells. A mesh that was refined from such a one has them already."""
        boundaries = {name: at for name, at in self.boundaries.items() if not mesh.has_position(name, of_cells=False)}
        cell_sets = {name: at for name, at in self.cell_sets.items() if not mesh.has_position(name, of_cells=True)}

        def add(arrays: MeshArrays) -> MeshArrays:
            locator = Locator(arrays, mesh.inner_facets, self.axes)
            found = {BY_POSITION + n: locator.boundary(n, at, n in self.interfaces) for n, at in boundaries.items()}
            return replace(
                arrays,
                boundaries=arrays.boundaries | {name: facets for name, (facets, _) in found.items() if len(facets)},
                pins=arrays.pins | {name: ends for name, (_, ends) in found.items() if len(ends)},
                cell_sets=arrays.cell_sets | {BY_POSITION + n: locator.cells(n, at) for n, at in cell_sets.items()},
            ).with_warnings(locator.warnings)

        return mesh.regrouped(add) if boundaries or cell_sets else mesh

    def with_regions(self, mesh: Mesh, groups: Iterable[str], whole: Iterable[str]) -> Mesh:
        """The positions take their cells out of the `groups`, but may take none from those that must stay `whole`."""
        groups, whole = list(groups), set(whole)
        if not self.regions:
            return mesh.with_regions(groups)

        def divided() -> MeshArrays:
            arrays = mesh.whole()
            locator = Locator(arrays, mesh.inner_facets, self.axes)
            placed = {name: locator.cells(name, at) for name, at in self.regions.items()}
            sets = arrays.regions | arrays.cell_sets
            others = arrays.regions if set(groups) <= set(arrays.regions) else {name: sets[name] for name in groups}
            _check_apart(arrays, placed | {name: rows for name, rows in others.items() if name in whole})
            is_taken = np.zeros(len(arrays.cells), dtype=bool)
            is_taken[np.concatenate(list(placed.values()))] = True
            rest = {name: rows[~is_taken[rows]] for name, rows in others.items()}
            regions = {name: rows for name, rows in rest.items() if len(rows)} | placed
            return replace(arrays, regions=regions, cell_sets=sets).with_warnings(locator.warnings)

        return Mesh(divided, mesh.comm)


def _check_apart(arrays: MeshArrays, regions: dict[str, Index]) -> None:
    owner = np.full(len(arrays.cells), -1)
    for number, (name, rows) in enumerate(regions.items()):
        if (shared := rows[owner[rows] >= 0]).size:
            raise InputError(
                f"the cell at {place(arrays.points[arrays.cells[shared[0]]])} is given two materials, by "
                f"'{list(regions)[owner[shared[0]]]}' and by '{name}'; only a pattern, such as '*', gives way"
            )
        owner[rows] = number
