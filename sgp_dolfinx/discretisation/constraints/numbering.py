"""The unknowns of a step: nodal increments = `expansion` @ unknowns + those of the motions.

Tied nodes share their unknowns, and modes add one each. Where a support holds a slanted component, the node's
unknowns are those of a rotated basis. Each unknown is scaled by the root of a typical
stiffness, so the square of every norm is an energy and no result depends on the user's units.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.discretisation.constraints.periodicity import Ties
from sgp_dolfinx.discretisation.constraints.supports import Supports
from sgp_dolfinx.discretisation.spaces.fields import Field, Fields


def _own_nodes(field: Field, used: Mask, ties: Ties) -> Index:
    """The nodes whose unknowns this rank holds: it owns them, they are in use, and they follow no other."""
    return np.flatnonzero((used & ~ties.followers())[: field.space.dofmap.index_map.size_local])


def _point_rows(fields: Fields) -> Index:
    pointwise = [field for field in fields.plastic if field.pointwise]
    return np.concatenate([np.empty(0, dtype=np.int64), *(field.cell_rows(field.cells).ravel() for field in pointwise)])


class Numbering:
    """A rank's unknowns come field by field, and those of the modes follow on the last rank.

    These are the `coupled` ones, which the Jacobian's matrix holds: `count` on all ranks, this one's from `start`.
    The unknowns at quadrature points come last, and bring the number to `owned`. A vector "with ghosts" also has
    the other ranks' unknowns that this rank's nodes use, between the coupled ones and those of the points.

        field_sizes      how many coupled unknowns each of the nodal `fields` has here
        plastic          which of the owned unknowns are plastic fields
        point_rows       the row in a nodal vector of each point's unknown
        global_numbers   the number among all ranks of each coupled unknown and ghost
        modes            where the modes are in a vector with ghosts
        scale            nodal value over unknown, with ghosts; `own_scale` is without
    """

    def __init__(self, fields: Fields, supports: Supports) -> None:
        ties, self._rotation, self._motions = supports.ties, supports.rotation, supports.motions
        self.comm = comm = fields.comm
        self.fields = fields.nodal
        used = {f: f.marked(f.space.dofmap.list[f.cells]) for f in fields.nodal}  # by node: is it in f's region?
        own_nodes = {f: _own_nodes(f, used[f], ties[f]) for f in fields.nodal}
        self._own_rows = np.concatenate(
            [f.part(np.arange(fields.size))[nodes].ravel() for f, nodes in own_nodes.items()]
        )
        self.field_sizes = [len(own_nodes[f]) * f.width for f in fields.nodal]
        self.coupled = sum(self.field_sizes) + self._motions.mode_count * (comm.rank == comm.size - 1)
        self.start = comm.exscan(self.coupled) or 0
        self.count = int(comm.allreduce(self.coupled))
        self.point_rows = _point_rows(fields)
        self.owned = self.coupled + len(self.point_rows)
        self.plastic = np.r_[self.field_sizes[0] : sum(self.field_sizes), self.coupled : self.owned]

        unknown_of_row = self._unknown_of_each_row(fields, used, own_nodes, ties)
        mode_numbers = np.arange(self.count - self._motions.mode_count, self.count)
        self._find_ghosts(np.r_[unknown_of_row[unknown_of_row >= 0], mode_numbers])
        self.modes = self._places(mode_numbers)
        self._nodal = self._selection(unknown_of_row)
        self.own_scale = self._stiffness(fields) ** -0.5
        self.scale = self.with_ghosts(self.own_scale)
        rotated = self._nodal if self._rotation is None else self._rotation @ self._nodal
        self.expansion = sparse.csr_array(rotated @ sparse.diags_array(self.scale))
        self.reduction = sparse.csr_array(self.expansion.T)

    def _unknown_of_each_row(
        self, fields: Fields, used: dict[Field, Mask], own_nodes: dict[Field, Index], ties: dict[Field, Ties]
    ) -> Index:
        """For each row of a nodal vector, its coupled unknown's number among all ranks, or -1 if it has none."""
        first_unknowns, start = {}, self.start  # by field, and then by node
        for field, nodes in own_nodes.items():
            # The owner of a node tells the other ranks through a sum. One is added, so that zero means no unknown.
            told = np.zeros(len(field.numbers))
            told[nodes] = 1 + start + field.width * np.arange(len(nodes))
            first_unknowns[field] = field.shared(told).astype(np.int64) - 1
            ties[field].follow_leaders(first_unknowns[field])
            start += field.width * len(nodes)
        unknowns = np.full(fields.size, -1)
        for field, first in first_unknowns.items():
            field.part(unknowns)[used[field]] = first[used[field], None] + np.arange(field.width)
        return unknowns

    def _find_ghosts(self, needed: Index) -> None:
        own = np.arange(self.start, self.start + self.coupled)
        self.global_numbers = np.r_[own, np.setdiff1d(needed, own)].astype(PETSc.IntType)
        self._first_point = len(self.global_numbers)
        ghosts = self.global_numbers[self.coupled :]
        self._work = PETSc.Vec().createGhost(ghosts, (self.coupled, None), comm=self.comm)

    def _places(self, numbers: Index) -> Index:
        """Where the unknowns of these numbers are in a vector with ghosts."""
        order = np.argsort(self.global_numbers)
        return order[np.searchsorted(self.global_numbers, numbers, sorter=order)]

    def _selection(self, unknown_of_row: Index) -> sparse.csr_array:
        """The matrix that gives each row of a nodal vector the value of its unknown."""
        coupled_rows, width = np.flatnonzero(unknown_of_row >= 0), self._first_point + len(self.point_rows)
        rows = np.r_[coupled_rows, self.point_rows]
        columns = np.r_[self._places(unknown_of_row[coupled_rows]), self._first_point : width]
        places = rows.astype(np.int32), columns.astype(np.int32)  # every product inherits this type
        return sparse.csr_array((np.ones(len(rows)), places), shape=(len(unknown_of_row), width))

    def _stiffness(self, fields: Fields) -> Array:
        """A typical one for each owned unknown. A mode is a strain of the whole body."""
        stiffness = self._nodal.T @ fields.stiffness_estimate()
        stiffness[self.modes] = fields.volumes @ fields.by_cell(lambda material: material.youngs_modulus)
        return self.summed(stiffness)

    @property
    def mode_shapes(self) -> Array:
        return self._motions.mode_shapes

    def amplitudes(self, with_ghosts: Array) -> Array:
        return with_ghosts[self.modes] * self.scale[self.modes]

    def expanded(self, with_ghosts: Array) -> Array:
        """The nodal vector of some unknowns, with the modes in their present shapes."""
        return self.expansion @ with_ghosts + self.amplitudes(with_ghosts) @ self.mode_shapes

    def reduced(self, forces: Array) -> Array:
        """This rank's share of the forces on the unknowns and their ghosts, from its share of a nodal vector."""
        reduced = self.reduction @ forces
        reduced[self.modes] = self.scale[self.modes] * (self.mode_shapes @ forces)
        return reduced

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

    def unknowns_of(self, rows: Mask) -> Mask:
        """Which of this rank's unknowns belong to the marked rows of a nodal vector."""
        return self.gathered(rows.astype(float)) > 0

    def from_nodal(self, nodal: Array, amplitudes: Array) -> Array:
        """The unknowns that expand to a nodal vector whose modes have the given amplitudes."""
        result = np.zeros(len(self.scale))
        result[self.modes] = amplitudes / self.scale[self.modes]
        values = self.gathered(self._unrotated(nodal - self.expanded(result)))
        shares = self.gathered(np.ones(len(nodal)))
        values /= np.maximum(shares, 1) * self.own_scale
        values[: self.coupled] += result[: self.coupled]
        return values

    def _unrotated(self, nodal: Array) -> Array:
        return nodal if self._rotation is None else self._rotation.T @ nodal

    def to_own_nodes(self) -> sparse.csr_array:
        """What gives the unknowns of the nodal fields, from a nodal vector's values at the nodes that hold them."""
        count, size = len(self._own_rows), self.expansion.shape[0]
        taking = sparse.csr_array((1 / self.own_scale[:count], self._own_rows, np.arange(count + 1)), (count, size))
        return taking if self._rotation is None else sparse.csr_array(taking @ self._rotation.T)

    def norm(self, owned: Array) -> float:
        return float(np.sqrt(parallel.total(self.comm, owned @ owned)))

    def destroy(self) -> None:
        self._work.destroy()
