"""Parameters of the finite-element cell, fitted to measured stress–strain curves."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from tqdm import tqdm

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.reader import read_case
from sgp_dolfinx.errors import ConvergenceError, InputError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.run_warnings import warnings_of
from sgp_dolfinx.measurements.curve import mismatch_warnings, refuse_other_units, usable_curve
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.measurements.readings import read_readings
from sgp_dolfinx.studies.least_squares import Optimum, half_widths, least_squares, misfit_warnings
from sgp_dolfinx.studies.run import run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALPHA, _LENGTH, _PRODUCT = "interface.alpha0", "matrix.length_scale", "alpha0_length"
_MARGIN = 2.0  # rows that were left out are shown up to this many times the fitted strain
Intervals = dict[str, tuple[float, float] | None]


@dataclass(frozen=True)
class FittedCurve:
    """Each row of the data as true `strain` and `stress`, whether it was `used`, and the fitted cell's curve."""

    name: str
    strain: list[float]
    stress: list[float]
    used: list[bool]
    model_strain: list[float]
    model_stress: list[float]


@dataclass(frozen=True)
class CurveFit:
    """`values` and 95 % intervals by key; an interval is None where the data do not fix the value.

    When both α0 and ℓ vary, their product is there too, as `alpha0_length`. `curves` and `residuals` are by specimen,
    the latter for the rows that were used. `notes` say what was assumed about the data, and what was left out.
    """

    values: dict[str, float]
    confidence_intervals: Intervals
    residuals: list[list[float]]
    rms_residual: float
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    curves: list[FittedCurve] = field(default_factory=list)

    def plot(self) -> "Figure":
        """The data against the fitted curves, above the residuals."""
        from sgp_dolfinx.plotting import as_label, new_figure  # Matplotlib is slow to load

        figure = new_figure(6.4, 5.6)
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        reach = _MARGIN * max(curve.model_strain[-1] for curve in self.curves)
        height = _MARGIN * max(max(curve.model_stress) for curve in self.curves)
        left_out = []
        for number, (curve, residual) in enumerate(zip(self.curves, self.residuals, strict=True)):
            points, used = np.column_stack([curve.strain, curve.stress]), np.array(curve.used)
            style = {"color": f"C{number}", "markersize": 6 if used.sum() < 200 else 2}
            above.plot(*points[used].T, ".", label=as_label(curve.name[-50:]), **style)
            label = None if number else "fitted cell"
            above.plot(curve.model_strain, curve.model_stress, "k", lw=1, zorder=3, label=label)
            below.plot(points[used, 0], residual, ".", **style)
            in_view = (points[:, 0] > -reach / 4) & (points[:, 0] < reach) & (np.abs(points[:, 1]) < height)
            left_out.append(points[~used & in_view])
        if len(shown := np.concatenate(left_out)):
            above.plot(*shown.T, "x", color="0.65", markersize=3, zorder=1, label="left out")
        title = ", ".join(f"{key} = {value:.4g}" for key, value in self.values.items())
        above.set_title(title, fontsize="medium", wrap=True)
        above.set(ylabel="true stress")
        above.legend(loc="lower right")
        below.axhline(0, color="k", lw=0.8)
        below.set(xlabel="true strain", ylabel="data − fit")
        below.locator_params(axis="x", nbins=6)
        for axes in (above, below):
            axes.grid(alpha=0.3)
        return figure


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
    """A measured `curve`, and the cell that is solved to match it. `strain` and `stress` hold the rows in use."""

    def __init__(self, case: Any, data: Any, vary: list[str]) -> None:
        case = _in_uniaxial_tension(case)
        wanted = data if isinstance(data, Measurement) else Measurement(data=data)
        self.curve = curve = usable_curve(read_readings(wanted), wanted)
        self.strain, self.stress = curve.points()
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


def _start(case: Case, key: str) -> float:
    value: Any = case
    for name in key.split("."):
        value = getattr(value, name, None)
    if not isinstance(value, float):
        raise InputError(f"cannot vary '{key}': the case has no such number")
    if value <= 0:
        raise InputError(f"cannot vary '{key}' from {value:g}: give it a positive first guess in the case")
    return value


