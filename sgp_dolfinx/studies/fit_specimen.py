"""One specimen of a fit: its measured curve, and the cell that is solved to match it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.reader import read_case
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.run_warnings import warnings_of
from sgp_dolfinx.measurements.curve import mismatch_warnings, refuse_other_units, usable_curve
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.measurements.readings import read_readings
from sgp_dolfinx.studies.fit_intervals import misfit_warnings
from sgp_dolfinx.studies.run import run


@dataclass(frozen=True)
class FittedCurve:
    """Each row of the data as true `strain` and `stress`, whether it was `used`, and the fitted cell's curve."""

    name: str
    strain: list[float]
    stress: list[float]
    used: list[bool]
    model_strain: list[float]
    model_stress: list[float]


def _in_uniaxial_tension(case: Any) -> Case:
    case = read_case(case) if isinstance(case, str | Path) else case
    if (
        not isinstance(case, Case)
        or case.loading.kind != "uniaxial"
        or case.loading.durations
        or case.loading.path != (1,)
    ):
        raise InputError("curves are fitted with unit cells in monotonic uniaxial tension")
    return case


class Specimen:
    """`strain` and `stress` hold the rows of the `curve` that are used."""

    def __init__(self, case: Any, data: Any, vary: list[str]) -> None:
        case = _in_uniaxial_tension(case)
        wanted = data if isinstance(data, Measurement) else Measurement(data=data)
        self.curve = curve = usable_curve(read_readings(wanted), wanted)
        self.strain, self.stress = curve.strain[curve.used], curve.stress[curve.used]
        changes: dict[str, Any] = {
            "loading.strain": float(self.strain.max()),
            "numerics.step_tolerance": min(0.002, case.numerics.step_tolerance),
        }
        if case.cell.spacing_ratio and "matrix.length_scale" in vary:
            # The specimen's particles keep their size when ℓ varies.
            changes |= {
                "cell.spacing_ratio": None,
                "cell.particle_radius": case.cell.radius(case.matrix.length_scale),
            }
        self.case = case.changed(changes)
        self._solved: dict[tuple[float, ...], Result] = {}

    def check_units(self) -> None:
        refuse_other_units(self.curve, self.case.matrix.youngs_modulus, self.case.matrix.yield_stress)

    def residuals(self, values: dict[str, float], comm: MPI.Intracomm) -> Array:
        result = run(self.case.changed(values), comm=comm)
        self._solved[tuple(values.values())] = Result(result.curve, result.summary)  # the fields are large
        return self._residuals(result)

    def _residuals(self, result: Result) -> Array:
        return self.stress - np.interp(self.strain, result.curve["E_zz"], result.curve["Sigma_zz"])

    def warnings(self, values: dict[str, float]) -> list[str]:
        """About the data, the fit and the run, at `values` that have been solved."""
        result = self._solved[tuple(values.values())]
        modulus = result.curve["Sigma_zz"][1] / result.curve["E_zz"][1]  # of the cell, with its particles
        warnings = [
            *mismatch_warnings(self.curve, modulus, self.case.matrix.yield_stress),
            *self.curve.warnings,
            *misfit_warnings(self.strain, self.stress, self._residuals(result)),
            # A fit does not need the cell's σp.
            *(f"the fitted cell: {w.text}" for w in warnings_of(result.summary) if w.code != "no_yield_stress"),
        ]
        return [f"{self.curve.name}: {warning}" for warning in warnings]

    def fitted(self, values: dict[str, float]) -> FittedCurve:
        model, curve = self._solved[tuple(values.values())].curve, self.curve
        columns = curve.strain, curve.stress, curve.used, model["E_zz"], model["Sigma_zz"]
        return FittedCurve(curve.name, *(column.tolist() for column in columns))
