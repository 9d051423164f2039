"""What a run on a user's mesh records: the loads and displacements of its boundaries."""

import numpy as np
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.constraints.constraints import Jump
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.mesh.names import Names, label
from sgp_dolfinx.postprocessing.reactions import Reactions, area_shares
from sgp_dolfinx.postprocessing.recovery import effective
from sgp_dolfinx.runs.report import MainResult, Report, Row
from sgp_dolfinx.stepping.stepper import Stepper

_WORKS = "force works"  # in a row but not in the curve: each force times its displacements, at a factor of one
MINOR_LOAD = 0.01  # a load that does less than this share of the largest work is judged as if it did that much


class BoundaryReport(Report):
    """Forces and mean displacements on the boundaries that carry loads, and the mean plastic strain."""

    def set_up(self, stepper: Stepper, calls_user: bool) -> None:
        super().set_up(stepper, calls_user)
        system = self.system
        shares = {boundary: area_shares(system, boundary) for boundary in system.constraints.reported}
        self._reactions = Reactions(system, shares)
        areas = {boundary: parallel.total(system.comm, share.sum()) for boundary, share in shares.items()}
        # The axis has no area, and no columns.
        self._means = {b: sparse.csr_array(share[None] / areas[b]) for b, share in shares.items() if areas[b]}
        self._jumps = [(jump, self._across(jump)) for jump in system.constraints.jumps]

    def _across(self, jump: Jump) -> sparse.csr_array:
        """What gives the mean jump from displacements by node."""
        system = self.system
        near, far = (area_shares(system, boundary) for boundary in (jump.boundary, jump.opposite))
        mean = far / parallel.total(system.comm, far.sum()) - near / parallel.total(system.comm, near.sum())
        return sparse.csr_array(mean[None])

    def doubts_of_format_1(self) -> list[str]:
        doubts = super().doubts_of_format_1()
        if self._reactions.has_contested_nodes:
            doubts.append("which counts a node that two supports hold in the forces of both")
        return doubts

    def curve(self) -> Columns:
        return {name: values for name, values in super().curve().items() if name != _WORKS}

    def main_result(self) -> MainResult:
        """The conjugate force of each imposed displacement, and the reverse for each force."""
        curve = self.curve()
        works = [curve[name] for name in curve if name.endswith("_conjugate_force") and name not in self.recorder.row]
        # The rows of a format-1 checkpoint lack the work of forces.
        lacking = np.zeros(len(self.rows[-1][_WORKS]))
        works += list(np.transpose([row.get(_WORKS, lacking) for row in self.rows]))
        name = "the loads"
        if not np.any(works):  # as under an eigenstrain alone
            name, works = "the mean plastic strain", [curve["mean_plastic_strain"]]
        peaks = np.abs(works).max(axis=1)
        scales = np.maximum(peaks, MINOR_LOAD * peaks.max()) + 1e-300
        return self._judged(name, np.array(works), scales)

    def _mean_plastic_strain(self) -> float:
        sums = np.zeros(2)
        for term in self.system.bulk:
            if term.plastic:
                volumes = term.fields.point_volumes[term.cells]
                sums += np.sum(volumes * effective(term.plastic_strain_values(), 2 / 3)), volumes.sum()
        strain, volume = parallel.total(self.system.comm, sums)
        return float(strain / volume)

    def _along_axes(self, name: str, vector: Array) -> Row:
        return {f"{name}_{axis}": value for axis, value in zip(self.system.fields.kinematics.axes, vector, strict=True)}

    def _applied(self, boundary: Names) -> Array:
        system, u = self.system, self.system.fields.displacement
        total = np.zeros(u.width)
        for load in system.loads:
            if load.boundary == boundary:
                total += system.state.factors[load.number] * u.part(load.force).sum(axis=0)
        return total

    def measure(self) -> Row:
        system, values = self.system, self.system.state.values
        reactions, periodic_forces = self._reactions.shared_out(system.state.forces)
        displacements = system.fields.displacement.part(values)
        row: Row = {}
        for boundary, mean in self._means.items():
            row |= self._along_axes(f"{label(boundary)}_displacement", (mean @ displacements)[0])
            row |= self._along_axes(f"{label(boundary)}_force", reactions[boundary][:-1] + self._applied(boundary))
            row[f"{label(boundary)}_conjugate_force"] = reactions[boundary][-1]
        for (jump, mean), force in zip(self._jumps, periodic_forces, strict=True):
            name = f"{label(jump.opposite)}_periodic"
            row |= self._along_axes(f"{name}_jump", (mean @ displacements)[0]) | self._along_axes(
                f"{name}_force", force
            )
            row[f"{name}_conjugate_force"] = force @ jump.value
        row = dict(zip(row, parallel.total(system.comm, list(row.values())).tolist(), strict=True))
        works = parallel.total(system.comm, [load.force @ values for load in system.loads]).tolist()
        return row | {"mean_plastic_strain": self._mean_plastic_strain(), _WORKS: works}
