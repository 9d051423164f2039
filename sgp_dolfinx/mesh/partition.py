"""Which rank gets which cell."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx import dolfinx_internals
from sgp_dolfinx.array_types import Index

LEAST_CELLS = 20  # of each kind on a rank; with fewer, balance is not worth a second piece


def balanced_ranks(region_of: Index, neighbours: Index, ranks: int) -> NDArray[np.int32] | None:
    """Give each rank an equal share of the largest region, and of the rest; or None to leave it to DOLFINx.

    A plastic cell costs several elastic ones, and DOLFINx's partitioners take no weights.
    """
    largest = region_of == np.bincount(region_of).argmax()
    if ranks == 1 or min(largest.sum(), (~largest).sum()) < LEAST_CELLS * ranks:
        return None
    links = sparse.csr_array((np.ones(len(neighbours)), tuple(neighbours.T)), shape=(len(region_of),) * 2)
    links = links + links.T
    rank_of = np.empty(len(region_of), dtype=np.int32)
    for cells in (largest, ~largest):
        rank_of[cells] = dolfinx_internals.partition_graph(links[cells][:, cells], ranks)
    return rank_of


def partitioner(comm: MPI.Intracomm, rank_of: NDArray[np.int32] | None) -> Callable[..., Any] | None:
    """For `create_mesh`, when rank 0 holds all cells and their `rank_of`."""
    if comm.bcast(rank_of is None):
        return None
    ranks = np.empty(0, dtype=np.int32) if rank_of is None else rank_of
    return lambda *_: dolfinx_internals.destinations(ranks)
