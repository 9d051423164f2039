"""What a run was given, as plain data that can be stored and compared."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import is_dataclass
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from sgp_dolfinx.case.laws import kind_of

_PACKAGE = __name__.partition(".")[0]
CHECKSUMS, MESH = "checksums", "the mesh"  # where a description holds those of `runs/checksums.py`, and one subject


class Description(dict[str, Any]):
    """A table. The keys `left_at_default` may be settings that the version which stored a run did not have."""

    left_at_default: frozenset[str] = frozenset()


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
    return sha256(text).hexdigest()[:16]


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
            return {"shape": list(value.shape), "checksum": sha256(repr(value.tolist()).encode()).hexdigest()[:16]}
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
