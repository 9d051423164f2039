"""Regions and interfaces, grouped so that those which differ only in numbers share their forms and their storage."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.spaces.corner_nodes import beyond, keys_of
from sgp_dolfinx.inspection.law_parameters import Numbers, structure
from sgp_dolfinx.inspection.mistakes import check_declarations, check_equations
from sgp_dolfinx.inspection.probe import Probe, bulk_law
from sgp_dolfinx.inspection.symbols import NeedsValueError
from sgp_dolfinx.materials import Elastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.names import Names
from sgp_dolfinx.theory import Interface


@dataclass(eq=False)
class Part:
    """`member_of` gives each of the mesh's regions its place among `regions` and the `materials`, or -1."""

    regions: list[str]
    member_of: Index
    materials: Numbers
    probe: Probe

    @property
    def is_plastic(self) -> bool:
        return bool(self.probe.kinds)


@dataclass(eq=False)
class Surface:
    """Like interface laws on all ranks' `sides` of a part. `members` gives each side its place among the `boundaries`.

    For a two-sided law, `other_cells` and `other_corners` are what `corner_nodes.beyond` gives.
    """

    part: Part
    other: Part | None
    boundaries: list[Names]
    probe: Probe
    sides: Index
    members: Index
    other_cells: Index
    other_corners: Index


def orientations_at(parts: list[Part], regions: Index, points: Array) -> Array:
    """Each region's rotation matrix at its point."""
    found = np.tile(np.eye(3), (len(regions), 1, 1))
    for part in parts:
        members = part.member_of[regions]
        found[members >= 0] = part.materials.orientations(members[members >= 0], points[members >= 0])
    return found


def _checked(probe: Probe) -> Probe:
    probe.fact("is sound", lambda: check_equations(probe))
    return probe


def _grouped[T](items: list[T], key: Callable[[T], Any]) -> list[list[T]]:
    groups: dict[Any, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _parts(mesh: Mesh, regions: Mapping[str, Elastic], by_value: set[str]) -> list[Part]:
    parts, number_of = [], {name: number for number, name in enumerate(mesh.region_names)}
    for names in _grouped(list(regions), lambda name: structure(regions[name], "material", by_value)):
        member_of = np.full(len(number_of), -1)
        member_of[[number_of[name] for name in names]] = np.arange(len(names))
        materials = Numbers([regions[name] for name in names], "material")
        check_declarations(bulk_law(materials.members[0]))
        parts.append(Part(names, member_of, materials, _checked(Probe(materials, domain=mesh.dolfinx_mesh))))
    return parts


def _acting_sides(mesh: Mesh, laws: Mapping[Names, Interface]) -> tuple[Index, Index]:
    """And the number of each one's law. Where two boundaries with equal laws overlap, the law acts once."""
    first_equal = [list(laws.values()).index(law) for law in laws.values()]
    rows = [np.c_[sides, np.full(len(sides), k)] for sides, k in zip(map(mesh.sides, laws), first_equal, strict=True)]
    found = np.unique(np.vstack(rows), axis=0)
    return found[:, :2], found[:, 2]


def _surfaces(mesh: Mesh, parts: list[Part], precedence: Index, laws: Mapping[Names, Interface]) -> list[Surface]:
    """For laws of one structure. `precedence` says, by region, from which side a two-sided law acts: the lower."""
    numbers, (sides, members) = Numbers(list(laws.values()), "law"), _acting_sides(mesh, laws)
    check_declarations(numbers.members[0])
    part_of = np.argmax([part.member_of for part in parts], axis=0)[mesh.region_of]
    other_cells, other_corners = np.full(len(sides), -1), np.empty((len(sides), 0), dtype=np.int64)
    acts = np.ones(len(sides), dtype=bool)
    if numbers.members[0].two_sided:
        other_cells, other_corners = beyond(mesh, sides)
        own, other = (precedence[mesh.region_of[cells]] * len(part_of) + cells for cells in (sides[:, 0], other_cells))
        acts = (other_cells < 0) | (own < other)
    meeting = np.column_stack([part_of[sides[:, 0]], np.where(other_cells < 0, -1, part_of[other_cells])])
    surfaces = []
    for first, second in np.unique(meeting[acts], axis=0):
        part, other_part = parts[first], None if second < 0 else parts[second]
        if part.is_plastic:
            other_materials = other_part and Numbers(other_part.materials.members, "other_material")
            probe = _checked(Probe(part.materials, numbers, other_materials, mesh.dolfinx_mesh))
            rows = np.flatnonzero(acts & np.all(meeting == (first, second), axis=1))
            rows = rows[np.argsort(keys_of(sides[rows]), kind="stable")]
            arrays = (array[rows] for array in (sides, members, other_cells, other_corners))
            surfaces.append(Surface(part, other_part, list(laws), probe, *arrays))
    return [surface for surface in surfaces if surface.probe.does_work]


def _precedence(mesh: Mesh, regions: Mapping[str, Elastic], parts: list[Part]) -> Index:
    """Plastic regions come first, in the user's order."""
    place = {name: number for number, name in enumerate(regions)}
    is_elastic = np.all([part.member_of < 0 for part in parts if part.is_plastic], axis=0)
    return np.array([place[name] for name in mesh.region_names]) + len(place) * is_elastic


def _attempt(
    mesh: Mesh, regions: Mapping[str, Elastic], interfaces: Mapping[Names, Interface], by_value: set[str]
) -> tuple[list[Part], list[Surface]]:
    parts, surfaces = _parts(mesh, regions, by_value), []
    precedence = _precedence(mesh, regions, parts)
    for names in _grouped(list(interfaces), lambda name: structure(interfaces[name], "law", by_value)):
        surfaces += _surfaces(mesh, parts, precedence, {name: interfaces[name] for name in names})
    return parts, surfaces


def parts_and_surfaces(
    mesh: Mesh, regions: Mapping[str, Elastic], interfaces: Mapping[Names, Interface]
) -> tuple[list[Part], list[Surface]]:
    """If a law's Python code branches on a parameter, then laws that differ in it are kept apart."""
    by_value: set[str] = set()
    while True:
        try:
            return _attempt(mesh, regions, interfaces, by_value)
        except NeedsValueError as error:
            roles = {role.removeprefix("other_") for role in error.roles}
            if roles <= by_value or not all(role.startswith(("material.", "law.")) for role in roles):
                raise
            by_value |= roles
