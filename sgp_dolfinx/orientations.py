"""The orientations of a polycrystal's grains, from a seed or a table."""

import re
import unicodedata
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
_COLUMNS = [
    Column("region", ("grain", "name", "id", "grain_id", "grainid"), kind="text"),
    Column("phi1", ("phi_1", "φ1", "euler1")),
    Column("phi", ("φ", "euler2")),
    Column("phi2", ("phi_2", "φ2", "euler3")),
]
_DEGREES_IN = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_DEGREES_IN |= dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)
_MAY_BE_RADIANS = 6.5  # 2π, however it is rounded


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
    if unit not in ("", *_DEGREES_IN) or (not unit and 0 < np.abs(angles).max() <= _MAY_BE_RADIANS):
        raise InputError(
            f"{path}: are the angles in degrees or in radians? Write the header as 'phi1 (deg)' or 'phi1 (rad)'"
        )
    names = table.columns["region"].tolist()
    found = {}
    for line, name, its_angles in zip(table.lines, names, angles * _DEGREES_IN.get(unit, 1.0), strict=True):
        if not name or name in found:
            fault = f"the region '{name}' is listed twice" if name else "the region is blank"
            raise InputError(f"{path}, line {line}: {fault}")
        found[name] = its_angles
    return found


def _plain(name: Any) -> str:
    """Without what a spreadsheet may change: case, the coding of accents, and zeros around a whole number."""
    text = unicodedata.normalize("NFC", str(name).strip().casefold())
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:[.,]0*)?", text)) else text


def _by_region(given: Mapping[Any, Any], names: list[str]) -> dict[str, Any]:
    """A number also stands for the one region whose name ends in it, such as Neper's "poly12"."""
    by_name: dict[str, list[str]] = {}
    by_number: dict[str, list[str]] = {}
    for name in names:
        by_name.setdefault(_plain(name), []).append(name)
        if number := re.search(r"\d+$", name):
            by_number.setdefault(_plain(number[0]), []).append(name)
    found = {}
    for key, orientation in given.items():
        alike = by_name.get(_plain(key)) or by_number.get(_plain(key), [])
        matches = [str(key)] if str(key) in alike else alike
        if not matches:
            raise InputError(f"the orientations name '{key}', which is no region; {suggestion(str(key), names)}")
        if len(matches) > 1:
            raise InputError(f"the orientations name '{key}', which may be '{matches[0]}' or '{matches[1]}'")
        if matches[0] in found:
            raise InputError(f"the region '{matches[0]}' is given two orientations")
        found[matches[0]] = orientation
    return found


def _check_none_is_forgotten(regions: Mapping[str, Elastic], given: Mapping[str, Any]) -> None:
    """Materials are compared as text, since their initial values may be arrays."""
    listed = set(map(repr, {id(regions[name]): regions[name] for name in given}.values()))
    for name, material in regions.items():
        if name not in given and material.orientation is None and repr(material) in listed:
            raise InputError(f"the region '{name}' has no orientation, though others of its material have")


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
    _check_none_is_forgotten(regions, given)
    result = dict(regions)
    for name, orientation in given.items():
        try:
            matrix = anisotropy.as_numbers(orientation, anisotropy.rotations)
        except ValueError as error:
            raise InputError(f"the orientation of '{name}' {error}") from None
        result[name] = regions[name].model_copy(update={"orientation": matrix})
    return result
