"""Nodes that share their unknowns, across periodic faces."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx.discretisation.field import Field

Index = NDArray[np.int64]


def _leaders(pairs: Index, count: int) -> Index:
    """For each of `count` items, the first of those that a chain of `pairs` links it to."""
    if not count:
        return np.empty(0, dtype=np.int64)
    from scipy.sparse.csgraph import connected_components  # slow to load, and most problems have no ties

    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    groups = connected_components(graph, directed=False)[1]
    first_of_group = np.unique(groups, return_index=True)[1]
    return first_of_group[groups]


class Ties:
    """Those of one field. Each group of tied nodes has one leader, whose unknowns the others use.

    Nodes go by their numbers among all ranks, and every rank knows all `pairs`.
    """

    def __init__(self, field: Field, pairs: list[Index]) -> None:
        self._field = field
        self._numbers, places = np.unique(np.vstack([np.empty((0, 2), dtype=np.int64), *pairs]), return_inverse=True)
        self._leaders = _leaders(places.reshape(-1, 2), len(self._numbers))  # as places among the numbers

    def leaders(self, numbers: Index) -> Index:
        """A node that is not tied leads itself."""
        tied, leaders = np.isin(numbers, self._numbers), numbers.copy()
        leaders[tied] = self._numbers[self._leaders[np.searchsorted(self._numbers, numbers[tied])]]
        return leaders

    def followers(self) -> NDArray[np.bool_]:
        """Which of this rank's nodes use another node's unknowns."""
        return self.leaders(self._field.numbers) != self._field.numbers

    def follow_leaders(self, first_unknowns: Index) -> None:
        """In an array by node, give the followers, which hold -1, the number that their leaders hold."""
        tied = np.isin(self._field.numbers, self._numbers)
        places = np.searchsorted(self._numbers, self._field.numbers[tied])
        of_numbers = np.full(len(self._numbers), -1)
        of_numbers[places] = first_unknowns[tied]
        self._field.space.mesh.comm.Allreduce(MPI.IN_PLACE, of_numbers, op=MPI.MAX)  # a leader may be on any rank
        first_unknowns[tied] = of_numbers[self._leaders[places]]
