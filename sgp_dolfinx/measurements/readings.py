"""Which two columns of a file hold the curve; and their rows, as a plain strain and a stress in the case's unit."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.table_text import Row, has_per_cent_signs, is_number, numbers_in, text_rows
from sgp_dolfinx.files.tables import columns_as_text, read_sheets
from sgp_dolfinx.files.text import naming
from sgp_dolfinx.measurements.headings import POUNDS, SIDES, Heading, may_be_strain, spelling, unit_of, words
from sgp_dolfinx.measurements.layout import DataTable, complete_rows, find_tables, rows_at
from sgp_dolfinx.measurements.options import Measurement, option

# A table of results, with a row for each specimen, has fewer rows than this, and a fifth or less of a curve's.
_FEW_ROWS = 20
_LARGEST = 1e30  # no unit makes a reading larger, and its square must not overflow


def _given(table: DataTable, column: int | str) -> list[int]:
    """The columns that an option can mean: by their whole heading, their name, or their number."""
    text = " ".join(str(column).split()).casefold()
    whole = [place for place, heading in enumerate(table.headings) if heading.text.casefold() == text]
    named = [place for place, heading in enumerate(table.headings) if words(heading.name) == words(text) != ""]
    numbered = [place for place in range(len(table.headings)) if str(place + 1) == text]
    return numbered or whole or named


def _candidates(table: DataTable, side: str, wanted: Measurement, plastic: bool) -> list[int]:
    """The columns that could give the `side`, "strain" or "stress". Every sensor of the strain is one of them."""
    if (column := getattr(wanted, f"{side}_column")) is not None:
        return _given(table, column)
    quantities = SIDES[side][::-1] if (wanted.gauge_length if side == "strain" else wanted.area) else SIDES[side]
    for quantity in ("plastic strain", *quantities) if plastic and side == "strain" else quantities:
        places = [place for place, heading in enumerate(table.headings) if heading.quantity == quantity]
        if places and quantity in SIDES["strain"]:
            return [place for place, heading in enumerate(table.headings) if place in places or may_be_strain(heading)]
        if places:
            return places
    return []


def _continues(earlier: DataTable, later: DataTable, place: int) -> bool:
    """Some machines repeat the header every so many rows. The strain then goes on, and does not start again."""
    if (earlier.sheet, earlier.headings) != (later.sheet, later.headings):
        return False

    def first_strain(rows: list[tuple[int, list[str]]]) -> float:
        cell = next(cells[place] for _, cells in rows if place < len(cells) and is_number(cells[place]))
        return float(cell.replace(",", ".").rstrip("%"))

    try:
        start, end, following = map(first_strain, (earlier.rows, earlier.rows[::-1], later.rows))
    except (StopIteration, ValueError):
        return False
    return abs(following - end) <= abs(following - start)


def _no_curve(tables: list[DataTable], wanted: Measurement, plastic: bool) -> InputError:
    if not tables:
        return InputError("there are no rows with two numbers, one for the strain and one for the stress")
    table = max(tables, key=lambda table: len(table.rows))
    missing = [side for side in SIDES if not _candidates(table, side, wanted, plastic)]
    given = [f"'{column}'" for side in missing if (column := getattr(wanted, f"{side}_column")) is not None]
    found = f"has the columns {table.listed(list(range(len(table.headings))))}" if table.named else "has no header"
    options = " and ".join(option(f"{side}_column") for side in missing)
    return InputError(
        f"found no column {' or '.join(given) or 'of ' + ' or '.join(missing)}; the table in {table} {found}. "
        f"Choose by heading or by number with {options}"
    )


def _curves(tables: list[DataTable], wanted: Measurement, plastic: bool) -> list[DataTable]:
    curves: list[DataTable] = []
    for table in tables:
        strains, stresses = (_candidates(table, side, wanted, plastic) for side in SIDES)
        if not (strains and stresses):
            continue
        if curves and _continues(curves[-1], table, strains[0]):
            curves[-1].rows += table.rows
        else:
            curves.append(replace(table, rows=list(table.rows)))
    if not curves:
        raise _no_curve(tables, wanted, plastic)
    longest = max(len(curve.rows) for curve in curves)
    return [curve for curve in curves if len(curve.rows) >= min(_FEW_ROWS, longest / 5)]


def _choose_table(tables: list[DataTable], wanted: Measurement, plastic: bool) -> DataTable:
    """With `plastic`, a column of plastic strain will do, and is preferred."""
    curves = _curves(tables, wanted, plastic)
    chosen, name = curves, str(wanted.specimen).strip().casefold()
    if wanted.specimen is not None:
        by_sheet = [curve for curve in curves if curve.sheet.strip().casefold() == name]
        by_number = [curve for number, curve in enumerate(curves, 1) if str(number) == name]
        chosen = by_sheet if len(by_sheet) == 1 else by_number
    if len(chosen) != 1:
        listed = "; ".join(f"{number}: {curve}" for number, curve in enumerate(curves[:20], 1))
        fault = f"it holds {len(curves)} curves" if wanted.specimen is None else f"no specimen '{wanted.specimen}'"
        raise InputError(f"{fault}; choose by number or by sheet with {option('specimen')} from {listed}")
    return chosen[0]


def _in_measure(table: DataTable, places: list[int], measure: str) -> list[int]:
    """Without the copies of the curve in the other measure. Beside "True stress", a bare "Stress" is such a copy."""
    kept = [place for place in places if table.headings[place].measure in ("", measure)]
    if any(table.headings[place].measure for place in kept):
        kept = [place for place in kept if words(table.headings[place].name) not in SIDES]
    return kept or places


def _choose_columns(table: DataTable, wanted: Measurement, plastic: bool) -> list[int]:
    """The places of the strain, or the extension, and of the stress, or the force. No name outranks another."""
    sides = [_candidates(table, side, wanted, plastic) for side in SIDES]
    # Where the curve is there in both measures, either will do; only the engineering one shows where necking starts.
    strains, stresses = ({table.headings[place].measure for place in places} for places in sides)
    if measure := wanted.measure or next((m for m in ("engineering", "true") if m in strains & stresses), None):
        sides = [_in_measure(table, places, measure) for places in sides]
    doubts = [
        f"the {side} may be column {table.listed(places)}; choose one with {option(f'{side}_column')}"
        for side, places in zip(SIDES, sides, strict=True)
        if len(places) > 1
    ]
    if doubts:
        raise InputError(", and ".join(doubts))
    if sides[0] == sides[1]:
        raise InputError(f"the strain and the stress cannot both be column {table.listed(sides[0])}")
    return [places[0] for places in sides]


@dataclass(frozen=True)
class Readings:
    """`measures` are those of the strain and the stress; like `stress_unit`, they are empty if nothing states them.

    `source` says how the columns were read, and `left_out` what other rows the file holds. `strain_doubt` is
    the advice for strains that seem too large, given how they were read.
    """

    name: str
    strain: Array
    stress: Array
    lines: Index
    stress_unit: str
    measures: tuple[str, str]
    is_plastic: bool
    from_machine: bool
    source: list[str]
    left_out: list[str]
    strain_doubt: str


@dataclass(frozen=True)
class _Conversion:
    """The `factor` that a column is multiplied by, the `unit` that it then has, and the `words` that say so."""

    factor: float
    unit: str
    measure: str
    words: str
    doubt: str = ""


def _is_raw(side: str, heading: Heading, unit: str, divisor: float | None) -> bool:
    """Whether the column holds an extension or a force, which must be divided by the specimen's size."""
    derived, raw = SIDES[side]
    known = unit_of(unit)
    if known and spelling(unit) not in ("-", "–", "1"):
        if known.quantity not in (derived, raw):
            raise InputError(f"the {side} cannot be in '{unit}', as '{heading.text}' is; give {option(f'{side}_unit')}")
        return known.quantity == raw
    return heading.quantity == raw or (divisor is not None and heading.quantity != derived)


