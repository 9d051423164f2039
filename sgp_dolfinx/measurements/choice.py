"""Which table of a file holds the curve, and which two of its columns."""

from dataclasses import replace

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.exports import is_number
from sgp_dolfinx.measurements.headings import SIDES, words
from sgp_dolfinx.measurements.layout import DataTable
from sgp_dolfinx.measurements.options import Measurement, option

_PLAIN_NAMES = ("strain", "stress", "plastic strain", "flow stress")
# A table of results, with a row for each specimen, has fewer rows than this, and a fifth or less of a curve's.
_FEW_ROWS = 20


def _given(table: DataTable, column: int | str) -> list[int]:
    """The columns that an option can mean: by their whole heading, their name, or their number."""
    text = " ".join(str(column).split()).casefold()
    whole = [place for place, heading in enumerate(table.headings) if heading.text.casefold() == text]
    named = [place for place, heading in enumerate(table.headings) if words(heading.name) == words(text) != ""]
    numbered = [place for place in range(len(table.headings)) if str(place + 1) == text]
    return numbered or whole or named


def _candidates(table: DataTable, side: str, wanted: Measurement, plastic: bool) -> list[int]:
    """The columns that could give the `side`, "strain" or "stress"."""
    column, divisor = (
        (wanted.strain_column, wanted.gauge_length) if side == "strain" else (wanted.stress_column, wanted.area)
    )
    if column is not None:
        return _given(table, column)
    quantities = SIDES[side][::-1] if divisor else SIDES[side]
    for quantity in ("plastic strain", *quantities) if plastic and side == "strain" else quantities:
        if places := [place for place, heading in enumerate(table.headings) if heading.quantity == quantity]:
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


def choose_table(tables: list[DataTable], wanted: Measurement, plastic: bool) -> DataTable:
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


def _narrowed(table: DataTable, places: list[int], measure: str | None) -> list[int]:
    """Without the columns in the other measure; then the one with a plain name, if there is one."""
    places = [place for place in places if not measure or table.headings[place].measure in ("", measure)] or places
    plain = [place for place in places if words(table.headings[place].name) in _PLAIN_NAMES]
    return plain if len(plain) == 1 else places


def choose_columns(table: DataTable, wanted: Measurement, plastic: bool) -> list[int]:
    """The places of the strain, or the extension, and of the stress, or the force."""
    sides = [_candidates(table, side, wanted, plastic) for side in SIDES]
    # Where the curve is there in both measures, either will do; only the engineering one shows where necking starts.
    for measure in [wanted.measure] if wanted.measure else ["engineering", "true"]:
        pair = [[place for place in places if table.headings[place].measure == measure] for places in sides]
        if all(pair):
            sides = pair
            break
    sides = [_narrowed(table, places, wanted.measure) for places in sides]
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
