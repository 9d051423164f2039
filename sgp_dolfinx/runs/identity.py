"""What a run was given, as plain data that can be stored and compared."""

import inspect
import sys
from collections.abc import Mapping
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sgp_dolfinx.case.laws import kind_of

_PACKAGE = __name__.partition(".")[0]


def _code_digest(item: Any) -> str:
    """Of a user's class or function: its whole file, unless it sits in a script that has other reasons to change."""
    module = sys.modules.get(item.__module__)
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


def describe(value: Any) -> Any:
    """JSON-ready data. A law gets its `kind`; a user's code, also a `checksum`."""
    if isinstance(value, BaseModel):
        users = [
            c for c in type(value).__mro__ if c.__module__.partition(".")[0] not in (_PACKAGE, "pydantic", "builtins")
        ]
        kind = kind_of(type(value))
        head = {"kind": kind} if kind else {}
        if users:
            head["checksum"] = "".join(map(_code_digest, users))
        return head | {key: describe(item) for key, item in value}
    if isinstance(value, Mapping):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Path):
        with value.open("rb") as file:
            return {"name": value.name, "checksum": file_digest(file, "sha256").hexdigest()[:16]}
    if callable(value):
        function = value if hasattr(value, "__name__") else type(value)
        return {"kind": function.__name__, "checksum": _code_digest(function)}
    return value


def first_difference(stored: Any, current: Any, key: str = "") -> str | None:
    """Where two descriptions differ. Keys that only `current` has are settings of a later version."""
    if isinstance(stored, dict) and isinstance(current, dict):
        # The keys of these tables are the user's own, so a new one is a change.
        names = (
            stored | current if key.endswith(("regions", "interfaces", "options", "strains", "stresses")) else stored
        )
        pairs = [(stored.get(name), current.get(name), f"{key}.{name}".lstrip(".")) for name in names]
    elif isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        pairs = [(a, b, f"{key}[{n}]") for n, (a, b) in enumerate(zip(stored, current, strict=True), 1)]
    else:
        return None if stored == current else f"{key} was {stored!r:.60} and is now {current!r:.60}"
    return next(filter(None, (first_difference(*pair) for pair in pairs)), None)
