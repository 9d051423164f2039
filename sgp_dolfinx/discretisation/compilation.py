"""Compile UFL on all ranks, through the cache on disk."""

import sys
from functools import partial
from typing import Any

from mpi4py import MPI

import ffcx.naming
import ufl

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation import form_cache
from sgp_dolfinx.machine.processor import vector_flags

_FLAGS = ["-O2", "-g0", "-fno-math-errno", *vector_flags()]
# A tangent's round-off does not reach the solution, so the compiler may reorder its arithmetic.
_TANGENT_FLAGS = ["-fassociative-math", "-freciprocal-math", "-fno-signed-zeros", "-fno-trapping-math"]


def compiled_name(comm: MPI.Comm, source: Any) -> str:
    """Of a form, or of an expression with its points, which the cache then has for all ranks."""
    flags = _FLAGS + (_TANGENT_FLAGS if isinstance(source, ufl.Form) and len(source.arguments()) == 2 else [])
    name = str(ffcx.naming.compute_signature([source], f"{sys.prefix}{sys.version}{flags}"))
    add = partial(form_cache.add, source, name, flags)
    parallel.on_root(comm, add)  # so the others find it, if they share the cache and have the same form
    parallel.on_all(comm, add)
    return name
