"""Users' mesh files. Each is read in a process of its own, so a read depends on its file alone."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.formats import gmsh_files, neper, others
from sgp_dolfinx.mesh.formats.contents import StoredOrientations, check_size
from sgp_dolfinx.mesh.formats.gmsh_files import Reading, Script
from sgp_dolfinx.mesh.formats.gmsh_model import contents_of
from sgp_dolfinx.mesh.formats.gmsh_process import isolated
from sgp_dolfinx.mesh.from_contents import arrays_of, merged
from sgp_dolfinx.mesh.groups import checked_groups
from sgp_dolfinx.mesh.subdivision import halved

_GMSH = (".msh", ".geo")


def _mended_msh(path: Path) -> Reading | None:
    """An MSH 2 file whose groups gmsh would merge; None for any other .msh file."""
    if not gmsh_files.msh_format(path)[0].startswith("2"):
        return None
    mended = isolated(gmsh_files.read_by_physical_tags, path)
    if gmsh_files.have_same_groups(mended, isolated(gmsh_files.read, path, 0).contents):
        return None
    return Reading(mended, has_geometry=False, splits_made=0)


def _read_msh(path: Path, splits: int) -> Reading:
    version, is_text = gmsh_files.msh_format(path)
    sets = neper.node_sets(path) if is_text and version.startswith("2") else None
    reading = _mended_msh(path) or isolated(gmsh_files.read, path, 0 if sets else splits)
    return replace(reading, contents=merged([reading.contents, sets])) if sets else reading


def _read_with_gmsh(path: Path, splits: int) -> Reading:
    if path.suffix.lower() == ".msh":
        return _read_msh(path, splits)
    if unsound := next(filter(_mended_msh, gmsh_files.merged_meshes(path)), None):
        raise InputError(
            f"it merges {unsound.name}, whose groups share elementary tags, which gmsh misreads; give that file itself"
        )
    return isolated(gmsh_files.read, path, splits)


def _orientations(path: Path, region_tags: dict[int, str]) -> StoredOrientations | None:
    if path.suffix.lower() == ".msh":
        return neper.orientations(path, gmsh_files.msh_format(path)[1], region_tags)
    if path.suffix.lower() == ".geo":
        for merged_path in gmsh_files.merged_meshes(path):
            if _orientations(merged_path, {}):
                return StoredOrientations(fault=f"they are in {merged_path.name}, which the script may turn or regroup")
    return None


def _check_file(path: Path) -> None:
    if path.suffix.lower() not in (*_GMSH, *others.READERS):
        raise InputError("a mesh must be a gmsh .msh or .geo, an Abaqus .inp, an .xdmf or a Salome .med file")
    if not path.is_file():
        raise InputError(f"no such file: {path}")
    check_size(path.stat().st_size)


def read_mesh(paths: Sequence[Path], scale: float, splits: int) -> MeshArrays:
    """The mesh in a file. Further files may hold more of its groups."""
    if not 0 < scale < float("inf"):
        raise InputError(f"scale must be positive, not {scale}")
    if isinstance(splits, bool) or not isinstance(splits, Integral) or splits < 0:
        raise InputError(f"splits must be an integer, 0 or more, not {splits!r}")
    for path in paths:
        _check_file(path)
    if not any(path.suffix.lower() in _GMSH for path in paths):
        grids = [grid for path in paths for grid in isolated(others.read, path)]
        reading = Reading(merged(grids), has_geometry=False, splits_made=0)
    elif len(paths) == 1:
        reading = _read_with_gmsh(paths[0], splits)
    else:
        raise InputError("a gmsh file holds its own groups, so give it alone")
    arrays = replace(
        arrays_of(reading.contents, scale), orientations=_orientations(paths[0], reading.contents.region_tags)
    )
    if reading.has_geometry:
        script = Script(paths[0].absolute(), gmsh_files.checksum(paths[0]), reading.contents.checksum(), scale, splits)
        return replace(arrays, script=script)
    if splits > reading.splits_made:
        checked_groups(arrays)  # only a sound mesh can be halved
        return halved(arrays, splits)
    return arrays


def from_gmsh(model: Any) -> MeshArrays:
    """The mesh of a model in the user's own gmsh session."""
    arrays = arrays_of(contents_of(model))
    if (factor := import_module("gmsh").option.getNumber("Mesh.ScalingFactor")) != 1:
        warning = f"gmsh's Mesh.ScalingFactor of {factor:g} acts only on saved files, so this mesh is not scaled"
        return arrays.with_warnings([warning])
    return arrays
