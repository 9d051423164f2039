"""Which material each region of a user's mesh has."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.inspection.fingerprints import uses_orientation
from sgp_dolfinx.inspection.law_parameters import Numbers, with_numbers
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.groups_by_position import Choices
from sgp_dolfinx.orientations import Orientations, oriented
from sgp_dolfinx.theory import Interface
from sgp_dolfinx.varying import varies


def by_region(
    mesh: Mesh, materials: Mapping[Any, Elastic], orientations: Orientations | None, choices: Choices | None = None
) -> tuple[Mesh, dict[str, Elastic]]:
    """From materials under the user's names and patterns, to the mesh with those regions and each one's material.

    A region's own name wins over a pattern that fits it, and so does a position among the `choices`.
    """
    placed = choices.regions if choices else {}
    found = {key: [str(key).strip()] if str(key).strip() in placed else mesh.regions_named(key) for key in materials}
    outright = {key: names[0] for key, names in found.items() if str(key).strip().casefold() == names[0].casefold()}
    regions: dict[str, Elastic] = {}
    for key, names in found.items():
        if not isinstance(materials[key], Elastic):
            raise InputError(f"{materials[key]!r} is not an instance of Elastic")
        for name in names if key in outright else sorted(set(names) - set(outright.values()), key=names.index):
            if name in regions:
                raise InputError(f"the region '{name}' is given two materials")
            regions[name] = materials[key]
    groups = [name for name in regions if name not in placed]
    mesh = choices.with_regions(mesh, groups, outright.values()) if choices else mesh.with_regions(groups)
    if missing := [name for name in mesh.region_names if name not in regions]:
        raise InputError(f"the mesh's region '{missing[0]}' has no material")
    regions = {name: material for name, material in regions.items() if name in mesh.region_names}
    if orientations is not None:
        regions = parallel.on_all(mesh.comm, partial(oriented, regions, mesh.region_names, orientations, mesh.dim))
    return mesh, regions


def with_stored_orientations(
    mesh: Mesh, regions: Mapping[str, Elastic], interfaces: Iterable[Interface]
) -> tuple[dict[str, Elastic], list[str]]:
    """Regions with no orientation get that of the mesh's file. Also the regions among them in whose laws it matters."""
    result, stored, laws = dict(regions), mesh.orientations, list(interfaces)
    if stored is None:
        return result, []
    lacking = {name: material for name, material in regions.items() if material.orientation is None}
    distinct = {id(material): material for material in lacking.values()}
    matters = {key: uses_orientation(material, laws) for key, material in distinct.items()}
    for name, material in lacking.items():
        if name in stored.by_region:
            result[name] = material.model_copy(update={"orientation": stored.by_region[name]})
        elif matters[id(material)]:
            cause = f"cannot be used: {stored.fault}" if stored.fault else "have none for it"
            raise InputError(
                f"the region '{name}' needs an orientation, and those in the mesh's file {cause}. "
                "Give `orientations`, or give its material an `orientation`"
            )
    return result, [name for name, material in lacking.items() if matters[id(material)]]


def _means(mesh: Mesh, region: str, material: Elastic) -> dict[str, Any]:
    """By role, each function's mean over the region's cells."""
    arrays, numbers = mesh.whole(), Numbers([material], "material")
    centres = arrays.points[arrays.cells[mesh.region_of == mesh.region_names.index(region)]].mean(axis=1)
    means = {role: numbers.values[role][0].at(centres).mean(axis=0).tolist() for role in numbers.of_position}
    return {role: tuple(mean) if isinstance(mean, list) else mean for role, mean in means.items()}


def typical(mesh: Mesh, region: str, material: Elastic) -> Elastic:
    """With plain numbers in place of its functions of position."""
    if not varies(material):
        return material
    result = with_numbers(
        material, "material", parallel.on_root(mesh.comm, partial(_means, mesh, region, material)).get
    )
    return result.checked() if isinstance(result, Plastic) else result
