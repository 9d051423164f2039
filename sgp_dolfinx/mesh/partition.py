"""Which rank gets which cell."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import graph
from numpy.typing import NDArray
from scipy import sparse

LEAST_CELLS = 20  # of each kind on a rank; with fewer, balance is not worth a second piece


def balanced_ranks(region_of: NDArray[np.int64], neighbours: NDArray[np.int64], ranks: int) -> NDArray[np.int32] | None:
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
        part = links[cells][:, cells]
        adjacency = graph.adjacencylist(part.indices.astype(np.int64), part.indptr.astype(np.int32))
        rank_of[cells] = graph.partitioner()(MPI.COMM_SELF, ranks, adjacency._cpp_object, False).array
    return rank_of


def partitioner(comm: MPI.Intracomm, rank_of: NDArray[np.int32] | None) -> Callable[..., Any] | None:
    """For `create_mesh`, when rank 0 holds all cells and their `rank_of`."""
    if comm.bcast(rank_of is None):
        return None
    ranks = np.empty(0, dtype=np.int32) if rank_of is None else rank_of
    return lambda *_: graph.adjacencylist(ranks.reshape(-1, 1))._cpp_object
