"""What has been derived from a law's UFL, kept in this process and on disk so that it is derived only once.

A book's key says all that its entries depend on, apart from this package, the libraries and the processor.
"""

import json
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import basix
import ffcx
import ufl

from sgp_dolfinx.errors import SGPError
from sgp_dolfinx.files.atomic import write_text
from sgp_dolfinx.machine import caches
from sgp_dolfinx.machine.processor import vector_flags

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
PACKAGE_CHECKSUM = sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:16]  # found now, before any edit


class Book(dict[str, Any]):
    """Entries are plain data, by name. Processes that write at once may lose each other's, which costs only time."""

    def __init__(self, key: Any) -> None:
        versions = sys.version, ufl.__version__, ffcx.__version__, basix.__version__, PACKAGE_CHECKSUM
        setting = sys.prefix, versions, vector_flags()
        self._name = Path("recipes", sha256(repr((key, setting)).encode()).hexdigest() + ".json")
        for folder in (caches.usual_form_cache, caches.writable_form_cache):
            with suppress(OSError, ValueError, TypeError, SGPError):
                self.update(json.loads((folder() / self._name).read_text()))
                break

    def add(self, name: str, entry: Any) -> None:
        self[name] = entry
        with suppress(OSError, SGPError):
            path = caches.writable_form_cache() / self._name
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, json.dumps(self))


book = cache(Book)
