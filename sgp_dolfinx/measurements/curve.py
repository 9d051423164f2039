"""A measured curve as the model needs it: true strain and stress from the origin, in units that suit the case."""

from dataclasses import dataclass

import numpy as np

from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import naming
from sgp_dolfinx.measurements.first_loading import NECKING, FirstLoading, elastic_line
from sgp_dolfinx.measurements.headings import STRESSES, unit_of
from sgp_dolfinx.measurements.options import Measurement, option
from sgp_dolfinx.measurements.readings import Readings

# The two measures of stress differ by the strain. Above these strains, it is not enough to note which was assumed.
_MEASURE_MATTERS, _MEASURE_MATTERS_IN_EXPORTS = 0.05, 0.02
_NOTHING = 1e-30  # in any unit
_CLOSE = 1.25  # measured moduli scatter by a tenth or so
_HOPELESS = 30.0  # no machine is this soft


@dataclass(frozen=True)
class Curve:
    """All rows, of which some are `used`. `slope` is the elastic one, or None if too few rows are elastic.

    `notes` say what was assumed and left out.
    """

    name: str
    strain: Array
    stress: Array
    used: Mask
    slope: float | None
    stress_unit: str
    strain_doubt: str
    notes: list[str]
    warnings: list[str]

    def points(self) -> tuple[Array, Array]:
        """The strain and the stress of the rows that are used."""
        return self.strain[self.used], self.stress[self.used]


def _true(strain: Array, stress: Array, measures: tuple[str, str]) -> tuple[Array, Array]:
    """ε = ln(1 + e) and σ = s (1 + e). The limits touch only rows that are left out or refused."""
    if measures[0] == "engineering":
        strain = np.log1p(np.maximum(strain, -0.5))
    return strain, stress * np.exp(np.minimum(strain, 2)) if measures[1] == "engineering" else stress


def _measure_note(measures: tuple[str, str]) -> str:
    if not measures[0]:
        return "nothing says whether the values are engineering or true; they are taken as true"
    converted = [name for name, measure in zip(("strain", "stress"), measures, strict=True) if measure != "true"]
    return f"engineering {' and '.join(converted)} converted to true" if converted else "the values are true measures"


def _warnings(readings: Readings, kept: FirstLoading, slope: float | None, largest: float) -> list[str]:
    warnings, necking = kept.warnings(), kept.lines(NECKING)
    if necking and slope and largest < 1.5 * kept.points()[1].max() / slope:
        warnings.append(f"the stress falls from line {necking[0]} on, so only the very start of plastic flow is used")
    limit = _MEASURE_MATTERS_IN_EXPORTS if readings.from_machine else _MEASURE_MATTERS
    if not readings.measures[0] and largest > limit:
        warnings.append(
            f"the strain reaches {100 * largest:.2g} %, where engineering and true stress differ by as much. The "
            f"values are taken as true, but test machines write engineering ones; say which with {option('measure')}"
        )
    return warnings


def _curve(readings: Readings, wanted: Measurement) -> Curve:
    strain, notes = readings.strain - wanted.compliance * readings.stress, list(readings.source)
    kept = FirstLoading(strain, readings.stress, readings.lines)
    line = elastic_line(*kept.points())
    if wanted.compliance:
        notes.append(f"a compliance of {wanted.compliance:g} is taken off the strain")
    if line is None:
        notes.append("too few rows are clearly elastic to measure the slope, or to look for a toe")
    elif line.offset:
        kept.leave_out(np.arange(len(kept.rows)) < line.rows.start, "the toe")
        strain = strain - line.offset
        notes.append(f"the strain is shifted by {-line.offset:.3g}, so that the elastic line starts at the origin")
    kept.leave_out(strain[kept.rows] < 0, "below zero strain")
    true_strain, true_stress = _true(strain, readings.stress, readings.measures)
    notes.append(_measure_note(readings.measures))
    if wanted.strain_window:
        low, high = wanted.strain_window
        kept.leave_out((true_strain[kept.rows] < low) | (true_strain[kept.rows] > high), "outside the strain window")
    used = kept.reasons == ""
    if not wanted.strain_window and (too_large := used & (strain > 1)).any():
        row = too_large.argmax()
        raise InputError(
            f"line {readings.lines[row]}: the strain is {100 * strain[row]:g} %, and at most 100 % can be used. "
            f"{readings.strain_doubt} If it is right, use the start alone: give 0 and 0.5 as {option('strain_window')}"
        )
    if min(true_strain[used].max(), true_stress[used].max()) < _NOTHING:
        raise InputError("the strain or the stress never rises above zero")
    notes += [*kept.notes(), *readings.left_out]
    notes.append(f"used {used.sum()} of {len(used)} rows, up to a strain of {true_strain[used].max():.3g}")
    slope = line.slope if line else None
    warnings = _warnings(readings, kept, slope, true_strain[used].max())
    unit, doubt = readings.stress_unit, readings.strain_doubt
    return Curve(readings.name, true_strain, true_stress, used, slope, unit, doubt, notes, warnings)


def usable_curve(readings: Readings, wanted: Measurement) -> Curve:
    with naming(readings.name):
        if readings.is_plastic:
            raise InputError("the total strain is needed, not the plastic strain")
        return _curve(readings, wanted)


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
        return curve.strain_doubt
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
    strain, stress = curve.points()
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
