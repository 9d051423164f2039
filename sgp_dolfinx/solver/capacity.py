"""Which linear solver suits a problem's size, and whether the problem fits in memory."""

import sys

from mpi4py import MPI

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.machine.memory import node_bytes as _node_bytes

MAX_UNKNOWNS = 200_000_000
ITERATIVE_FROM = 20_000  # unknowns in 3D; in 2D, MUMPS stays ahead
ANNOUNCE_FROM = 50_000

# Bytes an unknown in 3D. A heavy body has local fields, inner nodes or finite strain, so that all its tangent varies.
LIGHT, HEAVY = 5.0e3, 3.0e4


class TooLargeError(InputError):
    """The problem will not fit in memory."""


def expected_bytes(dim: int, unknowns: float, iterative: bool, heavy: bool = False) -> float:
    """Peak memory over all ranks, beyond the libraries' own; fitted to the runs of benchmarks/scaling.py."""
    if dim == 2:
        return 6e3 * unknowns
    if iterative:
        return (HEAVY if heavy else LIGHT) * unknowns
    return (2.3 if heavy else 1) * (1.4e4 * unknowns + 330 * unknowns ** (4 / 3))


def _available_bytes(comm: MPI.Intracomm) -> float:
    return sum(dict(comm.allgather((MPI.Get_processor_name(), _node_bytes()))).values())


def may_factorise(comm: MPI.Intracomm, dim: int, unknowns: float, choice: str, heavy: bool) -> bool:
    """Whether MUMPS may take over from an iterative solver that has failed."""
    return choice == "auto" and expected_bytes(dim, unknowns, False, heavy) <= _available_bytes(comm)


def choose_solver(
    comm: MPI.Intracomm, dim: int, unknowns: float, choice: str, heavy: bool = False, announce: bool = False
) -> bool:
    """Whether to solve iteratively. Refuses a problem that will not fit."""
    iterative = choice == "iterative" or (choice == "auto" and dim == 3 and unknowns > ITERATIVE_FROM)
    needed = expected_bytes(dim, unknowns, iterative, heavy)
    size = f"about {unknowns:,.0f} unknowns and {needed / 1e9:.1f} GB of memory"
    if unknowns > MAX_UNKNOWNS:
        raise TooLargeError(f"the problem needs {size}; the limit is {MAX_UNKNOWNS:,} unknowns")
    available = _available_bytes(comm)
    if needed > available:
        raise TooLargeError(
            f"the problem needs {size}, but there are {available / 1e9:.1f} GB; use a coarser mesh or more nodes"
        )
    if announce and unknowns > ANNOUNCE_FROM and comm.rank == 0:
        print(f"Expect {size} ({'iterative' if iterative else 'direct'} solver).", file=sys.stderr, flush=True)
    return iterative
