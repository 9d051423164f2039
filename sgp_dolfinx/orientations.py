"""The orientations of a polycrystal's grains, from a seed or a table."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sgp_dolfinx import anisotropy
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.tables import Column, read_table
from sgp_dolfinx.materials import Elastic

Orientations = int | str | Path | Mapping[Any, Any]

_ANGLES = ("phi1", "phi", "phi2")
_COLUMNS = [Column("region", ("grain", "name", "id"), kind="text"), *map(Column, _ANGLES)]
_DEGREES_IN = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / np.pi, "radians": 180 / np.pi}


def _random(names: list[str], seed: int, dim: int) -> dict[str, Any]:
    """Evenly over all rotations; in two dimensions, over those about z."""
    if seed < 0:
        raise InputError("a seed for the orientations must not be negative")
    first, cosine, second = np.random.default_rng(seed).uniform(size=(len(names), 3)).T
    angles = np.column_stack([360 * first, np.degrees(np.arccos(2 * cosine - 1)), 360 * second])
    return dict(zip(names, angles if dim == 3 else angles[:, 0], strict=True))


def _from_table(path: Path) -> dict[str, Any]:
    table = read_table(path, _COLUMNS)
    angles, unit = np.column_stack([table.columns[name] for name in _ANGLES]), table.common_unit(*_ANGLES).lower()
    if unit not in ("", *_DEGREES_IN) or (not unit and 0 < np.abs(angles).max() <= 2 * np.pi):
        raise InputError(
            f"{path}: are the angles in degrees or in radians? Write the header as 'phi1 (deg)' or 'phi1 (rad)'"
        )
    names = table.columns["region"].tolist()
    if repeated := [row for row, name in enumerate(names) if name in names[:row]]:
        raise InputError(f"{path}, line {table.lines[repeated[0]]}: the region '{names[repeated[0]]}' is listed twice")
    return dict(zip(names, angles * _DEGREES_IN.get(unit, 1.0), strict=True))


def _by_region(given: Mapping[Any, Any], names: list[str]) -> dict[str, Any]:
    """A number also stands for the one region whose name ends in it, such as Neper's "poly12"."""
    by_number: dict[str, list[str]] = {}
    for name in names:
        if number := re.search(r"\d+$", name):
            by_number.setdefault(str(int(number[0])), []).append(name)
    found = {}
    for key, orientation in given.items():
        matches = [str(key)] if str(key) in names else by_number.get(str(key), [])
        if len(matches) != 1:
            raise InputError(f"the orientations name '{key}', which is no region; {suggestion(str(key), names)}")
        found[matches[0]] = orientation
    return found


def oriented(regions: Mapping[str, Elastic], names: list[str], source: Orientations, dim: int) -> dict[str, Elastic]:
    """`names` are the regions in the mesh's order. A seed leaves alone a material that has its own orientation."""
    if isinstance(source, int | np.integer) and not isinstance(source, bool):
        given = {
            name: angles
            for name, angles in _random(names, int(source), dim).items()
            if regions[name].orientation is None
        }
    elif isinstance(source, str | Path | Mapping):
        given = _by_region(source if isinstance(source, Mapping) else _from_table(Path(source)), names)
    else:
        raise InputError(f"orientations must be a seed, a table's file, or a dict by region, not {source!r:.60}")
    listed = {id(regions[name]) for name in given}
    if missing := [
        name
        for name in names
        if name not in given and id(regions[name]) in listed and regions[name].orientation is None
    ]:
        raise InputError(f"the region '{missing[0]}' has no orientation, though others of its material have")
    result = dict(regions)
    for name, orientation in given.items():
        try:
            matrix = anisotropy.as_numbers(orientation, anisotropy.rotations)
        except ValueError as error:
            raise InputError(f"the orientation of '{name}' {error}") from None
        result[name] = regions[name].model_copy(update={"orientation": matrix})
    return result
