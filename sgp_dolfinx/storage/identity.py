"""What a run was given, as plain data that can be stored and compared.

Where a description cannot say what is solved, there are checksums: of the mesh, and of what the user's code does.
They are stored by subject and method. A method's name says what else its value depends on, and only those that both
runs have are compared; so rename a method if you change it.
"""

import inspect
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from pydantic import BaseModel

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.case.laws import kind_of
from sgp_dolfinx.discretisation.form_cache import PACKAGE_CHECKSUM
from sgp_dolfinx.flow import Flow
from sgp_dolfinx.inspection.fingerprints import apart_from_numbers, signature
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.storage.code_checksum import reach_checksum
from sgp_dolfinx.theory import Interface, Law

_PACKAGE = __name__.partition(".")[0]
CHECKSUMS, MESH = "checksums", "the mesh"  # where a description holds its checksums, and one of their subjects

Laws = tuple[Iterable[Elastic], Iterable[Interface]]  # a body's materials, and the laws of its interfaces


class Description(dict[str, Any]):
    """A table. The keys `left_at_default` may be settings that the version which stored a run did not have."""

    left_at_default: frozenset[str] = frozenset()


def short_checksum(data: str | bytes) -> str:
    return sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:16]


def _code_digest(item: Any) -> str:
    """Of a user's class or function: its whole file, unless it sits in a script that has other reasons to change."""
    module = sys.modules.get(getattr(item, "__module__", ""))
    try:
        whole = item.__module__ != "__main__" and module is not None and module.__file__
        text = Path(whole).read_bytes() if whole else inspect.getsource(item).encode()
    except (OSError, TypeError, AttributeError):
        functions = vars(item).values() if isinstance(item, type) else [item]
        codes = [f.__code__ for f in functions if hasattr(f, "__code__")]
        text = repr(
            [(c.co_code, c.co_names, [k for k in c.co_consts if not inspect.iscode(k)]) for c in codes]
        ).encode()
    return short_checksum(text)


def _is_ours(item: Any) -> bool:
    return str(getattr(item, "__module__", "")).partition(".")[0] == _PACKAGE


def _of_model(model: BaseModel, users: dict[str, Any], key: str) -> Description:
    cls, description = type(model), Description()
    if kind := kind_of(cls):
        description["kind"] = kind
    if own := [c for c in cls.__mro__ if c.__module__.partition(".")[0] not in (_PACKAGE, "pydantic", "builtins")]:
        description["checksum"], users[key] = "".join(map(_code_digest, own)), model
    description.update(describe(dict(model), users, key))
    description.left_at_default = frozenset(cls.model_fields.keys() - model.model_fields_set)
    return description


