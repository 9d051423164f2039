"""A run's error from its mesh, by the indicator of each step; and the warning if that is large."""

from math import log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.indicator import Indicator
from sgp_dolfinx.discretisation.sampling import sampling_errors
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.mesh.checks import position
from sgp_dolfinx.mesh.names import label

# The end of a warning that only suspects the mesh. A tolerance that is met settles the doubt.
UNCHECKED = "; check with --verify, or use --tolerance"
WARN_ABOVE = 0.011
# The true error over each term of η, fitted to the problems of benchmarks/accuracy.py.
ELASTIC_WEIGHT = 2.4  # of the stresses' term. It covers locking, whose false strain is elastic too
FLOWING_WEIGHT = 1.2  # the same, where a pointwise εp takes up the strain
GRADIENT_WEIGHT = 0.5
JUMP_WEIGHT = 10.0  # of the gradients' term, at full roughness in the two layers beside a wall: εp jumps there
SMOOTHING_EXPONENT = 0.1  # hardening or viscosity turn that jump into a steep layer; this halves the weight
UNLOADED = 0.5  # a step at less than this share of the highest stress so far is judged as if at that share
RESTING = 0.1  # likewise for a step's straining, which all but vanishes while a load is held
NO_STRESS = 1e-7  # of the yield stress; below it, as in a rigid motion, there is only round-off


def _wall_cells(system: System) -> NDArray[np.int32]:
    """This rank's cells on a wall, or where plastic regions of different strength meet."""
    fields, mesh = system.fields, system.fields.mesh
    materials = [fields.regions[name] for name in mesh.region_names]
    kinds: dict[str, int] = {}
    labels = np.array([kinds.setdefault(repr(m), len(kinds)) if isinstance(m, Plastic) else -1 for m in materials])
    meeting = labels[mesh.region_of[mesh.contacts[:, [0, 2]]]]
    borders = mesh.contacts[(meeting.min(axis=1) >= 0) & (meeting[:, 0] != meeting[:, 1])].reshape(-1, 2)
    return mesh.local(np.concatenate([borders, *map(mesh.sides, system.constraints.walls)]))[:, 0]


def _smoothing_exponent(material: Plastic) -> float:
    """That of a viscous law, plus that of hardening at the large E^p of a thin layer."""
    try:
        low, high = (float(material.flow_stress(strain * material.yield_strain)) for strain in (100, 1000))
        hardening = max(0.0, log10(high / low))
    except (ArithmeticError, TypeError, ValueError):  # the user's law does not reach so far
        hardening = 0.0
    return hardening + getattr(material.flow, "rate_sensitivity", 0.0)


class MeshError:
    """`total` is the largest relative error of any step, and `by_cell` each cell's own largest share.

    The columns of `by_cell` are the share, the part of it that comes from gradients, and its part by direction.
    """

    def __init__(self, system: System) -> None:
        self._system, self._indicator = system, Indicator(system)
        fields = system.fields
        self._jump_weights = JUMP_WEIGHT * self._indicator.around(_wall_cells(system))
        self._jump_weights /= 1 + fields.by_cell(_smoothing_exponent, 0.0) / SMOOTHING_EXPONENT
        self._least_stress = NO_STRESS * min(m.yield_stress for m in fields.regions.values() if isinstance(m, Plastic))
        self._of_parameters = sampling_errors(fields)
        self.by_cell = np.zeros((len(fields.volumes), 2 + fields.mesh.dim))
        self.total = self._highest_stress = self._most_straining = 0.0

    def observe(self) -> None:
        """Take in a converged step, before it is committed."""
        step = self._indicator.step_errors()
        if not step.straining:
            return
        stress = abs(step.work) / step.straining
        self._highest_stress = max(self._highest_stress, stress)
        self._most_straining = max(self._most_straining, step.straining)
        work = max(step.straining, RESTING * self._most_straining)
        work *= max(stress, UNLOADED * self._highest_stress, self._least_stress)
        of_stress = (ELASTIC_WEIGHT + (FLOWING_WEIGHT - ELASTIC_WEIGHT) * step.local_flow) * step.of_stress / work
        of_gradients = (GRADIENT_WEIGHT + self._jump_weights * step.roughness) * step.of_gradients / work
        shares = of_stress + of_gradients + self._of_parameters
        directions = (step.by_direction + 1e-300) / (step.by_direction + 1e-300).sum(axis=1, keepdims=True)
        by_direction = (of_stress + of_gradients)[:, None] * directions
        by_direction += self._of_parameters[:, None] / directions.shape[1]
        worse = shares > self.by_cell[:, 0]
        self.by_cell[worse] = np.column_stack([shares, of_gradients, by_direction])[worse]
        self.total = max(self.total, float(parallel.total(self._system.comm, shares.sum())))

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps beside `by_cell`."""
        return {"total": self.total, "highest_stress": self._highest_stress, "most_straining": self._most_straining}

    def restore(self, state: dict[str, Any]) -> None:
        self.total, self._highest_stress = state["total"], state["highest_stress"]
        self._most_straining = state.get("most_straining", 0.0)

    def by_direction(self) -> Array | None:
        """The shares by (cell, reference direction), in the order of the mesh's arrays; on rank 0 only."""
        parts = self._system.comm.gather((self._system.fields.mesh.cell_numbers, self.by_cell[:, 2:]))
        if parts is None:
            return None
        numbers, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
        return shares[np.argsort(numbers)]

    def warnings(self) -> list[str]:
        if self.total <= WARN_ABOVE:
            return []
        return [
            f"the mesh is too coarse: the loads may be off by about {100 * self.total:.2g} %. The error is largest "
            f"{self._place_and_remedy()}; or let --tolerance (tolerance= in Python) refine the mesh"
        ]

    def _place_and_remedy(self) -> str:
        comm, mesh, shares = self._system.comm, self._system.fields.mesh, self.by_cell[:, 0]
        # Of cells that are equally bad but for round-off, take the same one on any number of ranks.
        worst = shares >= 0.999 * max(comm.allgather(shares.max(initial=0)))
        number = parallel.joined(comm, mesh.cell_numbers[worst]).min()
        cell = int(mesh.local_cells(number))
        near = {
            label(wall): self._indicator.around(mesh.local(mesh.sides(wall))[:, 0])
            for wall in self._system.constraints.walls
        }
        words = self._describe(cell, [wall for wall in near if near[wall][cell]]) if cell >= 0 else ""
        return next(filter(None, comm.allgather(words)))

    def _describe(self, cell: int, walls: list[str]) -> str:
        fields, mesh, u = self._system.fields, self._system.fields.mesh, self._system.fields.displacement
        nodes = u.points[u.space.dofmap.list[cell]]
        region = mesh.region_names[fields.region_of[cell]]
        place, size = f"at {position(nodes)} in '{region}'", np.ptp(nodes, axis=0).max()
        has_gradient = any(part.probe.names("gradient") for part in fields.parts if region in part.regions)
        if has_gradient and self._jump_weights[cell] and self.by_cell[cell, 1] > self.by_cell[cell, 0] / 2:
            wall = f"'{walls[0]}'" if walls else "another region"
            return f"{place}, where plastic strain changes sharply beside {wall}. Make the first layers thinner"
        if has_gradient and 0 < (length := getattr(fields.regions[region], "length_scale", 0.0)) < size:
            return f"{place}, in cells of size {size:.2g}, above ℓ = {length:.2g}. Refine there"
        return f"{place}, in cells of size {size:.2g}. Refine there"
