"""The UFL terminals that stand for a law's parameters and state. Each has a role: a name that tells what it is."""

import sys
from typing import Any

import mpi4py.MPI  # noqa: F401  (the wheels need it loaded before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx.errors import InputError


class NeedsValueError(InputError):
    """Python has asked for the value of what has none, or many. `roles` are the symbols that it depends on."""

    def __init__(self, roles: list[str]) -> None:
        parameters = [role for role in roles if role.startswith(("material.", "law.", "other_material."))]
        subject = f"{parameters[0]}, which varies in space" if len(parameters) == len(roles) else "the state"
        super().__init__(f"Python needs a plain value here, but this depends on {subject}")
        self.roles = roles

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return InputError, self.args


def is_asked_by_ufl() -> bool:
    """Of the function that calls the one that calls this."""
    return str(sys._getframe(2).f_globals.get("__name__")).startswith(("ufl.", "ffcx.", "numpy."))


class Parameter(fem.Constant):
    """A UFL constant that answers `if` and `==` by its value, as the float that it replaces would."""

    def __init__(self, domain: Any, value: Any) -> None:
        super().__init__(domain, np.array(value, dtype=np.float64))

    def __bool__(self) -> bool:
        return bool(np.any(self.value))

    def __eq__(self, other: object) -> bool:
        return bool(np.all(self.value == other)) if isinstance(other, int | float) else self is other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = fem.Constant.__hash__

    def __repr__(self) -> str:
        # UFL orders constants by this text; unpadded, "10" < "9" would change a form's signature.
        return f"Parameter({self.count():012d})"


class Symbol(ufl.Coefficient):
    """A quantity with no value: part of the state, or a parameter that varies."""

    def __init__(self, space: ufl.FunctionSpace, role: str) -> None:
        super().__init__(space)
        self.role = role

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float) and not is_asked_by_ufl():
            raise NeedsValueError([self.role])
        return self is other

    def __ne__(self, other: object) -> bool:
        if isinstance(other, int | float) and not is_asked_by_ufl():
            raise NeedsValueError([self.role])
        return self is not other

    __hash__ = ufl.Coefficient.__hash__
