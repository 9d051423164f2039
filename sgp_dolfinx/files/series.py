"""The fields of several steps, for ParaView: a file for each step, and fields.pvd, which lists them with their times.

A step's file is whole before the list names it, and the list is replaced atomically. So it stays valid if a run dies.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sgp_dolfinx.files.atomic import duplicate, remove_leftovers, write_text
from sgp_dolfinx.files.text import first_bytes

INDEX, STEPS = "fields.pvd", "sgp-steps"
_MARK = "<!-- written by sgp-dolfinx -->"


def _step_files(folder: Path) -> dict[int, Path]:
    paths = (folder / STEPS).glob("step-" + 6 * "[0-9]" + "*.vtu")
    return dict(sorted((int(number), path) for path in paths if (number := path.stem[len("step-") :]).isdigit()))


def has_series(folder: Path) -> bool:
    return _MARK.encode() in first_bytes(folder / INDEX, 200)


def list_steps(folder: Path, times: Sequence[float]) -> None:
    """`times` are those of all steps so far. Files of later steps, which a killed run may have left, are removed."""
    files = _step_files(folder)
    entries = [
        f'<DataSet timestep="{float(times[number])!r}" file="{STEPS}/{path.name}"/>'
        for number, path in files.items()
        if number < len(times)
    ]
    start = '<?xml version="1.0"?>', _MARK, '<VTKFile type="Collection" version="1.0">', "<Collection>"
    write_text(folder / INDEX, "\n".join([*start, *entries, "</Collection>", "</VTKFile>", ""]))
    for number, path in files.items():
        if number >= len(times):
            path.unlink()
    remove_leftovers(folder / STEPS)


def step_file(folder: Path, number: int) -> Path:
    (folder / STEPS).mkdir(parents=True, exist_ok=True)
    return folder / STEPS / f"step-{number:06d}.vtu"


def remove_series(folder: Path) -> None:
    """Only what a run has written."""
    if has_series(folder):
        (folder / INDEX).unlink()
    for path in _step_files(folder).values():
        path.unlink()
    remove_leftovers(folder / STEPS)
    with suppress(OSError):
        (folder / STEPS).rmdir()


def copy_series(source: Path, target: Path) -> None:
    if has_series(source):
        (target / STEPS).mkdir(exist_ok=True)
        for path in (*_step_files(source).values(), source / INDEX):
            duplicate(path, target / path.relative_to(source))
