"""Users' gmsh files."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from hashlib import sha256
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import read_text
from sgp_dolfinx.mesh.arrays import MeshArrays, Script, from_gmsh, gmsh_model
from sgp_dolfinx.mesh.groups import checked_groups
from sgp_dolfinx.mesh.subdivision import halved

MAX_MESH_BYTES = 8 * 2**30
# A node counts as off its place on the straight cell beyond the sum of these two distances.
STRAIGHT_WITHIN = 1e-6  # of the cell's extent; gmsh finds the middle of a straight edge by iteration
ROUNDING = 1e-14  # of the largest coordinate; a mesh file holds 16 digits


@contextmanager
def _plain_script(path: Path) -> Iterator[Path]:
    """gmsh needs UTF-8, and silently drops statements from a last line that has no line end."""
    text = read_text(path).removesuffix("\n").encode() + b"\n"
    if text == path.read_bytes():
        yield path
        return
    with TemporaryDirectory() as folder:
        for neighbour in path.parent.iterdir():  # the script may include them
            if neighbour.name != path.name:
                Path(folder, neighbour.name).symlink_to(neighbour.absolute())
        Path(folder, path.name).write_bytes(text)
        yield Path(folder, path.name)


def read_gmsh_file(path: Path, scale: float, splits: int) -> MeshArrays:
    """The mesh in a .msh file, or of a .geo script, which is meshed to second order unless it meshes itself."""
    if not scale > 0:
        raise InputError(f"scale must be positive, not {scale}")
    if isinstance(splits, bool) or not isinstance(splits, Integral) or splits < 0:
        raise InputError(f"splits must be an integer, 0 or more, not {splits!r}")
    with opened(path) as gmsh:
        has_geometry = _has_geometry(gmsh.model)
        # gmsh puts new nodes on the geometry, and where there is none, on the straight lines between corners.
        gmsh_would_flatten = splits > 0 and not has_geometry and _has_curved_cells(gmsh.model)
        if not gmsh_would_flatten:
            split_in_gmsh(gmsh.model, splits)
        arrays = from_gmsh(gmsh.model)
    script = Script(path.absolute(), checksum(path), scale, splits) if has_geometry else None
    arrays = replace(arrays, points=arrays.points * scale, script=script)
    if gmsh_would_flatten:
        checked_groups(arrays)  # only a sound mesh can be halved
        return halved(arrays, splits)
    return arrays


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the gmsh module with a file's mesh as its model. gmsh's errors, also in the block, become InputErrors."""
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".geo"):
        raise InputError("a mesh must be a gmsh .msh or .geo file")
    if not path.is_file():
        raise InputError("no such file")
    if path.stat().st_size > MAX_MESH_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_MESH_BYTES // 2**30} GiB")
    with path.open("rb") as file:
        # gmsh runs as a script whatever it does not recognise as a mesh.
        if suffix == ".msh" and not file.read(16).startswith(b"$MeshFormat"):
            raise InputError("not a gmsh mesh: it does not start with $MeshFormat")
    with _plain_script(path) if suffix == ".geo" else nullcontext(path) as source, gmsh_model() as gmsh:
        try:
            gmsh.merge(str(source))
            if suffix == ".geo" and not len(gmsh.model.mesh.getElementTypes()):
                gmsh.model.mesh.generate(gmsh.model.getDimension())
                gmsh.model.mesh.setOrder(2)
            yield gmsh
        except Exception as error:
            # gmsh raises nothing more specific, unless it fails to decode its own message.
            if type(error) not in (Exception, UnicodeDecodeError):
                raise
            raise InputError(f"gmsh could not read it: {error}") from None


def split_in_gmsh(model: Any, splits: int) -> None:
    """Halve every edge so many times, with new nodes on the model's geometry."""
    for _ in range(splits):
        model.mesh.refine()
        model.mesh.setOrder(2)


def checksum(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def _has_geometry(model: Any) -> bool:
    """Whether the body is made of true surfaces or volumes. Those of a mesh file are "discrete": no more than cells."""
    kinds = [model.getType(*entity) for entity in model.getEntities(model.getDimension())]
    return not any(kind.startswith("Discrete") for kind in kinds)


def _has_curved_cells(model: Any) -> bool:
    """Whether any cell, of whatever type, differs from the first-order cell with the same corners."""
    for cell_type in model.mesh.getElementTypes(model.getDimension()):
        _, dim, degree, node_count, reference_nodes, corner_count = model.mesh.getElementProperties(cell_type)
        if degree < 2:
            continue
        # gmsh takes three reference coordinates in any dimension.
        reference_nodes = np.pad(reference_nodes.reshape(node_count, dim), [(0, 0), (0, 3 - dim)])
        _, weights, _ = model.mesh.getBasisFunctions(cell_type, reference_nodes.ravel(), "Lagrange1")
        _, coordinates, _ = model.mesh.getNodesByElementType(cell_type, returnParametricCoord=False)
        nodes = coordinates.reshape(-1, node_count, 3)
        straight = weights.reshape(node_count, corner_count) @ nodes[:, :corner_count]
        offsets = np.abs(nodes - straight).max(axis=(1, 2))
        extents = np.ptp(nodes, axis=1).max(axis=1)
        if np.any(offsets > STRAIGHT_WITHIN * extents + ROUNDING * np.abs(nodes).max()):
            return True
    return False
