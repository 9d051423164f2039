"""A run's result, in memory and on disk. Reading one needs neither DOLFINx nor MPI."""

import csv
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError, SGPError
from sgp_dolfinx.files.atomic import whole_set, write_text
from sgp_dolfinx.files.table_writing import unguarded, write_table
from sgp_dolfinx.files.vtu import read_vtu, write_vtu

FORMAT_VERSION = 1
FINAL_FILES = ("fields.vtu", "curve.png")  # an unfinished run has none of these
FILES = ("summary.json", "curve.csv", "gradient_profile.csv", *FINAL_FILES)
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Result:
    """`curve` has a row a step. `fields` is the last state, on rank 0 only. See docs/results.md."""

    curve: Columns
    summary: dict[str, Any]
    gradient_profile: Columns | None = None
    fields: Columns | None = None

    @property
    def sigma_p(self) -> float:
        """The rise in yield stress of a unit cell. Raises, with the reason, if the curve does not give one."""
        if self.summary.get("sigma_p") is None:
            raise SGPError("this run has no σp: " + ("; ".join(self.summary["warnings"]) or "it is not a unit cell"))
        return float(self.summary["sigma_p"])


def versions() -> dict[str, str]:
    """Of the libraries that this process has loaded."""
    names = ("sgp_dolfinx", "dolfinx", "ufl", "ffcx", "petsc4py", "mpi4py", "gmsh", "numpy", "scipy")
    found = {name: str(sys.modules[name].__version__) for name in names if name in sys.modules}
    return found | {"python": sys.version.split()[0]}


def write_json(path: Path, data: dict[str, Any], version: int = FORMAT_VERSION) -> None:
    write_text(path, json.dumps(data | {"format_version": version}, indent=1, allow_nan=False) + "\n")


def read_json(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        version = int(data["format_version"])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: the file is damaged, or was not written by sgp-dolfinx") from None
    if version > newest:
        raise InputError(f"{path}: format version {version} needs a newer sgp-dolfinx")
    return dict(data)


def write_result(folder: Path, result: Result) -> None:
    """The summary comes last, so a complete one vouches for the other files."""
    write_table(folder / "curve.csv", result.curve)
    if result.gradient_profile is not None:
        write_table(folder / "gradient_profile.csv", result.gradient_profile)
    if result.fields is not None:
        write_vtu(folder / "fields.vtu", result.fields)
    write_json(folder / "summary.json", result.summary)


def _read_columns(path: Path) -> Columns:
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return {unguarded(name): np.array([float(row[k] or "nan") for row in rows]) for k, name in enumerate(header)}


def load_result(folder: str | Path, *, fields: bool = True) -> Result:
    """Read back what a run wrote, finished or not; `summary["status"]` says which."""
    folder = whole_set(Path(folder))
    summary = read_json(folder / "summary.json")
    profile, vtu = folder / "gradient_profile.csv", folder / "fields.vtu"
    try:
        return Result(
            _read_columns(folder / "curve.csv"),
            summary,
            _read_columns(profile) if profile.exists() else None,
            read_vtu(vtu) if fields and vtu.exists() else None,
        )
    except (OSError, ValueError, IndexError, KeyError, SyntaxError) as error:
        raise InputError(f"{folder}: a result file is missing or damaged ({error})") from None