def _strain_conversion(heading: Heading, wanted: Measurement, has_signs: bool) -> _Conversion:
    if has_signs:
        return _Conversion(0.01, "", "", "in %", "Are the cells' % signs meant? If not, remove them.")
    unit, length, unit_key = wanted.strain_unit or heading.unit, wanted.gauge_length, option("strain_unit")
    if _is_raw("strain", heading, unit, length):
        if length is None:
            raise InputError(f"'{heading.text}' is an extension; give {option('gauge_length')} in its unit")
        doubt = f"Is {option('gauge_length')} in the extension's unit?"
        return _Conversion(1 / length, "", "engineering", f"over a gauge length of {length:g} {unit}".strip(), doubt)
    known = unit_of(unit or "1")
    if known is None:
        raise InputError(f"'{heading.text}' has the unknown unit '{unit}'; give {unit_key}")
    if known.size == 1:
        return _Conversion(1, "", "", "as a plain ratio", f"Is the strain in per cent? Then give % as {unit_key}.")
    return _Conversion(known.size, "", "", f"in {unit}", f"Is the strain in {unit}? If not, give {unit_key}.")


def _stress_conversion(heading: Heading, wanted: Measurement) -> _Conversion:
    unit, area = wanted.stress_unit or heading.unit, wanted.area
    known, in_pounds = unit_of(unit), spelling(unit) in POUNDS
    if not _is_raw("stress", heading, unit, area):
        return _Conversion(1.0, unit, "", f"in {unit}" if unit else "with no unit")
    area_unit, stress_unit = ("in²", "psi") if in_pounds else ("mm²", "MPa")
    if area is None:
        raise InputError(f"'{heading.text}' is a force; give {option('area')}" + f" in {area_unit}" * bool(known))
    if known is None:
        return _Conversion(1 / area, "", "engineering", f"over an area of {area:g}")
    factor = (POUNDS[spelling(unit)] if in_pounds else known.size) / area
    return _Conversion(factor, stress_unit, "engineering", f"over an area of {area:g} {area_unit}, in {stress_unit}")


