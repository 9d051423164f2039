"""Periodic boundaries: their nodes are tied in pairs, which share their unknowns but for the offsets of the jumps."""

from collections.abc import Iterator, Mapping

from mpi4py import MPI

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.discretisation.constraints.constraints import Constraints, Jump, Path
from sgp_dolfinx.discretisation.spaces.corner_nodes import keys_of
from sgp_dolfinx.discretisation.spaces.fields import Field
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.groups import BORDERS
from sgp_dolfinx.mesh.names import Names, label, listed
from sgp_dolfinx.mesh.topology import number_connected
from sgp_dolfinx.theory import Interface

MISMATCH = 1e-6  # of the mesh's size; files hold as few as seven digits

CONTRADICTION = 1e-4  # of the largest jump; a lesser misfit comes from the digits that were typed


class NotPeriodicError(InputError):
    """The nodes of two boundaries do not match."""


def _on_all_ranks(mesh: Mesh, field: Field, sides: Index) -> tuple[Index, Array]:
    """The numbers and the places of the field's nodes, by (side, node)."""
    nodes, own = field.facet_nodes(mesh.local(sides)), np.flatnonzero(mesh.local_cells(sides[:, 0]) >= 0)
    order = np.argsort(parallel.joined(mesh.comm, own))
    return parallel.joined(mesh.comm, field.numbers[nodes])[order], parallel.joined(mesh.comm, field.points[nodes])[
        order
    ]


def _either_is_among(sides: Index, twins: Index, others: Index) -> Mask:
    return np.isin(keys_of(sides), keys_of(others)) | np.isin(keys_of(twins), keys_of(others))


def tie_opposite(constraints: Constraints, boundary: Names, opposite: Names) -> tuple[Index, Array]:
    """Returns the pairs of the displacement's nodes, and the shift that leads to `opposite`.

    Plastic fields are tied where they would be continuous if the two boundaries were one.
    """
    from scipy.spatial import KDTree

    fields, mesh = constraints.fields, constraints.fields.mesh
    mismatch = NotPeriodicError(
        f"'{label(opposite)}' is not a shifted copy of '{label(boundary)}', node for node; "
        "mesh the two as periodic (gmsh: Periodic Curve or Periodic Surface)"
    )
    sides, opposite_sides = mesh.sides(boundary), mesh.sides(opposite)
    if not (mesh.is_outer(boundary) and mesh.is_outer(opposite)) or len(sides) != len(opposite_sides):
        raise mismatch
    centres, opposite_centres = (
        _on_all_ranks(mesh, fields.displacement, s)[1].mean(axis=1) for s in (sides, opposite_sides)
    )
    shift = opposite_centres.mean(axis=0) - centres.mean(axis=0)
    if np.linalg.norm(shift) < MISMATCH * mesh.size:
        raise mismatch
    opposite_sides = opposite_sides[KDTree(opposite_centres).query(centres + shift)[1]]
    constraints.seams[f"'{label(boundary)}' and '{label(opposite)}'"] = sides, opposite_sides

    is_cut = _either_is_among(sides, opposite_sides, fields.cut_sides)
    for field in fields.nodal:
        joined = np.ones(len(sides), dtype=bool)
        if field.labels is not None:
            labels, opposite_labels = (field.labels[mesh.region_of[s[:, 0]]] for s in (sides, opposite_sides))
            joined = (labels == opposite_labels) & (labels >= 0) & ~is_cut
        (numbers, points), (twins, twin_points) = (
            _on_all_ranks(mesh, field, s[joined]) for s in (sides, opposite_sides)
        )
        distances = np.linalg.norm(points[:, :, None] + shift - twin_points[:, None], axis=3)
        if np.any(distances.min(axis=2) > MISMATCH * mesh.size):
            raise mismatch
        twins = np.take_along_axis(twins, distances.argmin(axis=2), axis=1)
        constraints.ties.setdefault(field, []).append(np.column_stack([numbers.ravel(), twins.ravel()]))
    return np.unique(constraints.ties[fields.displacement][-1], axis=0), shift


def check_seams(constraints: Constraints, interfaces: Mapping[Names, Interface]) -> None:
    """An interface law does not know that two periodic boundaries are one. Refuse where that would matter."""
    fields, mesh = constraints.fields, constraints.fields.mesh
    is_plastic = np.array([isinstance(fields.regions[name], Plastic) for name in mesh.region_names])
    remedy = "Cut the period so that no border between regions lies along its edge"
    for seam, (sides, twins) in constraints.seams.items():
        own, other = (mesh.region_of[each[:, 0]] for each in (sides, twins))
        is_border = (own != other) & (is_plastic[own] | is_plastic[other])
        is_missed = is_border & ~_either_is_among(sides, twins, fields.cut_sides)
        for boundary, law in interfaces.items():
            if BORDERS in listed(boundary) and is_missed.any():
                raise InputError(
                    f"two regions meet across the periodic boundaries {seam}, which '{BORDERS}' leaves out. "
                    f"{remedy}, or name those facets in `interfaces` too, on each plastic side"
                )
            is_on_seam = _either_is_among(sides, twins, mesh.sides(boundary))
            if law.two_sided and np.any(is_on_seam & is_plastic[own] & is_plastic[other]):
                raise InputError(
                    f"the two-sided law on '{label(boundary)}' cannot see across the periodic boundaries {seam}. "
                    + remedy
                )


