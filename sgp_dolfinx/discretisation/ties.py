"""Nodes that share their unknowns, across periodic faces or between regions."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx.discretisation.constraints import Constraints, Mask
from sgp_dolfinx.discretisation.fields import Field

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
    """Each group of tied nodes has one leader, whose unknowns the others use. Every rank knows all groups.

    A node's key is its number among all ranks, plus an offset that sets its field apart from the others.
    """

    def __init__(self, constraints: Constraints) -> None:
        nodal, self._comm = constraints.fields.nodal, constraints.fields.comm
        sizes = [field.space.dofmap.index_map.size_global for field in nodal]
        self._offsets = dict(zip(nodal, np.cumsum([0, *sizes[:-1]]), strict=True))
        key_pairs = [pairs + np.array([self._offsets[a], self._offsets[b]]) for a, b, pairs in constraints.ties]
        self._keys, pairs = np.unique(np.vstack([np.empty((0, 2), dtype=np.int64), *key_pairs]), return_inverse=True)
        self._leaders = _leaders(pairs.reshape(-1, 2), len(self._keys))  # for each key, its leader's place among them

    def _tied(self, field: Field) -> tuple[Mask, Index]:
        """Which of this rank's nodes of a field are tied, and their places among the keys."""
        keys = field.numbers + self._offsets[field]
        tied = np.isin(keys, self._keys)
        return tied, np.searchsorted(self._keys, keys[tied])

    def followers(self, field: Field) -> Mask:
        """Which of this rank's nodes of a field use another node's unknowns."""
        tied, places = self._tied(field)
        follows = np.zeros(len(tied), dtype=bool)
        follows[tied] = self._leaders[places] != places
        return follows

    def follow_leaders(self, first_unknowns: dict[Field, Index]) -> None:
        """In each field's array by node, give the followers, which hold -1, the number that their leaders hold."""
        of_keys = np.full(len(self._keys), -1)
        for field, first in first_unknowns.items():
            tied, places = self._tied(field)
            of_keys[places] = first[tied]
        self._comm.Allreduce(MPI.IN_PLACE, of_keys, op=MPI.MAX)  # a leader may be on any rank
        for field, first in first_unknowns.items():
            tied, places = self._tied(field)
            first[tied] = of_keys[self._leaders[places]]
