"""The reaction of each support and periodic pair, where they share nodes.

A node has one reaction. Each support first takes what the stress beside it says that it carries there, which is all of
it under a uniform stress. They share the rest in proportion to their areas. So the parts add up to the whole.
"""

import numpy as np
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.constraints.components import Patch
from sgp_dolfinx.discretisation.constraints.constraints import Restraint, range_of
from sgp_dolfinx.discretisation.constraints.supports import SAME_DIRECTION
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms.loads import nodal_forces
from sgp_dolfinx.discretisation.terms.weak_form import WeakForm
from sgp_dolfinx.mesh.names import Names
from sgp_dolfinx.mesh.topology import shape_values

PIN_WEIGHT = 1e-11  # of a point or an axis, over the body's cross-section
NO_AREA = 1e-12  # of a boundary's largest nodal share


def area_shares(system: System, boundary: Names) -> Array:
    """This rank's part of each node's share of a boundary's area; or of its pins, if it has only those."""
    fields, u, found = system.fields, system.fields.displacement, system.fields.mesh.boundary(boundary)
    if len(found.sides):
        return u.part(nodal_forces(fields, u, fields.mesh.local(found.sides), np.ones_like))[:, 0]
    is_pinned = u.marked(Patch.of(fields.mesh, u, found.sides, found.pins).nodes)
    return is_pinned / u.shared(np.ones(len(is_pinned)))


class _Tractions:
    """What the stress says that a boundary carries, at the nodes of some `numbers`. This rank has those `nodes`."""

    def __init__(self, system: System, boundary: Names, shares: Array, numbers: Index) -> None:
        self._system, mesh, u = system, system.fields.mesh, system.fields.displacement
        sides = mesh.local(mesh.boundary(boundary).sides)
        sides = sides[np.isin(u.numbers[u.facet_nodes(sides)], numbers).any(axis=1)]
        self._patch = Patch(mesh, u, sides, sides[:0])
        self._normals = self._patch.normals()
        at_sites = shape_values(system.fields.linear_element, mesh.reference_cell.sites)
        self._from_points = (at_sites @ system.fields.to_corners)[u.facet_closures[sides[:, 1]].ravel()]
        self.nodes = np.flatnonzero(np.isin(u.numbers, numbers))
        counts = u.shared(np.bincount(self._patch.nodes, minlength=len(shares)).astype(float))
        self._stresses = {term: term.stress_kernel(WeakForm.nominal_stress) for term in system.bulk}
        self._areas = (shares / np.maximum(counts, 1))[self.nodes, None]

    def forces(self) -> Array:
        """This rank's share, by (node, component)."""
        u, cells = self._system.fields.displacement, self._patch.cells
        stresses = np.zeros((*self._from_points.shape, 3, 3))
        for term, nominal_stress in self._stresses.items():
            is_own = term.part.member_of[term.fields.region_of[cells]] >= 0
            stresses[is_own] = nominal_stress(cells[is_own])
        tractions = np.zeros((len(u.numbers), u.width))
        np.add.at(
            tractions,
            self._patch.nodes,
            np.einsum("kp,kpij,kj->ki", self._from_points, stresses, self._normals)[:, : u.width],
        )
        return self._areas * u.shared(tractions)[self.nodes]


class _Estimate(_Tractions):
    """The part of that which one boundary's restraints hold, at the nodes that others hold too."""

    def __init__(self, system: System, restraints: list[Restraint], shares: Array, contested: Index) -> None:
        super().__init__(system, restraints[0].boundary or "", shares, contested)
        u = system.fields.displacement
        sums = np.zeros((len(self.nodes), u.width, u.width + 1))
        for restraint in restraints:
            is_own = np.isin(u.numbers[self.nodes], restraint.numbers)
            rows = np.searchsorted(restraint.numbers, u.numbers[self.nodes[is_own]])
            sums[is_own] += np.concatenate([restraint.projectors[rows], restraint.values[rows, :, None]], axis=2)
        self._held, inverses, _ = range_of(sums[..., :-1], SAME_DIRECTION)
        self.values = (inverses @ sums[..., -1:])[..., 0]  # the prescribed displacements, at a factor of one

    def forces(self) -> Array:
        return np.einsum("nij,nj->ni", self._held, super().forces())