def _leaders(pairs: Index, count: int) -> Index:
    """For each of `count` items, the first of those that a chain of `pairs` links it to."""
    if not count:  # most problems have no ties, and need not load SciPy's graphs
        return np.empty(0, dtype=np.int64)
    groups = number_connected(count, *pairs.T)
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

    def followers(self) -> Mask:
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


class Offsets:
    """The displacements, beside their shared unknowns, that give tied nodes their `jumps`.

    Where several periodic pairs meet, the ties form loops, and the jumps around a loop must add up to zero. Row t of
    `misfits` is what the offsets leave unmet at tie t, for a unit of each jump: all zero, but in loops that bind them.
    Tie t joins the nodes `pairs[t]`, for the jump `jump_of[t]`.
    """

    def __init__(self, jumps: list[Jump], ties: Ties, dim: int) -> None:
        self.jumps, self._dim = jumps, dim
        self.pairs = np.vstack([np.empty((0, 2), dtype=np.int64), *(jump.pairs for jump in jumps)])
        self.jump_of = np.repeat(np.arange(len(jumps)), [len(jump.pairs) for jump in jumps])
        self._numbers, ends = np.unique(self.pairs, return_inverse=True)
        # In a box, each node takes the jumps of the faces that it lies on. Elsewhere, that is the first guess.
        self._offsets = np.zeros((len(self._numbers), len(jumps)))
        self._offsets[ends[:, 1], self.jump_of] = 1
        self.misfits = np.eye(len(jumps))[self.jump_of] - (self._offsets[ends[:, 1]] - self._offsets[ends[:, 0]])
        groups = ties.leaders(self.pairs[:, 0])
        for group in np.unique(groups[self.misfits.any(axis=1)]):
            self._fit(np.flatnonzero(groups == group), ends)
        self.misfits[np.abs(self.misfits) < 1e-9] = 0
        self._loops = np.unique(self.misfits[self.misfits.any(axis=1)], axis=0)

    def _fit(self, ties: Index, ends: Index) -> None:
        """By least squares, over one group of tied nodes."""
        nodes, places = np.unique(ends[ties], return_inverse=True)
        differences = np.eye(len(nodes))[places[:, 1]] - np.eye(len(nodes))[places[:, 0]]
        correction = np.linalg.lstsq(differences, self.misfits[ties], rcond=1e-9)[0]
        self._offsets[nodes] += correction
        self.misfits[ties] -= differences @ correction

    def at(self, values: Array, numbers: Index) -> Array:
        """By (node, axis), for `values` by (jump, axis)."""
        offsets, is_tied = np.zeros((len(numbers), self._dim)), np.isin(numbers, self._numbers)
        offsets[is_tied] = self._offsets[np.searchsorted(self._numbers, numbers[is_tied])] @ values
        return offsets

    def _following(self, axis: int) -> list[int]:
        """The free jumps that the loops fix, once the others are known."""
        found: list[int] = []
        free = [number for number, jump in enumerate(self.jumps) if axis in jump.free]
        for number in reversed(free):
            if np.linalg.matrix_rank(self._loops[:, [*found, number]], 1e-6) > len(found):
                found.append(number)
        return found

    def _closed(self, values: Array) -> Array:
        """`values` by (jump, axis), with those of the free jumps that follow from them."""
        values = values.copy()
        for axis in range(self._dim):
            if following := self._following(axis):
                gaps = self._loops @ values[:, axis]
                values[following, axis] -= np.linalg.lstsq(self._loops[:, following], gaps)[0]
        return values

    def prescribed(self, path: Path) -> Array:
        """By (jump, axis), for the load of that `path` at a factor of one."""
        values = self._closed(np.reshape([jump.value * (jump.path == path) for jump in self.jumps], (-1, self._dim)))
        gaps, largest = np.abs(self._loops @ values).max(axis=1), np.abs(values).max(initial=0)
        if gaps.max(initial=0) > CONTRADICTION * largest:
            in_loop = [jump for jump, share in zip(self.jumps, self._loops[gaps.argmax()], strict=True) if share]
            names = " and ".join(f"'{label(jump.opposite)}'" for jump in in_loop)
            raise InputError(
                f"the periodic jumps to {names} contradict each other: they do not add up to zero around a node where "
                "their boundaries meet. Give them one `path`, and each the same displacement gradient times its shift, "
                'to five digits; or leave one "free"'
            )
        for column in values.T:  # spread a lesser misfit over the jumps, or it would strain the cells at that node
            is_given = np.abs(column) > CONTRADICTION * largest
            column[is_given] -= np.linalg.lstsq(self._loops[:, is_given], self._loops @ column, rcond=1e-9)[0]
        return values

    def free_modes(self) -> Iterator[tuple[Jump, Array]]:
        """For each independent unknown: its jump, and the values by (jump, axis) at a strain of one."""
        for number, jump in enumerate(self.jumps):
            for axis in jump.free:
                if number not in self._following(axis):
                    values = np.zeros((len(self.jumps), self._dim))
                    values[number, axis] = np.linalg.norm(jump.shift)
                    yield jump, self._closed(values)
