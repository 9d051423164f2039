"""Which columns of the curves a plot shows."""

import re

import numpy as np

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.main_loads import main_loads
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.plotting.sources import Sources


def _reverses(result: Result) -> bool:
    factor = result.curve["load_factor"]
    return bool(np.any(np.diff(np.abs(factor)) < 0) or factor.min() < 0 < factor.max())


def _is_a_cell(result: Result) -> bool:
    return "Sigma_e" in result.curve


def _default_columns(results: list[Result]) -> tuple[str, str]:
    """Effective values have no sign and would fold a loop, so one run that reverses decides for all."""
    result = next(filter(_reverses, results), results[0])
    if not _is_a_cell(result):
        loads = main_loads(result)
        return (loads[0].motion, loads[0].force) if loads else ("load_factor", "mean_plastic_strain")
    if not _reverses(result):
        return "E_e", "Sigma_e"
    curve = result.curve
    components = [name.removeprefix("Sigma_") for name in curve if re.fullmatch("Sigma_[rxyz]{2}", name)]
    # The component that does most work: a stress that is large may have no strain of its own.
    main = max(components, key=lambda ij: np.ptp(curve[f"Sigma_{ij}"]) * np.ptp(curve[f"E_{ij}"]))
    return f"E_{main}", f"Sigma_{main}"


def _beside_a_tensile_test(sources: Sources, x: str | None, y: str | None) -> tuple[str, str]:
    """A test gives the strain along its axis, which the effective strain is not."""
    for label, result in sources.computed:
        is_uniaxial = result.summary.get("case", {}).get("loading", {}).get("kind") == "uniaxial"
        if not (is_uniaxial or (x and y)):
            raise InputError(
                f"{label}: measured data are a tensile test, and this run is not a unit cell under uniaxial load. "
                "Name the columns that hold its strain and stress with x and y"
            )
        if _is_a_cell(result) and not re.fullmatch(r"E_([rxyz])\1 Sigma_\1\1", f"{x or 'E_zz'} {y or 'Sigma_zz'}"):
            raise InputError(
                "measured data are the strain and stress along one axis, so x and y must be a pair such as "
                f"E_zz and Sigma_zz, not {x or 'E_zz'} and {y or 'Sigma_zz'}"
            )
    if not sources.computed and (x or y):
        raise InputError("x and y name columns of a run; those of measured data are strain_column and stress_column")
    return x or "E_zz", y or "Sigma_zz"


def choose_columns(sources: Sources, x: str | None, y: str | None) -> tuple[str, str]:
    """Those that are given, or else the defaults. Every run must have both."""
    if sources.measured:
        x, y = _beside_a_tensile_test(sources, x, y)
    else:
        defaults = _default_columns([result for _, result in sources.computed])
        x, y = x or defaults[0], y or defaults[1]
    for label, result in sources.computed:
        for name in (x, y):
            if name not in result.curve:
                raise InputError(f"{label}: the curve has no column '{name}'; {suggestion(name, result.curve)}")
    return x, y