class PeriodicForces:
    """The force on the `opposite` boundary of each periodic pair.

    It is the work of the reactions on that pair's jump alone. Where ties form a loop, no displacement has just one
    jump; there each tie's force, as the stress gives it, makes up for what the nearest displacement lacks.
    Where supports hold tied nodes, their `weights` share the reactions out.
    """

    def __init__(self, system: System, weights: dict[Restraint, Array]) -> None:
        offsets, u = system.supports.offsets, system.fields.displacement
        self._directions = [
            sparse.csr_array(np.array([system.supports.of_jump(number, axis, weights) for axis in range(u.width)]))
            for number in range(len(offsets.jumps))
        ]
        self._in_loops: list[tuple[_Tractions, Array]] = []
        for number, jump in enumerate(offsets.jumps):
            ties = np.flatnonzero((offsets.jump_of == number) & offsets.misfits.any(axis=1))
            if len(ties):
                numbers, first = np.unique(offsets.pairs[ties, 1], return_index=True)
                tractions = _Tractions(system, jump.opposite, area_shares(system, jump.opposite), numbers)
                rows = ties[first[np.searchsorted(numbers, u.numbers[tractions.nodes])]]
                self._in_loops.append((tractions, offsets.misfits[rows]))

    def by_jump(self, reactions: Array) -> Array:
        """This rank's share, by (jump, axis), from the nodal reactions less the supports' estimates."""
        forces = np.array([directions @ reactions for directions in self._directions])
        for tractions, misfits in self._in_loops:
            forces += misfits.T @ tractions.forces()
        return forces


class Reactions:
    """`shares` are the `area_shares` of the reported boundaries."""

    def __init__(self, system: System, shares: dict[Names, Array]) -> None:
        self._system, self._shares, u = system, shares, system.fields.displacement
        restraints, self._cross_section = (
            system.constraints.restraints,
            parallel.total(system.comm, system.fields.volumes.sum()) / system.fields.mesh.size,
        )
        weights = {restraint: self._weights(restraint) for restraint in restraints}
        lifted, self._periodic_forces = system.supports.lifting(weights), PeriodicForces(system, weights)
        self.has_contested_nodes = False
        self._directions: dict[Names, sparse.csr_array] = {}  # the rows are the axes, and then the prescribed values
        self._estimates: dict[Names, _Estimate] = {}
        for boundary in shares:
            own = [restraint for restraint in restraints if restraint.boundary == boundary]
            on_u = [restraint for restraint in own if restraint.field is u]
            along_axes = [lifted({r: r.projectors[:, k] for r in on_u}) for k in range(u.width)]
            self._directions[boundary] = sparse.csr_array(np.array([*along_axes, lifted({r: r.values for r in own})]))
            contested = self._contested(on_u)
            self.has_contested_nodes |= len(contested) > 0
            if len(shared := np.union1d(contested, self._tied(on_u))):
                self._estimates[boundary] = _Estimate(system, on_u, shares[boundary], shared)

    def _tied(self, own: list[Restraint]) -> Index:
        """The numbers of these restraints' nodes that a periodic pair pulls on too."""
        numbers = np.concatenate([np.empty(0, dtype=np.int64), *(restraint.numbers for restraint in own)])
        return np.intersect1d(numbers, self._system.supports.offsets.pairs)

    def _contested(self, own: list[Restraint]) -> Index:
        """The numbers of the nodes at which another boundary holds what these restraints hold, there or at a twin."""
        u, found = self._system.fields.displacement, [np.empty(0, dtype=np.int64)]
        leaders = self._system.supports.ties[u].leaders
        for other in self._system.constraints.restraints:
            for restraint in own if other.field is u and other not in own else ():
                _, rows, other_rows = np.intersect1d(
                    leaders(restraint.numbers), leaders(other.numbers), return_indices=True
                )
                overlap = np.abs(restraint.projectors[rows] @ other.projectors[other_rows]).max(axis=(1, 2), initial=0)
                found.append(
                    restraint.numbers[
                        np.isin(leaders(restraint.numbers), leaders(restraint.numbers[rows[overlap > 1e-9]]))
                    ]
                )
        return np.unique(np.concatenate(found))

    def _weights(self, restraint: Restraint) -> Array:
        fields, weights = self._system.fields, np.full(len(restraint.numbers), PIN_WEIGHT)
        if (
            restraint.field is fields.displacement
            and restraint.boundary
            and len(fields.mesh.boundary(restraint.boundary).sides)
        ):
            own = np.isin(restraint.field.numbers, restraint.numbers)
            rows = np.searchsorted(restraint.numbers, restraint.field.numbers[own])
            areas = np.bincount(rows, self._shares[restraint.boundary][own], len(weights))
            areas = np.abs(parallel.total(fields.comm, areas))
            # A triangle's corners have no share. Its round-off would outweigh the last digits of the pins' weight.
            weights += np.where(areas > NO_AREA * areas.max(initial=0), areas, 0) / self._cross_section
        return weights

    def shared_out(self, reactions: Array) -> tuple[dict[Names, Array], Array]:
        """This rank's shares of the nodal reactions: by boundary, and the periodic forces by (jump, axis).

        A boundary has the force along each axis, and then the conjugate force.
        """
        estimated, rest = {boundary: each.forces() for boundary, each in self._estimates.items()}, reactions.copy()
        for boundary, forces in estimated.items():
            self._system.fields.displacement.part(rest)[self._estimates[boundary].nodes] -= forces
        found = {boundary: directions @ rest for boundary, directions in self._directions.items()}
        for boundary, forces in estimated.items():
            found[boundary] += np.r_[forces.sum(axis=0), np.sum(forces * self._estimates[boundary].values)]
        return found, self._periodic_forces.by_jump(rest)
