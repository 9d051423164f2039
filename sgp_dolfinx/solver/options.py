"""One solver's entries in PETSc's global options database."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from petsc4py import PETSc

_solvers = count()


class Options:
    """The user's choices win over defaults: first `chosen`, then any `-sgp_…` in PETSC_OPTIONS."""

    def __init__(self, chosen: Mapping[str, Any]) -> None:
        self.prefix = f"sgpsolver{next(_solvers)}_"
        self._database = PETSc.Options(self.prefix)
        self.chosen = PETSc.Options("sgp_").getAll() | {key.lstrip("-"): value for key, value in chosen.items()}
        self._defaults: set[str] = set()
        for key, value in self.chosen.items():
            # A bare key is true, and is the only form that PETSc's monitors and viewers take.
            self._database[key] = None if value is True else value

    def default(self, options: Mapping[str, Any]) -> None:
        for key, value in options.items():
            if key not in self.chosen:
                self._database[key] = value
                self._defaults.add(key)

    def forget_defaults(self) -> None:
        for key in self._defaults:
            del self._database[key]
        self._defaults.clear()

    def unused(self) -> list[str]:
        return [key for key in self.chosen if not PETSc.Options().used(self.prefix + key)]

    def close(self) -> None:
        for key in (*self.chosen, *self._defaults):
            del self._database[key]
