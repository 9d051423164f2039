"""What supports, loads and ties come down to, in terms of nodes."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.constraints.components import ALL, Patch, measures, projections
from sgp_dolfinx.discretisation.constraints.motions import Motion
from sgp_dolfinx.discretisation.spaces.fields import Field, Fields
from sgp_dolfinx.discretisation.spaces.parts import Part
from sgp_dolfinx.discretisation.terms.initial_values import has_initial_values
from sgp_dolfinx.discretisation.terms.loads import Load
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.inspection.time_dependence import changes_with_time
from sgp_dolfinx.kinematics import TURNING
from sgp_dolfinx.mesh.names import Names, label
from sgp_dolfinx.parameters import Parameters

Path = tuple[float, ...] | None  # a load's own factors, which replace the problem's

# Facets that meet at a node hold different components there. A direction counts as held if it has this share of their
# mean. So a bend of more than about 30° is a corner, and a lesser one belongs to a smooth surface.
CORNER = 0.06


@dataclass(frozen=True, eq=False)
class Restraint:
    """From the time `start` on, the projected increments of some nodes follow the load factor times `values`.

    The nodes go by their `numbers` among all ranks, and every rank knows them all. With a `boundary`, it is reported.
    """

    field: Field
    numbers: Index
    points: Array
    projectors: Array  # by (node, component, component)
    values: Array  # by (node, component)
    name: str
    boundary: Names | None = None
    path: Path = None
    start: float = 0.0


@dataclass(frozen=True)
class Jump:
    """The displacements of the nodes on `opposite` exceed those of their twins, `shift` behind on `boundary`.

    `value` is that excess at a load factor of one. Along the `free` axes it is an unknown. `pairs` has the numbers of
    each node on `boundary` and of its twin.
    """

    boundary: Names
    opposite: Names
    pairs: Index
    shift: Array
    value: Array
    free: list[int]
    path: Path


def range_of(sums: Array, least: float) -> tuple[Array, Array, Array]:
    """Of symmetric matrices, without the eigenvalues below `least`: projectors, inverses, and the largest left out."""
    sizes, directions = np.linalg.eigh(sums)
    kept = sizes > least
    weights = kept, kept / np.maximum(sizes, least)
    projectors, inverses = ((directions * each[:, None]) @ directions.mT for each in weights)
    return np.round(projectors, 14), inverses, np.where(kept, 0, np.abs(sizes)).max(axis=1, initial=0)


@dataclass
class Constraints:
    """The conditions add to this. Once the body has built it, nothing changes it."""

    fields: Fields
    restraints: list[Restraint] = field(default_factory=list)
    paths: list[Path] = field(default_factory=lambda: [None])  # by load; the first is the problem's load factor
    loads: list[Load] = field(default_factory=list)  # those that are forces
    motions: list[Motion] = field(default_factory=list)
    ties: dict[Field, list[Index]] = field(default_factory=dict)  # pairs of node numbers
    jumps: list[Jump] = field(default_factory=list)
    seams: dict[str, tuple[Index, Index]] = field(default_factory=dict)  # periodic sides, and each one's twin
    reported: dict[Names, None] = field(default_factory=dict)  # the boundaries with a support or a load, in order
    walls: list[Names] = field(default_factory=list)  # where a plastic field is held, or meets a moment traction
    mirrors: list[tuple[str, int, Index]] = field(default_factory=list)  # a boundary's name, its normal axis, its sides
    eigenstrain_loads: dict[Part, int] = field(default_factory=dict)  # the number of each one's load

    def new_load(self, path: Path) -> int:
        """Returns its number among the load factors."""
        self.paths.append(path)
        return len(self.paths) - 1

    @property
    def has_initial_values(self) -> bool:
        return any(has_initial_values(material) for part in self.fields.parts for material in part.materials.members)

    @property
    def has_inner_loads(self) -> bool:
        """Eigenstrains, initial values, or laws that change with time."""
        timed = any(changes_with_time(part.probe) for part in self.fields.parts)
        return timed or self.has_initial_values or bool(self.eigenstrain_loads)

    @property
    def starts(self) -> list[float]:
        return sorted({0.0, *(restraint.start for restraint in self.restraints)})

    def restrain(
        self, target: Field, nodes: NDArray[np.integer], projectors: Array, values: Array | None, name: str, **rest: Any
    ) -> None:
        """At this rank's nodes, which may repeat. `projectors` is one matrix, or one for each node."""
        comm, width = self.fields.comm, target.width
        values = np.zeros((len(nodes), width)) if values is None else values
        numbers, points, values = (
            parallel.joined(comm, a) for a in (target.numbers[nodes], target.points[nodes], values)
        )
        numbers, first, node_of, counts = np.unique(numbers, True, True, True)
        if projectors.ndim == 2:
            projectors, values = np.broadcast_to(projectors, (len(numbers), width, width)), values[first]
        else:
            sums = np.zeros((len(numbers), width, width + 1))
            np.add.at(sums, node_of, np.concatenate([parallel.joined(comm, projectors), values[..., None]], axis=2))
            means = sums / counts[:, None, None]
            projectors, inverses, _ = range_of(means[..., :-1], CORNER)
            values = (inverses @ means[..., -1:])[..., 0]
        if projectors.any():
            self.restraints.append(Restraint(target, numbers, points[first], projectors, values, name, **rest))
            if rest.get("boundary") is not None:
                self.reported[rest["boundary"]] = None

    def hold(self, patch: Patch, components: Any, values: Array | None, name: str, **rest: Any) -> None:
        """`values` go by the patch's nodes."""
        axes = self.fields.kinematics.tensor_axes
        found = parallel.on_all(
            self.fields.comm, lambda: projections(patch.field, measures(patch, components, axes), values)
        )
        self.restrain(patch.field, patch.nodes, *found, name, **rest)

    def hold_at_wall(self, boundary: Names, start: float = 0.0) -> None:
        """Hold the plastic fields on a boundary, each as far as its theory says."""
        fields, sides = self.fields, self.fields.mesh.sides(boundary)
        beside = [part for part in fields.parts if part.is_plastic and len(fields.sides_of(part, sides))]
        if not beside:
            raise InputError(f"'{label(boundary)}' touches no plastic region")
        self.walls.append(boundary)
        for part in beside:
            held = part.materials.members[0].theory.held_at_walls
            if unknown := [name for name in held if name not in part.probe.kinds]:
                raise InputError(f"`held_at_walls` names '{unknown[0]}', which is no field of the theory")
            for target in fields.of_part[part]:
                if not target.pointwise:
                    patch = Patch.of(fields.mesh, target, fields.sides_of(part, sides))
                    self.hold(patch, held.get(target.name, ALL), None, label(boundary), start=start)

    def hold_axis(self) -> None:
        """On an axis of symmetry, only what a rotation about it leaves unchanged is free: u_z, say, or εp_zz."""
        for target in self.fields.nodal:
            turned = target.kind.turned(TURNING).reshape(target.width, -1)
            projector = range_of((turned @ turned.T)[None], 1e-9)[0][0]
            nodes = np.unique(target.space.dofmap.list[target.cells])
            on_axis = nodes[self.fields.is_on_axis(target.points[nodes])]
            self.restrain(target, on_axis, projector, None, "the axis")


class Condition(Parameters):
    """A support, a load or a tie."""

    @abstractmethod
    def apply(self, constraints: Constraints) -> None: ...
