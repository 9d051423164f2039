"""What a run on a user's mesh records: the loads and displacements of its boundaries."""

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.conditions import surface_forces
from sgp_dolfinx.discretisation.compilation import Parameter, compile_form
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.runs.report import MainResult, Report, Row
from sgp_dolfinx.solver.stepping import Stepper
from sgp_dolfinx.theory import root

_WORKS = "force works"  # in a row but not in the curve: each force times its displacements, at a factor of one
MINOR_LOAD = 0.01  # a load that does less than this share of the largest work is judged as if it did that much


class BoundaryReport(Report):
    """Forces and mean displacements on the boundaries that carry loads, and the mean plastic strain."""

    def set_up(self, stepper: Stepper) -> None:
        super().set_up(stepper)
        fields, loads = self.system.fields, self.system.constraints.loads
        comm, u, dim = fields.comm, fields.displacement, fields.mesh.dim
        self._areas = {}  # each node's share of a boundary's area
        for boundary in dict.fromkeys(load.boundary for load in loads if load.boundary):
            area = u.part(surface_forces(fields, boundary, Parameter(fields.mesh.dolfinx_mesh, np.ones(dim))))[:, 0]
            if size := parallel.total(comm, area.sum()):  # the axis has none
                self._areas[boundary] = area / size
        self._plastic_strains = []
        for term in map(self.system.regions.__getitem__, fields.plastic):
            strain = term.form.state.old.plastic_strain
            integrand = root(2 / 3 * ufl.inner(strain, strain)) * fields.kinematics.weight(fields.x)
            self._plastic_strains.append(compile_form(comm, integrand * term.measure))
        self._volume = parallel.total(comm, sum(fields.volumes[f[0].cells].sum() for f in fields.plastic.values()))

    def curve(self) -> Columns:
        return {name: values for name, values in super().curve().items() if name != _WORKS}

    def main_result(self) -> MainResult:
        """At the end of each leg: the conjugate force of each imposed displacement, and the reverse for each force."""
        curve = self.curve()
        works = [curve[name] for name in curve if name.endswith("_conjugate_force")]
        # The rows of a format-1 checkpoint lack the work of forces.
        lacking = np.zeros(len(self.rows[-1][_WORKS]))
        works += list(np.transpose([row.get(_WORKS, lacking) for row in self.rows]))
        peaks = np.abs(works).max(axis=1)
        scales = np.maximum(peaks, MINOR_LOAD * peaks.max()) + 1e-300
        ends = np.array([self.at_corners(work) for work in works])
        return MainResult("the loads", ends.ravel(), np.repeat(scales, ends.shape[1]))

    def measure(self) -> Row:
        system, fields = self.system, self.system.fields
        u, values = fields.displacement, system.old_values()
        loads = list(zip(system.constraints.loads, system.factors, strict=True))
        reactions = system.forces - sum(factor * load.force for load, factor in loads if load.force is not None)
        row: Row = {}
        for boundary, area in self._areas.items():
            force, conjugate = np.zeros(fields.mesh.dim), 0.0
            for load, factor in loads:
                if load.boundary == boundary and load.force is not None:
                    force += factor * u.part(load.force).sum(axis=0)
                elif load.boundary == boundary and load.displacement is not None and load.rows is not None:
                    force += u.part(reactions * load.rows).sum(axis=0)
                    conjugate += float(reactions @ load.displacement)
            for name, vector in (("displacement", area @ u.part(values)), ("force", force)):
                row |= {f"{boundary}_{name}_{axis}": v for axis, v in zip(fields.kinematics.axes, vector, strict=True)}
            row[f"{boundary}_conjugate_force"] = conjugate
        row["mean_plastic_strain"] = sum(map(fem.assemble_scalar, self._plastic_strains)) / self._volume
        row = dict(zip(row, parallel.total(fields.comm, list(row.values())).tolist(), strict=True))
        works = [load.force @ values for load, _ in loads if load.force is not None]
        return row | {_WORKS: parallel.total(fields.comm, works).tolist()}