def _of_path(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {"name": path.name}
    with path.open("rb") as file:
        return {"name": path.name, "checksum": file_digest(file, "sha256").hexdigest()[:16]}


def describe(value: Any, users: dict[str, Any] | None = None, key: str = "") -> Any:
    """JSON-ready data. A law gets its `kind`; a user's code, also a `checksum` of its text.

    Each object of the user's own is also put in `users`, under its dotted key.
    """
    users = {} if users is None else users
    match value:
        case np.generic():
            return describe(value.item(), users, key)
        case None | bool() | int() | float() | str():
            return value
        case BaseModel():
            return _of_model(value, users, key)
        case Mapping():
            return Description({str(k): describe(item, users, f"{key}.{k}".lstrip(".")) for k, item in value.items()})
        case list() | tuple():
            return [describe(item, users, f"{key}[{n}]") for n, item in enumerate(value, 1)]
        case np.ndarray() if not value.dtype.hasobject:
            return {"shape": list(value.shape), "checksum": short_checksum(repr(value.tolist()))}
        case Path():
            return _of_path(value)
    if is_dataclass(value) and _is_ours(value):  # a wrapper around what the user gave
        return describe({name: item for name, item in vars(value).items() if not _is_ours(item)}, users, key)
    users[key] = value
    source = value if callable(value) and hasattr(value, "__name__") else type(value)
    return {"kind": source.__name__, "checksum": _code_digest(source)}


def essentials(description: dict[str, Any]) -> Description:
    """Without the checksums, and without a mesh's files: those matter only by the mesh that they give."""
    kept = _without(description, CHECKSUMS)
    if isinstance(kept.get("mesh"), dict):
        kept["mesh"] = _without(kept["mesh"], "file")
    return kept


def _without(table: dict[str, Any], name: str) -> Description:
    rest = Description({key: value for key, value in table.items() if key != name})
    rest.left_at_default = getattr(table, "left_at_default", frozenset())
    return rest


def _changed_value(stored: Any, current: Any, key: str = "") -> str | None:
    if isinstance(stored, dict) and isinstance(current, dict):
        names = [*stored, *(n for n in current if n not in stored and n not in getattr(current, "left_at_default", ()))]
        pairs = [(stored.get(name), current.get(name), f"{key}.{name}".lstrip(".")) for name in names]
    elif isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        pairs = [(a, b, f"{key}[{n}]") for n, (a, b) in enumerate(zip(stored, current, strict=True), 1)]
    else:
        return None if stored == current else f"{key} was {stored!r:.60} and is now {current!r:.60}"
    return next(filter(None, (_changed_value(*pair) for pair in pairs)), None)


def _changed_checksum(stored: dict[str, dict[str, str]], current: dict[str, dict[str, str]]) -> str | None:
    for subject, by_method in stored.items():
        if any(current.get(subject, {}).get(method, value) != value for method, value in by_method.items()):
            return f"{subject} has changed" + ("" if subject == MESH else ", or a value or helper that it uses")
    return None


def first_difference(stored: dict[str, Any], current: dict[str, Any]) -> str | None:
    """Where a stored description differs from the current one."""
    if CHECKSUMS not in stored:  # a unit cell with no user's code, or a run of the first release
        return _changed_value(stored, _without(current, CHECKSUMS))
    return _changed_value(essentials(stored), essentials(current)) or _changed_checksum(
        stored[CHECKSUMS], current.get(CHECKSUMS, {})
    )


def ufl_checksum(laws: Laws, known: dict[Any, str]) -> str | None:
    """None if the laws give no UFL apart from their mesh. `known` spares the work for laws that differ in numbers."""
    materials, interfaces = laws[0], list(laws[1])
    signatures = []
    try:
        for material in materials:
            if isinstance(material, Plastic):
                key = tuple(map(apart_from_numbers, (material.theory, material.flow, material.hardening, *interfaces)))
                if key not in known:
                    known[key] = signature(material, interfaces)
                signatures.append(known[key])
    except Exception:  # if the law is at fault, its run will say so
        return None
    return short_checksum("".join(signatures))


def _sample_points(arrays: MeshArrays) -> Array:
    """By (point, axis): the nodes, the cells' centres, and where a quadratic field has further nodes on a boundary."""
    samples = [arrays.points, arrays.points[arrays.cells].mean(axis=1)]
    for facets in arrays.boundaries.values():
        corners = arrays.points[facets]
        middles = (corners + np.roll(corners, 1, axis=1)) / 2
        samples += [middles.reshape(-1, corners.shape[-1]), corners.mean(axis=1)]
    return np.concatenate(samples)


def _values_checksum(function: Any, arrays: MeshArrays) -> str | None:
    """None unless it is a function of position throughout the mesh."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            # Single precision hides the round-off in which two processors differ.
            values = np.asarray(function(_sample_points(arrays).T), dtype=np.float32)
    except Exception:
        return None
    return short_checksum(np.nan_to_num(values + 0.0).tobytes())


def _of_users_object(item: Any, is_in_the_ufl: bool, arrays: MeshArrays | None) -> dict[str, str]:
    """Where we see what the code gives, its changing state is left out: that may be a mere log or cache."""
    values = _values_checksum(item, arrays) if arrays and callable(item) else None
    code = reach_checksum(item, with_state=not (values or is_in_the_ufl))
    return {"code in Python {}.{}".format(*sys.version_info): code} | ({"values": values} if values else {})


def _of_users_code(users: Mapping[str, Any], laws: Laws, arrays: MeshArrays | None) -> dict[str, dict[str, str]]:
    forms = ufl_checksum(laws, {})
    checksums, by_id = {}, {}
    for key, item in users.items():
        is_in_the_ufl = forms is not None and (isinstance(item, Law | Flow) or key.endswith("hardening"))
        if id(item) not in by_id:
            by_id[id(item)] = _of_users_object(item, is_in_the_ufl, arrays)
        checksums[key] = by_id[id(item)]
    if forms:
        checksums["a law"] = {f"UFL {ufl.__version__} with package {PACKAGE_CHECKSUM}": forms}
    return checksums


def _groups_checksum(arrays: MeshArrays) -> str:
    """Of every kind of group, with its names, which `Mesh.digest` leaves out."""
    kinds = {kind: groups for kind, groups in vars(arrays).items() if isinstance(groups, dict)}
    members = [
        (kind, name, short_checksum(rows.tobytes()))
        for kind, groups in kinds.items()
        for name, rows in groups.items()
        if isinstance(rows, np.ndarray)
    ]
    return short_checksum(repr(members))


def identify(inputs: Any, laws: Laws, mesh: Mesh | None, comm: MPI.Intracomm) -> Description:
    """The description of `inputs`, with the checksums of a user's `mesh` and code, if there are any."""
    users: dict[str, Any] = {}
    description: Description = parallel.on_all(comm, lambda: describe(inputs, users))
    digest = mesh.digest() if mesh else ""

    def on_whole_mesh() -> dict[str, dict[str, str]]:
        arrays = mesh.arrays if mesh else None
        of_mesh = {MESH: {"digest": digest, "groups": _groups_checksum(arrays)}} if arrays else {}
        return of_mesh | (_of_users_code(users, laws, arrays) if users else {})

    if checksums := parallel.on_root(comm, on_whole_mesh):
        description[CHECKSUMS] = checksums
    return description
