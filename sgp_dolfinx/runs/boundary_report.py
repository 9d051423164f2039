"""What a run on a user's mesh records: the loads and displacements of its boundaries."""

import numpy as np
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.components import Patch
from sgp_dolfinx.discretisation.constraints import Jump, Restraint
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.forces import nodal_forces
from sgp_dolfinx.discretisation.smoothing import effective
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.mesh.names import Names, label
from sgp_dolfinx.runs.report import MainResult, Report, Row
from sgp_dolfinx.solver.stepping import Stepper

_WORKS = "force works"  # in a row but not in the curve: each force times its displacements, at a factor of one
MINOR_LOAD = 0.01  # a load that does less than this share of the largest work is judged as if it did that much
PIN_WEIGHT = 1e-11  # of a point or an axis, against a surface, in sharing out the reaction of a node


def _shares(system: System, boundary: Names) -> Array:
    """This rank's part of each node's share of a boundary's area; or of its pins, if it has only those."""
    fields, u, found = system.fields, system.fields.displacement, system.fields.mesh.boundary(boundary)
    if len(found.sides):
        return u.part(nodal_forces(fields, u, fields.mesh.local(found.sides), np.ones_like))[:, 0]
    is_pinned = u.marked(Patch.of(fields.mesh, u, found.sides, found.pins).nodes)
    return is_pinned / u.shared(np.ones(len(is_pinned)))


def _weights(system: System, restraint: Restraint, shares: dict[Names, Array], typical_area: float) -> Array:
    """A node's reaction goes to its supports in proportion to their areas there, which is exact for even tractions."""
    u, weights = system.fields.displacement, np.full(len(restraint.numbers), PIN_WEIGHT)
    if restraint.field is u and restraint.boundary and len(system.fields.mesh.boundary(restraint.boundary).sides):
        own = np.isin(u.numbers, restraint.numbers)
        areas = np.bincount(
            np.searchsorted(restraint.numbers, u.numbers[own]), shares[restraint.boundary][own], len(weights)
        )
        weights += np.abs(parallel.total(system.comm, areas)) / typical_area
    return weights


class BoundaryReport(Report):
    """Each column of the curve is a dot product: with the nodal values, or with the reactions and the loads."""

    def set_up(self, stepper: Stepper) -> None:
        super().set_up(stepper)
        system, constraints = self.system, self.system.constraints
        self.of_model += system.fields.mesh.warnings()
        shares = {boundary: _shares(system, boundary) for boundary in constraints.reported}
        typical_area = float(parallel.total(system.comm, system.fields.volumes.sum())) / system.fields.mesh.size
        self._lifted = system.supports.lifting(
            {r: _weights(system, r, shares, typical_area) for r in constraints.restraints}
        )
        self._columns: dict[str, tuple[str, sparse.csr_array]] = {}  # what each is a product with, and its vector
        self._applied: dict[str, Array] = {}  # by column: what each load adds at a factor of one
        for boundary, share in shares.items():
            if area := parallel.total(system.comm, share.sum()):  # the axis has none
                self._add_boundary(boundary, share / area)
        for jump in constraints.jumps:
            self._add_jump(jump)

    def _add(self, name: str, factor: str, vector: Array) -> None:
        self._columns[name] = factor, sparse.csr_array(vector[None])

    def _along(self, axis: int, by_node: Array) -> Array:
        vector = np.zeros(self.system.fields.size)
        self.system.fields.displacement.part(vector)[:, axis] = by_node
        return vector

    def _add_boundary(self, boundary: Names, share: Array) -> None:
        fields, constraints, name = self.system.fields, self.system.constraints, label(boundary)
        u, own = fields.displacement, [r for r in constraints.restraints if r.boundary == boundary]
        for k, axis in enumerate(fields.kinematics.axes):
            self._add(f"{name}_displacement_{axis}", "values", self._along(k, share))
        for k, axis in enumerate(fields.kinematics.axes):
            self._add(
                f"{name}_force_{axis}", "reactions", self._lifted({r: r.projectors[:, k] for r in own if r.field is u})
            )
            resultants = [
                u.part(load.force)[:, k].sum() if load.boundary == boundary and load.force is not None else 0.0
                for load in constraints.loads
            ]
            self._applied[f"{name}_force_{axis}"] = np.array(resultants)
        self._add(f"{name}_conjugate_force", "reactions", self._lifted({r: r.values for r in own}))

    def _add_jump(self, jump: Jump) -> None:
        """The force is that which the periodic neighbour exerts on the opposite boundary."""
        system, name = self.system, label(jump.opposite)
        shares = [
            share / parallel.total(system.comm, share.sum())
            for share in (_shares(system, b) for b in (jump.boundary, jump.opposite))
        ]
        directions = [system.supports.of_jump(jump, direction) for direction in np.eye(system.fields.mesh.dim)]
        for k, axis in enumerate(system.fields.kinematics.axes):
            self._add(f"{name}_jump_{axis}", "values", self._along(k, shares[1] - shares[0]))
        for axis, direction in zip(system.fields.kinematics.axes, directions, strict=True):
            self._add(f"{name}_periodic_force_{axis}", "reactions", direction)
        self._add(f"{name}_periodic_conjugate_force", "reactions", jump.value @ directions)

    def curve(self) -> Columns:
        return {name: values for name, values in super().curve().items() if name != _WORKS}

    def main_result(self) -> MainResult:
        """At the end of each leg: the conjugate force of each imposed displacement, and the reverse for each force."""
        curve = self.curve()
        works = [curve[name] for name in curve if name.endswith("_conjugate_force")]
        # The rows of a format-1 checkpoint lack the work of forces.
        lacking = np.zeros(len(self.rows[-1][_WORKS]))
        works += list(np.transpose([row.get(_WORKS, lacking) for row in self.rows]))
        name = "the loads"
        if not np.any(works):  # as under an eigenstrain alone
            name, works = "the mean plastic strain", [curve["mean_plastic_strain"]]
        peaks = np.abs(works).max(axis=1)
        scales = np.maximum(peaks, MINOR_LOAD * peaks.max()) + 1e-300
        ends = np.array([self.at_corners(work) for work in works])
        return MainResult(name, ends.ravel(), np.repeat(scales, ends.shape[1]))

    def _mean_plastic_strain(self) -> float:
        sums = np.zeros(2)
        for term in self.system.bulk:
            if term.plastic:
                volumes = term.fields.point_volumes[term.cells]
                sums += np.sum(volumes * effective(term.plastic_strain_values(), 2 / 3)), volumes.sum()
        strain, volume = parallel.total(self.system.comm, sums)
        return float(strain / volume)

    def measure(self) -> Row:
        system = self.system
        forces = [
            (factor, load.force)
            for load, factor in zip(system.constraints.loads, system.factors, strict=True)
            if load.force is not None
        ]
        factors = {
            "values": system.old_values(),
            "reactions": system.forces - sum(factor * force for factor, force in forces),
        }
        row = {name: (vector @ factors[factor])[0] for name, (factor, vector) in self._columns.items()}
        for name, resultants in self._applied.items():
            row[name] += resultants @ system.factors
        row = dict(zip(row, parallel.total(system.comm, list(row.values())).tolist(), strict=True))
        works = parallel.total(system.comm, [force @ factors["values"] for _, force in forces]).tolist()
        return row | {"mean_plastic_strain": self._mean_plastic_strain(), _WORKS: works}
