"""What a run records at each step, and says at its end."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.conditions import surface_forces
from sgp_dolfinx.files.results import Columns, Result
from sgp_dolfinx.numerics import LoadPath, Numerics
from sgp_dolfinx.solver.body import Body
from sgp_dolfinx.solver.compilation import Parameter, compile_form
from sgp_dolfinx.solver.stepping import Guide, Stepper
from sgp_dolfinx.theory import root

Row = dict[str, Any]


class Report(Guide, ABC):
    """A body, its load path, and the `rows` recorded so far."""

    def __init__(self, body: Body, path: LoadPath, numerics: Numerics, unit_time: float = 1.0) -> None:
        self.body, self.path, self.numerics = body, path, numerics
        self.corners = path.corner_times(unit_time)
        self.rows: list[Row] = []

    def start(self, stepper: Stepper) -> None:
        """Called once, on the virgin body."""
        self.stepper, self.system = stepper, stepper.system

    @abstractmethod
    def measure(self) -> Row:
        """The row of the committed state."""

    def record(self) -> None:
        time = self.stepper.time
        factor = float(np.interp(time, self.corners, [0, *self.path.path]))
        self.rows.append(self.measure() | {"time": time, "load_factor": factor})

    def progress(self) -> float:
        """From 0 to 1. The run ends early if this reaches 1."""
        return self.stepper.time / self.corners[-1]

    def curve(self) -> Columns:
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}

    def result(self) -> Result:
        """The curve so far, and this report's part of the summary."""
        return Result(self.curve(), {"warnings": []})


class BoundaryReport(Report):
    """Forces and mean displacements on the boundaries that carry loads, and the mean plastic strain."""

    def start(self, stepper: Stepper) -> None:
        super().start(stepper)
        fields, loads = self.system.fields, self.system.constraints.loads
        comm, u, dim = fields.comm, fields.displacement, fields.mesh.dim
        self._areas = {}  # each node's share of a boundary's area
        for boundary in dict.fromkeys(load.boundary for load in loads if load.boundary):
            area = u.part(surface_forces(fields, boundary, Parameter(fields.mesh.dolfinx_mesh, np.ones(dim))))[:, 0]
            if size := parallel.total(comm, area.sum()):  # the axis has none
                self._areas[boundary] = area / size
        self._plastic_strains = []
        for term in map(self.system.regions.__getitem__, fields.plastic):
            strain = term.state.old.plastic_strain
            integrand = root(2 / 3 * ufl.inner(strain, strain)) * fields.kinematics.weight(fields.x)
            self._plastic_strains.append(compile_form(comm, integrand * term.measure))
        self._volume = parallel.total(comm, sum(fields.volumes[f[0].cells].sum() for f in fields.plastic.values()))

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
        return dict(zip(row, parallel.total(fields.comm, list(row.values())).tolist(), strict=True))
