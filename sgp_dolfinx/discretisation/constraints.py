"""What supports, loads and ties come down to, in terms of nodes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.fields import Array, Field, Fields
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.parameters import Parameters

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Load:
    """Nodal displacements and forces, and forces on the modes, at a load factor of one.

    `path` replaces the problem's load factors. Forces are this rank's share, not yet summed.
    """

    path: tuple[float, ...] | None
    displacement: Array | None = None
    force: Array | None = None
    mode_forces: Sequence[float] = ()
    boundary: str | None = None
    rows: Mask | None = None  # where the displacement is prescribed
    repeated: Array | float = 0.0  # the part of it that earlier loads prescribe too


@dataclass
class Constraints:
    """Conditions add to this. A mode is a displacement field whose amplitude is one more unknown."""

    fields: Fields
    holds: dict[float, Mask] = field(default_factory=dict)  # from each time on, rows with no unknown
    loads: list[Load] = field(default_factory=list)
    modes: list[Array] = field(default_factory=list)
    ties: list[tuple[Field, Field, NDArray[np.int64]]] = field(default_factory=list)  # pairs of node numbers
    walls: list[str] = field(default_factory=list)  # the boundaries where εp is held, or meets a moment traction

    def nodes(self, target: Field, boundary: str, region: str | None = None) -> Mask:
        """Which nodes of a field lie on a boundary, or on the part of it that touches a region."""
        mesh = self.fields.mesh
        return target.marked(target.facet_nodes(mesh.local(mesh.sides(boundary, region))))

    def hold(self, target: Field, nodes: Mask, components: Sequence[int], start: float = 0.0) -> None:
        mask = self.holds.setdefault(start, np.zeros(self.fields.size, dtype=bool))
        target.part(mask)[np.ix_(nodes, components)] = True

    def hold_plastic_strain(self, boundary: str, start: float = 0.0) -> None:
        """Hold all of εp on a boundary, and a theory's own fields with it."""
        if not any(len(self.fields.mesh.sides(boundary, region)) for region in self.fields.plastic):
            raise InputError(f"'{boundary}' touches no plastic region")
        self.walls.append(boundary)
        for region in self.fields.plastic:
            for target in self.fields.continuous(region):
                self.hold(target, self.nodes(target, boundary, region), range(target.width), start)

    def hold_axis(self) -> None:
        """On an axis of symmetry, u_r = 0, εp_rr = εp_φφ and εp_rz = 0."""
        targets = [(self.fields.displacement, [0])] + [(f, [1, 2]) for f in self.fields.continuous_plastic_strains()]
        for target, components in targets:
            self.hold(target, target.points[:, 0] < 1e-9 * self.fields.mesh.size, components)

    def prescribe(self, load: Load) -> None:
        """Add prescribed displacements. Where boundaries meet, they must agree, and count once."""
        assert load.rows is not None and load.displacement is not None
        values, comm = load.displacement.copy(), self.fields.comm
        slack = 1e-9 * max(comm.allgather(np.abs(values).max(initial=0)))
        for other in self.loads:
            if other.rows is not None and other.displacement is not None:
                both = load.rows & other.rows
                mine, theirs = load.displacement[both], other.displacement[both]
                gap = np.abs(mine - theirs) if load.path == other.path else np.abs(mine) + np.abs(theirs)
                if parallel.anywhere(comm, np.any(gap > slack + 1e-9 * np.abs(theirs))):
                    raise InputError(
                        f"'{other.boundary}' and '{load.boundary}' prescribe different displacements at the same node"
                    )
                values[both] = 0
        self.holds[0.0] = self.holds.get(0.0, False) | load.rows
        self.loads.append(replace(load, repeated=load.displacement - values))

    def tie(self, first: Field, second: Field, sides: Sequence[NDArray[np.int64]], shift: Array | float = 0.0) -> None:
        """Make `first` on `sides[0]` equal to `second` on `sides[1]`, which lie `shift` away."""
        from scipy.spatial import KDTree

        mesh, found = self.fields.mesh, []
        for target, its_sides in zip((first, second), sides, strict=True):
            nodes = np.unique(target.facet_nodes(mesh.local(its_sides)))
            found.append([parallel.joined(mesh.comm, data[nodes]) for data in (target.points, target.numbers)])
        (points, numbers), (other_points, other_numbers) = found
        distance, nearest = KDTree(other_points).query(points + shift)
        if np.any(distance > 1e-7 * mesh.size):
            raise InputError("the nodes of two faces that are to be tied do not match")
        self.ties.append((first, second, np.column_stack([numbers, other_numbers[nearest]])))

    def join_regions(self, interfaces: Sequence[str]) -> None:
        """Make like fields continuous where two plastic regions meet with no interface between them."""
        mesh, plastic = self.fields.mesh, self.fields.plastic
        cut = [mesh.sides(name) @ (8, 1) for name in interfaces]
        meeting = mesh.region_of[mesh.contacts[:, [0, 2]]]
        for both in np.unique(meeting, axis=0):
            (a, b), pairs = (mesh.region_names[k] for k in both), mesh.contacts[np.all(meeting == both, axis=1)]
            if a in plastic and b in plastic:
                pairs = pairs[~np.isin(pairs[:, :2] @ (8, 1), np.concatenate([[], *cut]))]
                for first in self.fields.continuous(a):
                    for second in self.fields.continuous(b):
                        if first.name == second.name and len(pairs):
                            self.tie(first, second, (pairs[:, :2], pairs[:, 2:]))

    def check_support(self) -> None:
        u = self.fields.displacement
        held = u.part(self.holds.get(0.0, np.zeros(self.fields.size, dtype=bool)))
        mesh = self.fields.mesh
        motions = self.fields.kinematics.rigid_motions((u.points - mesh.bounds.mean(axis=0)) / mesh.size)
        if any(first is u for first, _, _ in self.ties):
            motions = motions[: mesh.dim]  # periodic faces stop rotation
        resisted = np.linalg.eigvalsh(parallel.total(mesh.comm, motions[:, held] @ motions[:, held].T))
        if resisted[0] <= 1e-13 * resisted[-1]:
            raise InputError("the body is free to move as a rigid body; add a support or a symmetry plane")


class Condition(Parameters):
    """A support, a load or a tie."""

    @abstractmethod
    def apply(self, constraints: Constraints) -> None: ...
