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
from sgp_dolfinx.errors import ConvergenceError, InputError
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.studies.fit_intervals import half_widths
from sgp_dolfinx.studies.fit_search import Optimum, least_squares
from sgp_dolfinx.studies.fit_specimen import FittedCurve, Specimen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALPHA, _LENGTH, _PRODUCT = "interface.alpha0", "matrix.length_scale", "alpha0_length"
Intervals = dict[str, tuple[float, float] | None]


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
        from sgp_dolfinx.studies.fit_plot import plot_fit  # Matplotlib is slow to load

        return plot_fit(self.curves, self.residuals, self.values)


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
        test.check_units()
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
