"""The unknowns of a step: nodal increments = `expansion` @ unknowns + prescribed increments.

Tied nodes share their unknowns, and modes add one each. Each unknown is scaled by the root of a typical
stiffness, so the square of every norm is an energy and no result depends on the user's units.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.solver.constraints import Constraints
from sgp_dolfinx.solver.fields import Array, Field

Index = NDArray[np.int64]


def _leaders(constraints: Constraints, offsets: dict[Field, int]) -> tuple[Index, Index]:
    """The tied nodes, by keys that are unique among fields, and the one node that each follows."""
    if not constraints.ties:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    from scipy.sparse.csgraph import connected_components

    pairs = np.vstack([pairs + np.array([offsets[a], offsets[b]]) for a, b, pairs in constraints.ties])
    keys, ends = np.unique(pairs, return_inverse=True)
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(ends.reshape(-1, 2).T)), shape=(len(keys),) * 2)
    group = connected_components(graph, directed=False)[1]
    return keys, np.unique(group, return_index=True)[1][group]


class Numbering:
    """A rank's unknowns come field by field, and those of the modes follow on the last rank.

    These are the `coupled` ones, which the Jacobian's matrix holds: `count` on all ranks, this one's from `start`.
    The unknowns at quadrature points come last, after the ghosts if there are any.
    """

    def __init__(self, constraints: Constraints) -> None:
        fields = constraints.fields
        self.comm = comm = fields.comm
        sizes = [f.space.dofmap.index_map.size_global for f in fields.nodal]
        offsets = dict(zip(fields.nodal, np.cumsum([0, *sizes[:-1]]), strict=True))
        tied, leader = _leaders(constraints, offsets)

        own_nodes, used_nodes = {}, {}
        for f in fields.nodal:
            used_nodes[f] = f.marked(f.space.dofmap.list[f.cells])
            follows = np.isin(f.numbers + offsets[f], tied[tied != tied[leader]])
            own_nodes[f] = np.flatnonzero((used_nodes[f] & ~follows)[: f.space.dofmap.index_map.size_local])
        counts = [len(own_nodes[f]) * f.width for f in fields.nodal]
        self.coupled = sum(counts) + len(constraints.modes) * (comm.rank == comm.size - 1)
        self.start = comm.exscan(self.coupled) or 0
        self.count = int(comm.allreduce(self.coupled))
        self.own_displacement_nodes = own_nodes[fields.displacement]
        pointwise = [f for own in fields.plastic.values() for f in own if f.pointwise]
        self.point_rows = np.concatenate(
            [np.empty(0, dtype=np.int64), *(f.cell_rows(f.cells).ravel() for f in pointwise)]
        )
        self.owned = self.coupled + len(self.point_rows)
        self.plastic = np.r_[counts[0] : sum(counts), self.coupled : self.owned]
        self.field_sizes = counts

        first, of_tied = {}, np.full(len(tied), -1)
        for f, start in zip(fields.nodal, self.start + np.cumsum([0, *counts[:-1]]), strict=True):
            number = np.zeros(len(f.numbers))
            number[own_nodes[f]] = 1 + start + f.width * np.arange(len(own_nodes[f]))
            first[f] = f.shared(number).astype(np.int64) - 1
            here = np.isin(f.numbers + offsets[f], tied)
            of_tied[np.searchsorted(tied, f.numbers[here] + offsets[f])] = first[f][here]
        comm.Allreduce(MPI.IN_PLACE, of_tied, op=MPI.MAX)
        unknown = np.full(fields.size, -1)
        for f in fields.nodal:
            here = np.isin(f.numbers + offsets[f], tied)
            first[f][here] = of_tied[leader[np.searchsorted(tied, f.numbers[here] + offsets[f])]]
            f.part(unknown)[used_nodes[f]] = first[f][used_nodes[f], None] + np.arange(f.width)

        rows = np.flatnonzero(unknown >= 0)
        modes = self.count - len(constraints.modes) + np.arange(len(constraints.modes))
        own = self.start + np.arange(self.coupled)
        self.global_numbers = np.r_[own, np.setdiff1d(np.r_[unknown[rows], modes], own)].astype(PETSc.IntType)
        self._work = PETSc.Vec().createGhost(self.global_numbers[self.coupled :], (self.coupled, None), comm=comm)
        order = np.argsort(self.global_numbers)
        columns, self.modes = (
            order[np.searchsorted(self.global_numbers, n, sorter=order)] for n in (unknown[rows], modes)
        )
        self._first_point = len(self.global_numbers)
        shape = fields.size, self._first_point + len(self.point_rows)
        rows, columns = np.r_[rows, self.point_rows], np.r_[columns, self._first_point : shape[1]]
        self._nodal = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

        stiffness = self._nodal.T @ fields.stiffness_estimate()
        stiffness[self.modes] = sum(
            m.youngs_modulus * fields.volumes[fields.mesh.cells(r)].sum() for r, m in fields.regions.items()
        )
        self.own_scale = self.summed(stiffness) ** -0.5
        self.scale = self.with_ghosts(self.own_scale)
        expansion = self._nodal
        for mode, column in zip(constraints.modes, self.modes, strict=True):
            moved = np.flatnonzero(mode)
            expansion = expansion + sparse.csr_array((mode[moved], (moved, np.full(len(moved), column))), shape=shape)
        self.expansion = sparse.csr_array(expansion @ sparse.diags_array(self.scale))
        self.reduction = sparse.csr_array(self.expansion.T)

    def with_ghosts(self, owned: Array) -> Array:
        if self.comm.size == 1:
            return owned
        self._work.array[:] = owned[: self.coupled]
        self._work.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with self._work.localForm() as local:
            return np.r_[local.array_r, owned[self.coupled :]]

    def summed(self, with_ghosts: Array) -> Array:
        """Each rank's share of a vector, added up on the owners."""
        if self.comm.size == 1:
            return with_ghosts
        with self._work.localForm() as local:
            local.array[:] = with_ghosts[: self._first_point]
        self._work.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return np.r_[self._work.array_r, with_ghosts[self._first_point :]]

    def gathered(self, nodal: Array) -> Array:
        """For each of this rank's unknowns, the sum of its rows of a nodal vector, over all ranks."""
        return self.summed(self._nodal.T @ nodal)

    def unknowns_of(self, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of this rank's unknowns belong to the marked rows of a nodal vector."""
        return self.gathered(rows.astype(float)) > 0

    def from_nodal(self, nodal: Array, amplitudes: Array) -> Array:
        """The unknowns that expand to a nodal vector whose modes have the given amplitudes."""
        result = np.zeros(len(self.scale))
        result[self.modes] = amplitudes / self.scale[self.modes]
        values = self.gathered(nodal - self.expansion @ result)
        shares = self.gathered(np.ones(len(nodal)))
        values /= np.maximum(shares, 1) * self.own_scale
        values[: self.coupled] += result[: self.coupled]
        return values

    def norm(self, owned: Array) -> float:
        return float(np.sqrt(parallel.total(self.comm, owned @ owned)))

    def destroy(self) -> None:
        self._work.destroy()
