"""One solver's entries in PETSc's global options database."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from petsc4py import PETSc

_solvers = count()
_SOLVER_OPTIONS = ("snes_", "ksp_", "pc_", "mat_mumps_", "fieldsplit_", "mg_")


def _normal(options: Mapping[str, Any]) -> dict[str, Any]:
    """PETSc ignores the case of a name."""
    return {key.lstrip("-").lower(): value for key, value in options.items()}


def without_prefix() -> list[str]:
    """Solver options in PETSC_OPTIONS that nothing has read. They may have been meant for us."""
    database = PETSc.Options()
    return [key for key in _normal(database.getAll()) if key.startswith(_SOLVER_OPTIONS) and not database.used(key)]


class Options:
    """The user's choices win over defaults: first `chosen`, then any `-sgp_…` in PETSC_OPTIONS."""

    def __init__(self, chosen: Mapping[str, Any]) -> None:
        self.prefix = f"sgpsolver{next(_solvers)}_"
        self._database = PETSc.Options(self.prefix)
        self.chosen = _normal(PETSc.Options("sgp_").getAll()) | _normal(chosen)
        self._defaults: set[str] = set()
        for key, value in self.chosen.items():
            # A bare key is true, and is the only form that PETSc's monitors and viewers take.
            self._database[key] = None if value is True else value

    def default(self, options: Mapping[str, Any]) -> None:
        for key, value in _normal(options).items():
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
