"""Form compilation that parameters never repeat."""

import sys
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem
from pydantic import BaseModel

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation import form_cache

_FLAGS = ["-O2", "-g0", "-fno-math-errno"]
# A tangent's round-off does not reach the solution, so the compiler may reorder its arithmetic.
_TANGENT_FLAGS = ["-fassociative-math", "-freciprocal-math", "-fno-signed-zeros", "-fno-trapping-math"]


def _compiled[T](comm: MPI.Comm, source: Any, build: Callable[[dict[str, Any]], T]) -> T:
    flags = _FLAGS + (_TANGENT_FLAGS if isinstance(source, ufl.Form) and len(source.arguments()) == 2 else [])
    name = ffcx.naming.compute_signature([source], f"{sys.prefix}{sys.version}{flags}")

    def compile_first() -> None:
        form_cache.jit_options(source, name, flags)

    parallel.on_root(comm, compile_first)  # so the others find it, if they share the cache and have the same form
    options = parallel.on_all(comm, lambda: form_cache.jit_options(source, name, flags))
    return build(options)  # this may communicate, so no rank may still be compiling


def compile_form(comm: MPI.Comm, form: ufl.Form) -> fem.Form:
    return _compiled(comm, form, lambda options: fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF))


def compile_expression(comm: MPI.Comm, expression: Any, points: np.ndarray) -> fem.Expression:
    return _compiled(
        comm,
        (expression, points),
        lambda options: fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options),
    )


class Parameter(fem.Constant):
    """A UFL constant that answers `if` and `==` by its value, as the float that it replaces would."""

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


def with_constants[T](parameters: T, mesh: Any) -> T:
    """A copy of a set of parameters whose floats, and tuples of floats, are UFL constants."""
    value: Any = parameters
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        values = {k: float(v) if type(v) is int and fields[k].annotation is float else v for k, v in value}
        value = value.model_copy(update={k: with_constants(v, mesh) for k, v in values.items()})
    elif all(isinstance(v, float) for v in (value if isinstance(value, tuple) and value else [value])):
        value = Parameter(mesh, np.array(value, dtype=np.float64))
    return value
