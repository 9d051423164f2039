"""Parameters of the finite-element cell, fitted to measured stress–strain curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from sgp_dolfinx import parallel
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.reader import read_case
from sgp_dolfinx.errors import ConvergenceError, InputError
from sgp_dolfinx.files.tables import Column, as_table
from sgp_dolfinx.studies.run import run

_ALPHA, _LENGTH = "interface.alpha0", "matrix.length_scale"
_DIFFERENCE = 0.01  # in a parameter's logarithm: well above the noise of adaptive steps and meshes
_RESOLUTION = 1e-3  # of the peak stress: a smaller effect is lost in discretisation error


@dataclass(frozen=True)
class CurveFit:
    """`values` and 95 % intervals by key; an interval is None where the data do not fix the value.

    When both α0 and ℓ vary, their product is there too, as `alpha0_length`. `residuals` are by specimen.
    """

    values: dict[str, float]
    confidence_intervals: dict[str, tuple[float, float] | None]
    residuals: list[list[float]]
    rms_residual: float
    warnings: list[str]


class _Specimen:
    def __init__(self, case: Any, data: Any) -> None:
        case = read_case(case) if isinstance(case, str | Path) else case
        if (
            not isinstance(case, Case)
            or case.loading.kind != "uniaxial"
            or case.loading.durations
            or case.loading.path != (1,)
        ):
            raise InputError("curves are fitted with unit cells in monotonic uniaxial tension")
        table = as_table(data, [Column("strain", kind="ratio"), Column("stress")])
        self.strain, self.stress = table.columns["strain"], table.columns["stress"]
        table.require(
            "strain",
            (self.strain >= 0) & (self.strain <= 1),
            "must lie between 0 and 1 (for per cent, put (%) in the header)",
        )
        changes: dict[str, Any] = {
            "loading.strain": float(self.strain.max()),
            "numerics.step_tolerance": min(0.002, case.numerics.step_tolerance),
        }
        if case.cell.spacing_ratio:
            # The specimen's particles keep their size when ℓ varies.
            changes |= {
                "cell.spacing_ratio": None,
                "cell.particle_radius": case.cell.radius(case.matrix.length_scale),
            }
        self.case = case.changed(changes)

    def residuals(self, values: dict[str, float], comm: MPI.Intracomm) -> np.ndarray:
        curve = run(self.case.changed(values), comm=comm).curve
        return self.stress - np.interp(self.strain, curve["E_zz"], curve["Sigma_zz"])


def _start(case: Case, key: str) -> float:
    value: Any = case
    for name in key.split("."):
        value = getattr(value, name, None)
    if not isinstance(value, float):
        raise InputError(f"cannot vary '{key}': the case has no such number")
    if value <= 0:
        raise InputError(f"cannot vary '{key}' from {value:g}: give it a positive first guess in the case")
    return value


def fit_curves(
    specimens: Sequence[tuple[Case | str | Path, Mapping[str, Any] | str | Path]],
    vary: Sequence[str],
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> CurveFit:
    """Fit the dotted keys in `vary`, shared by all (case, curve) pairs, starting from the first case's values.

    A curve has the columns `strain` (total, axial) and `stress`, the latter in its case's unit.
    """
    vary = list(dict.fromkeys(vary))
    tests = parallel.on_all(comm, lambda: [_Specimen(*pair) for pair in specimens])
    sizes = [len(test.strain) for test in tests]
    if not vary or sum(sizes) <= len(vary):
        raise InputError("a fit needs at least one key to vary, and more measured points than keys")
    start = np.array([_start(tests[0].case, key) for key in vary])
    peak = max(np.abs(test.stress).max() for test in tests)

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        values = dict(zip(vary, (start * np.exp(logarithms)).tolist(), strict=True))
        try:
            return np.concatenate([test.residuals(values, comm) for test in tests]) / peak
        except (InputError, ConvergenceError):
            if not logarithms.any():
                raise
            return np.full(sum(sizes), np.inf)  # SciPy then takes a shorter step

    def jacobian(x: np.ndarray) -> np.ndarray:
        columns = np.transpose([residuals(x + step) - residuals(x - step) for step in _DIFFERENCE * np.eye(len(x))])
        if not np.isfinite(columns).all():
            raise InputError(
                f"the fit reached the edge of the valid range, at {dict(zip(vary, start * np.exp(x), strict=True))}"
            )
        # Leave out combinations that change nothing, or the fit would follow noise along them.
        left, sizes, right = np.linalg.svd(columns / (2 * _DIFFERENCE), full_matrices=False)
        return left * np.where(sizes > _RESOLUTION * np.sqrt(len(columns)), sizes, 0) @ right

    found = least_squares(
        residuals,
        np.zeros(len(vary)),
        jacobian,
        method="dogbox",
        xtol=1e-4,
        ftol=1e-4,
        gtol=1e-10,
        max_nfev=30,
    )
    freedom = sum(sizes) - len(vary)
    scatter = np.sqrt(found.fun @ found.fun / freedom)
    _, strengths, directions = np.linalg.svd(found.jac, full_matrices=False)
    spreads = stdtrit(freedom, 0.975) * scatter / np.maximum(strengths, 1e-12)
    loose = (spreads > np.log(2)) | (strengths < 1e-9)  # combinations that are not known to a factor of two

    combinations = dict(zip(vary, np.eye(len(vary)), strict=True))
    if _ALPHA in vary and _LENGTH in vary:
        combinations["alpha0_length"] = combinations[_ALPHA] + combinations[_LENGTH]
    values, intervals = {}, {}
    for key, weights in combinations.items():
        values[key] = value = float(np.exp(weights @ (np.log(start) + found.x)))
        shares = directions @ weights
        half = float(np.linalg.norm((shares * spreads)[~loose]))
        intervals[key] = None if np.any(np.abs(shares[loose]) > 0.1) else (value / np.exp(half), value * np.exp(half))
    unknown = [key for key, interval in intervals.items() if interval is None]
    warnings = [] if found.success else [f"the fit did not converge: {found.message}"]
    if intervals.get("alpha0_length") and {_ALPHA, _LENGTH} <= set(unknown):
        warnings.append("the data fix only the product α0ℓ (alpha0_length), not α0 and ℓ apart")
        unknown = [key for key in unknown if key not in (_ALPHA, _LENGTH)]
    if unknown:
        warnings.append(f"the data do not fix {', '.join(unknown)}")
    parts = [part.tolist() for part in np.split(peak * found.fun, np.cumsum(sizes)[:-1])]
    return CurveFit(values, intervals, parts, float(peak * np.sqrt(np.mean(found.fun**2))), warnings)
