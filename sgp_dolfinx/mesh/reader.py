"""Users' gmsh files."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import read_text
from sgp_dolfinx.mesh.arrays import MeshArrays, from_gmsh, gmsh_model

MAX_MESH_BYTES = 8 * 2**30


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
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".geo"):
        raise InputError("a mesh must be a gmsh .msh or .geo file")
    if not path.is_file():
        raise InputError("no such file")
    if path.stat().st_size > MAX_MESH_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_MESH_BYTES // 2**30} GiB")
    if not scale > 0:
        raise InputError(f"scale must be positive, not {scale}")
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
            for _ in range(splits):
                gmsh.model.mesh.refine()
                gmsh.model.mesh.setOrder(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh could not read it: {error}") from None
        arrays = from_gmsh(gmsh.model)
    return replace(arrays, points=arrays.points * scale)
