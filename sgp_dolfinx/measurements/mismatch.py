"""Signs that a measured curve and a case are not in the same units, or that the strain is not the specimen's own."""

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.measurements.curve import Curve
from sgp_dolfinx.measurements.options import option
from sgp_dolfinx.measurements.units import STRESSES, unit_of

_CLOSE = 1.25  # measured moduli scatter by a tenth or so
_HOPELESS = 30.0  # no machine is this soft


def _is_near(ratio: float, target: float) -> bool:
    return 1 / _CLOSE < ratio / target < _CLOSE


def _share(ratio: float) -> str:
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"{factor:,.10g} times" if ratio > 1 else f"1/{factor:,.10g} of"


def _unit_question(curve: Curve) -> str:
    own = f"is in {curve.stress_unit}" if curve.stress_unit else "names no unit"
    keys = option("case_unit") if curve.stress_unit else f"{option('stress_unit')} and {option('case_unit')}"
    return f"Are the units the same? The data's stress {own}; to convert it, give {keys}"


def _causes(curve: Curve, slope: float, modulus: float) -> str:
    ratio, own = slope / modulus, unit_of(curve.stress_unit)
    if _is_near(ratio, 0.01):
        return f"Is the strain in per cent? Then give % as {option('strain_unit')}"
    causes = _unit_question(curve)
    if own and (fitting := [name for name, size in STRESSES.items() if _is_near(ratio, size / own.size)]):
        return f"{causes}. The case seems to be in {fitting[0]}"
    if 1 / _HOPELESS < ratio < 1:
        return (
            "If the strain comes from the crosshead, it includes the machine's compliance: use an extensometer's "
            f"column, or give {1 / slope - 1 / modulus:.3g} as {option('compliance')}. {causes}"
        )
    return f"{causes}. Check also the strain's unit, and any area or gauge length"


def _evident_slope(curve: Curve, modulus: float) -> float | None:
    """Without an elastic line, a secant can still prove the data too steep, if by more than one row's noise."""
    if curve.slope is not None:
        return curve.slope
    strain, stress = curve.strain[curve.used], curve.stress[curve.used]
    loaded = (stress > stress.max() / 2) & (strain > 0)
    secant = float(np.max(stress[loaded] / strain[loaded], initial=0))
    return secant if secant > 2 * modulus else None


def mismatch_warnings(curve: Curve, modulus: float, yield_stress: float) -> list[str]:
    slope, peak = _evident_slope(curve, modulus), curve.stress[curve.used].max()
    if slope is not None and not _is_near(slope, modulus):
        return [
            f"the measured elastic slope, {slope:.4g}, is {_share(slope / modulus)} the case's Young's modulus, "
            f"{modulus:.5g}. {_causes(curve, slope, modulus)}"
        ]
    if slope is None and peak < min(yield_stress, modulus * curve.strain[curve.used].max()) / 2:
        return [f"the highest stress is {_share(peak / yield_stress)} the case's yield stress. {_unit_question(curve)}"]
    return []


def refuse_other_units(curve: Curve, modulus: float, yield_stress: float) -> None:
    """Where the mismatch is so large that nothing could come of going on."""
    slope, peak = _evident_slope(curve, modulus), curve.stress[curve.used].max()
    ratio = min(1, peak / yield_stress) if slope is None else slope / modulus
    if not 1 / _HOPELESS < ratio < _HOPELESS and (causes := mismatch_warnings(curve, modulus, yield_stress)):
        raise InputError(f"{curve.name}: {causes[0]}")
