"""Compile UFL on all ranks, through the cache on disk."""

import sys
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem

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