def _search(tests: list[Specimen], vary: list[str], peak: float, progress: bool, comm: MPI.Intracomm) -> Optimum:
    """The residuals are relative to the `peak` stress."""
    start = np.array([_start(tests[0].case, key) for key in vary])
    style = "fitting: {n} trials in {elapsed}{postfix}"
    bar = tqdm(bar_format=style, file=sys.stderr, disable=not progress or comm.rank > 0)

    def residuals(trial: Array) -> Array:
        values = dict(zip(vary, trial.tolist(), strict=True))
        found = np.concatenate([test.residuals(values, comm) for test in tests])
        bar.set_postfix(values | {"rms_residual": np.sqrt(np.mean(found**2))}, refresh=False)
        bar.update()
        return found / peak

    def residuals_if_valid(trial: Array) -> Array | None:
        try:
            return residuals(trial)
        except (InputError, ConvergenceError):
            return None

    with bar:
        return least_squares(residuals_if_valid, start, residuals(start))


def _estimates(vary: list[str], found: Optimum) -> tuple[dict[str, float], Intervals]:
    values = dict(zip(vary, found.values.tolist(), strict=True))
    weights = dict(zip(vary, np.eye(len(vary)), strict=True))
    if _ALPHA in vary and _LENGTH in vary:
        values[_PRODUCT], weights[_PRODUCT] = values[_ALPHA] * values[_LENGTH], weights[_ALPHA] + weights[_LENGTH]
    halves = half_widths(found.jacobian, found.residuals, np.array(list(weights.values())))
    return values, {
        key: None if half is None else (float(value / np.exp(half)), float(value * np.exp(half)))
        for (key, value), half in zip(values.items(), halves, strict=True)
    }


def _unfixed(intervals: Intervals) -> list[str]:
    unknown, warnings = [key for key, interval in intervals.items() if interval is None], []
    if intervals.get(_PRODUCT) and {_ALPHA, _LENGTH} <= set(unknown):
        warnings.append("the data fix only the product α0ℓ (alpha0_length), not α0 and ℓ apart")
        unknown = [key for key in unknown if key not in (_ALPHA, _LENGTH)]
    if unknown:
        warnings.append(f"the data do not fix {', '.join(unknown)}")
    return warnings


def fit_curves(
    specimens: Sequence[tuple[Case | str | Path, Measurement | Mapping[str, Any] | str | Path]],
    vary: Sequence[str],
    *,
    progress: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> CurveFit:
    """Fit the dotted keys in `vary`, shared by all (case, curve) pairs, starting from the first case's values.

    A curve is a file or columns by name, with the total axial strain and the stress in its case's unit; or else a
    `Measurement`, which says how to get those.
    """
    vary = list(dict.fromkeys(vary))
    tests = parallel.on_all(comm, lambda: [Specimen(case, data, vary) for case, data in specimens])
    sizes = [len(test.strain) for test in tests]
    if not vary or sum(sizes) <= len(vary):
        notes = "".join(f"; {test.curve.name}: {note}" for test in tests for note in test.curve.notes if "left" in note)
        raise InputError(f"a fit needs at least one key to vary, and more measured points than keys{notes}")
    for test in tests:
        refuse_other_units(test.curve, test.case.matrix.youngs_modulus, test.case.matrix.yield_stress)
    peak = max(test.stress.max() for test in tests)
    found = _search(tests, vary, peak, progress, comm)
    best = dict(zip(vary, found.values.tolist(), strict=True))
    values, intervals = _estimates(vary, found)
    warnings = [warning for test in tests for warning in test.warnings(best)]
    if found.failure:
        warnings.append(f"the fit did not converge: {found.failure}")
    return CurveFit(
        values,
        intervals,
        residuals=[part.tolist() for part in np.split(peak * found.residuals, np.cumsum(sizes)[:-1])],
        rms_residual=float(peak * np.sqrt(np.mean(found.residuals**2))),
        warnings=warnings + _unfixed(intervals),
        notes=[f"{test.curve.name}: {note}" for test in tests for note in test.curve.notes],
        curves=[test.fitted(best) for test in tests],
    )