def _in_case_unit(stress: _Conversion, case_unit: str | None) -> _Conversion:
    if case_unit is None:
        return _Conversion(stress.factor, stress.unit, stress.measure, f"{stress.words}, taken to be the case's unit")
    own, target = unit_of(stress.unit), unit_of(case_unit)
    if not (own and target and own.quantity == "stress"):
        raise InputError(f"the stress has no known unit to convert to {case_unit} from; give {option('stress_unit')}")
    factor = stress.factor * own.size / target.size
    return _Conversion(factor, case_unit, stress.measure, f"{stress.words}, converted to {case_unit}")


def _measures(headings: list[Heading], conversions: list[_Conversion], given: str | None) -> tuple[str, str]:
    """A column that does not state its measure has that of the other."""
    for heading in headings:
        if given and heading.measure not in ("", given):
            raise InputError(f"{option('measure')} is '{given}', but the column is '{heading.text}'")
    strain, stress = (given or h.measure or c.measure for h, c in zip(headings, conversions, strict=True))
    return strain or stress, stress or strain


def _left_out(tables: list[DataTable], table: DataTable, skipped: list[int]) -> list[str]:
    """The rows that a user might have expected to be read."""
    parts = [f"{rows_at(skipped)} without a reading"] if skipped else []
    if below := [other for other in tables if other.sheet == table.sheet and other.rows[0][0] > table.rows[-1][0]]:
        parts.append(f"the table in {below[0]}" + " and those below it" * (len(below) > 1))
    return [f"left out: {part}" for part in parts]


def _readings(name: str, sheets: dict[str, list[Row]], wanted: Measurement, plastic: bool) -> Readings:
    tables = [table for sheet, rows in sheets.items() for table in find_tables(sheet, rows)]
    table = _choose_table(tables, wanted, plastic)
    places = _choose_columns(table, wanted, plastic)
    headings = [table.headings[place] for place in places]
    rows, skipped = complete_rows(table, places)
    numbers, lines = np.array(numbers_in(rows)), np.array([line for line, _ in rows])
    if has_per_cent_signs(rows, 1):
        raise InputError(f"a stress cannot be in %, as that of column {table.listed(places[1:])} is")
    if (too_large := np.abs(numbers).max(axis=1) > _LARGEST).any():
        raise InputError(f"line {lines[too_large.argmax()]}: a value is above {_LARGEST:g}")
    to_strain = _strain_conversion(headings[0], wanted, has_per_cent_signs(rows, 0))
    to_stress = _in_case_unit(_stress_conversion(headings[1], wanted), wanted.case_unit)
    others = [place for place, heading in enumerate(table.headings) if heading.text and place not in places]
    return Readings(
        name=f"{name}, sheet '{table.sheet}'" if len(sheets) > 1 else name,
        strain=numbers[:, 0] / (1 / to_strain.factor),  # 7 / 100 is 0.07, but 7 * 0.01 is not
        stress=numbers[:, 1] * to_stress.factor,
        lines=lines,
        stress_unit=to_stress.unit,
        measures=_measures(headings, [to_strain, to_stress], wanted.measure),
        is_plastic=headings[0].quantity == "plastic strain",
        from_machine=any(h.quantity in ("force", "extension") or "tensile" in h.name.lower() for h in table.headings),
        source=[
            f"the strain is column {table.listed(places[:1])}, {to_strain.words}",
            f"the stress is column {table.listed(places[1:])}, {to_stress.words}",
            *([f"not read: column {table.listed(others)}"] if others else []),
        ],
        left_out=_left_out(tables, table, skipped),
        strain_doubt=to_strain.doubt,
    )


def read_readings(wanted: Measurement, plastic: bool = False) -> Readings:
    """With `plastic`, a column of plastic strain is preferred to one of total strain."""
    if isinstance(wanted.data, str | Path):
        name, sheets = str(wanted.data), read_sheets(Path(wanted.data))
    else:
        name, sheets = "data", {"": text_rows(columns_as_text(wanted.data))}
    with naming(name):
        return _readings(name, sheets, wanted, plastic)
