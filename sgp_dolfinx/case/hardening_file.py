"""A hardening table from a file: a list of flow stresses, or a tensile test of the material."""

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import naming
from sgp_dolfinx.hardening import MAX_TABLE_ROWS, TableHardening
from sgp_dolfinx.measurements.curve import mismatch_warnings, refuse_other_units, usable_curve
from sgp_dolfinx.measurements.first_loading import FirstLoading, smoothed
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.measurements.readings import Readings, read_readings
from sgp_dolfinx.measurements.thinning import averaged_table
from sgp_dolfinx.parameters import KeyedError

_PROOF_STRAIN = 0.002
_LEAST_STRAIN = 1e-5  # a smaller plastic strain is lost in the error of the elastic slope
_PLAUSIBLE_YIELD = 0.5, 1.1  # the case's yield stress over the curve's proof stress


def _from_yield_on(name: str, strains: Array, stresses: Array, yield_stress: float) -> tuple[TableHardening, list[str]]:
    """The table of measured plastic `strains`, which stays at the yield stress until the curve rises above it."""
    flowing = strains > _LEAST_STRAIN
    if not (strains > _PROOF_STRAIN).any():
        raise InputError(f"{name}: the plastic strain never reaches {_PROOF_STRAIN}, so there is no flow curve")
    has_yielded = np.maximum.accumulate(smoothed(stresses)) >= yield_stress
    raised = np.where(has_yielded, stresses, yield_stress)
    table = averaged_table(yield_stress, strains[flowing], raised[flowing], MAX_TABLE_ROWS)
    past = np.flatnonzero(strains > _PROOF_STRAIN)[0]
    around = slice(max(past - 1, 0), past + 1)
    proof_stress = float(np.interp(_PROOF_STRAIN, strains[around], smoothed(stresses)[around]))
    if stresses.max() < yield_stress / _PLAUSIBLE_YIELD[1]:
        raise InputError(
            f"{name}: the curve stays below the yield stress, {yield_stress:g}; its 0.2 % proof stress is "
            f"{proof_stress:.4g}. If their units differ, give case_unit"
        )
    warnings = []
    if not _PLAUSIBLE_YIELD[0] * proof_stress < yield_stress < _PLAUSIBLE_YIELD[1] * proof_stress:
        warnings.append(
            f"the yield stress is {yield_stress:g}, but the curve's 0.2 % proof stress is {proof_stress:.4g}"
        )
    return TableHardening(plastic_strains=table[0], flow_stresses=table[1]), warnings


def _as_listed(readings: Readings) -> TableHardening:
    strains, stresses = readings.strain, readings.stress
    for is_valid, values, rule in (
        (strains[:1] == 0, strains, "the plastic strain must start at 0, at the yield stress"),
        (np.diff(strains, prepend=-1) > 0, strains, "the plastic strain must increase"),
        (stresses > 0, stresses, "the flow stress must be positive"),
    ):
        if not is_valid.all():
            row = is_valid.argmin()
            raise InputError(f"{readings.name}, line {readings.lines[row]}: {rule}, but it is {values[row]:g}")
    if len(strains) < 2:
        raise InputError(f"{readings.name}: a hardening table needs two rows or more")
    return TableHardening(plastic_strains=tuple(strains.tolist()), flow_stresses=tuple(stresses.tolist()))


def _summary(table: TableHardening) -> str:
    return (
        f"the table has {len(table.flow_stresses)} points, and is flat beyond a plastic strain of "
        f"{table.plastic_strains[-1]:.3g}"
    )


def _from_flow_curve(readings: Readings, wanted: Measurement, yield_stress: float) -> tuple[TableHardening, list[str]]:
    if wanted.strain_window or wanted.compliance or "engineering" in readings.measures:
        raise InputError(
            f"{readings.name}: plastic strains are used as they stand; engineering values, strain_window and "
            "compliance need a column of total strain"
        )
    # A test's own column of plastic strain wanders around zero while the stress rises to yield.
    is_measured = len(readings.strain) > MAX_TABLE_ROWS and np.any(np.diff(readings.strain) <= 0)
    if not is_measured:
        return _as_listed(readings), readings.left_out
    with naming(readings.name):
        kept = FirstLoading(readings.strain, readings.stress, readings.lines)
    table, warnings = _from_yield_on(readings.name, *kept.points(), yield_stress)
    notes = [*readings.source, *kept.notes(), *readings.left_out, _summary(table)]
    return table, ["; ".join(notes), *kept.warnings(), *warnings]


def _from_test(
    readings: Readings, wanted: Measurement, modulus: float, yield_stress: float
) -> tuple[TableHardening, list[str]]:
    curve = usable_curve(readings, wanted)
    refuse_other_units(curve, modulus, yield_stress)
    slope = curve.slope or modulus  # the measured slope takes a machine's compliance out too
    strain, stress = curve.points()
    order = np.argsort(strain, kind="stable")
    table, warnings = _from_yield_on(curve.name, (strain - stress / slope)[order], stress[order], yield_stress)
    notes = [*curve.notes, f"the plastic strain is the strain less the stress over {slope:.5g}", _summary(table)]
    return table, ["; ".join(notes), *curve.warnings, *mismatch_warnings(curve, modulus, yield_stress), *warnings]


def read_hardening(wanted: Measurement, modulus: float | None, yield_stress: float | None) -> TableHardening:
    """For the material with this Young's modulus and yield stress."""
    if yield_stress is None:
        raise KeyedError("file", "needs the material's yield_stress")
    readings = read_readings(wanted, plastic=True)
    if readings.is_plastic:
        table, remarks = _from_flow_curve(readings, wanted, yield_stress)
    elif modulus is None:
        raise KeyedError("file", "holds total strains, so it needs a youngs_modulus beside the yield_stress")
    else:
        table, remarks = _from_test(readings, wanted, modulus, yield_stress)
    if table.plastic_strains[-1] > 1 and readings.is_plastic and not wanted.strain_unit:
        largest = f"{100 * table.plastic_strains[-1]:g} %"
        remarks = [*remarks, f"the plastic strain reaches {largest}; confirm its unit, mm/mm or %, with strain_unit"]
    table.remarks.extend(f"{readings.name}: {remark}" for remark in remarks)
    return table
