"""Tables with named columns: read as people and spreadsheets save them, and written as plain CSV."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import write_text
from sgp_dolfinx.files.table_text import Row, decimal_mark, has_per_cent_signs, number, plain, split_rows, text_rows
from sgp_dolfinx.files.text import naming, normal_name, read_text
from sgp_dolfinx.files.workbook import is_workbook, read_workbook

_HEADER_WITHIN = 50  # lines
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_NO_UNIT = ("", "-", "–", "1", "mm/mm", "m/m")
_PERCENT = ("%", "vol%", "vol.%", "percent")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. A `ratio` has no unit, but may be given in per cent."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    kind: str = "quantity"  # or "ratio", or "text"


@dataclass(frozen=True)
class Table:
    """The columns that were found, with NaN for blanks in optional ones; their units; each row's line.

    A ratio is held as a plain one. Its unit, "%" or "1", says how it was written.
    """

    path: Path
    columns: dict[str, NDArray[Any]]
    units: dict[str, str]
    lines: list[int]

    def common_unit(self, *names: str) -> str:
        units = {self.units[name] for name in names if self.units.get(name)}
        if len(units) > 1:
            raise InputError(f"{self.path}: {', '.join(names)} must have one unit, not {' and '.join(sorted(units))}")
        return units.pop() if units else ""

    def require(self, name: str, valid: Mask, rule: str) -> None:
        if not valid.all():
            row = int(valid.argmin())
            value = self.columns[name][row]
            found = f"{value:g} ({100 * value:g} %)" if self.units[name] == "%" else f"{value:g}"
            advice = "; for per cent, put (%) in the header" if self.units[name] == "1" and value >= 1 else ""
            raise InputError(f"{self.path}, line {self.lines[row]}: {name} {rule}, not {found}{advice}")

    def radii(self, radius: str, diameter: str, needed: Any = True) -> Array:
        """From whichever of the two columns the table has."""
        found = [name for name in (radius, diameter) if name in self.columns]
        if len(found) != 1:
            raise InputError(f"{self.path}: needs one of the columns {radius} and {diameter}")
        self.require(found[0], (self.columns[found[0]] > 0) | np.logical_not(needed), "must be positive")
        return self.columns[found[0]] / (2 if found[0] == diameter else 1)


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = unicodedata.normalize("NFKC", heading).strip()
    match = re.fullmatch(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|(%)|\s/\s*(\S+))", heading, re.DOTALL)
    unit = next((u for u in match.groups()[1:] if u), "") if match else ""
    return normal_name(match[1] if match else heading), unit.replace(" ", "")


def _uncommented(header: list[str], delimiter: str) -> list[str]:
    """NumPy and gnuplot put a # before the header."""
    first = header[0].lstrip("# ")
    return header[1:] if delimiter == " " and not first else [first, *header[1:]]


def _columns_named(header: list[str], known: Mapping[str, Column]) -> int:
    return len({known[name] for name, _ in map(_name_and_unit, header) if name in known})


def _text_rows(text: str, known: Mapping[str, Column]) -> tuple[list[Row], str]:
    """The rows from the header on, and their delimiter: the line and the delimiter that name the most columns."""
    start = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    candidates = []
    for rank, delimiter in enumerate(",;\t| "):
        for line, cells in split_rows(start, delimiter):
            header = _uncommented(cells, delimiter)
            count = _columns_named(header, known)
            if count and (delimiter != " " or count == len(header)):
                candidates.append((count, not cells[0].startswith("#"), -rank, -line, delimiter))
    if not candidates:
        return [], ""
    *_, line, delimiter = max(candidates)
    return [row for row in split_rows(text, delimiter) if row[0] >= -line], delimiter


def _sheet_rows(sheets: Mapping[str, list[Row]], known: Mapping[str, Column]) -> list[Row]:
    """The rows from the header on, in the one sheet that has the columns."""
    found = {}
    for name, rows in sheets.items():
        counts = [_columns_named(_uncommented(cells, ""), known) for _, cells in rows[:_HEADER_WITHIN]]
        if max(counts) > 1:
            found[name] = rows[counts.index(max(counts)) :]
    if len(found) > 1:
        listed = ", ".join(f"'{name}'" for name in found)
        raise InputError(f"the sheets {listed} each hold such a table; save the one that you mean as CSV")
    return next(iter(found.values()), [])


def _data_rows(rows: list[Row], header: list[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not comments, filled to the header's width."""
    labels = Counter(cells[0] for _, cells in rows)
    for line, cells in rows:
        if cells[0].casefold().rstrip(":") in _SUMMARIES and labels[cells[0]] == 1:
            raise InputError(f"line {line}: '{cells[0]}' looks like a summary of other rows; delete or rename it")
        if cells[0].startswith("#"):
            # A row that starts with the label "#1" or a spreadsheet's "#N/A" must not vanish.
            if re.match(r"#[^#\s]", cells[0]) and any(re.fullmatch(r"[-+.,\deE%]*\d%?", cell) for cell in cells[1:]):
                raise InputError(
                    f"line {line}: '{cells[0]:.40}' may be a value or a comment; "
                    "remove the #, or put a space after it to leave the row out"
                )
            continue
        if any(cells[len(header) :]) or any(
            cell and not name for cell, name in zip(cells[1:], header[1:], strict=False)
        ):
            raise InputError(
                f"line {line} has more values than the header has names; with decimal commas, separate by ';'"
            )
        if delimiter == " " and len(cells) < len(header):
            raise InputError(f"line {line} has too few values; to leave a cell blank, separate by ',' or ';'")
        for cell in cells:
            first, *below = cell.split("\n")
            if any(part.count(delimiter) >= len(header) - 1 and re.search(r"\d", part) for part in below):
                raise InputError(f"line {line - len(below)}: the quotation mark before '{first:.40}' is not closed")
        yield line, cells + [""] * (len(header) - len(cells))


def _places(header: list[str], known: Mapping[str, Column]) -> dict[Column, tuple[int, str]]:
    places, others = {}, []
    for place, (name, unit) in enumerate(map(_name_and_unit, header)):
        if name not in known:
            others.append(name)
        elif known[name] in places:
            raise InputError(f"the column {known[name].name} is given twice")
        else:
            places[known[name]] = place, unit
    absent = [column for column in dict.fromkeys(known.values()) if column not in places]
    for name in others:
        if nearest := get_close_matches(name, [column.name for column in absent], n=1, cutoff=0.75):
            raise InputError(f"unknown column '{name}'; did you mean '{nearest[0]}'?")
    if missing := [column.name for column in absent if column.required]:
        raise InputError(f"the column {missing[0]} is missing; the header has {', '.join(header)}")
    return places


def _parse(path: Path, content: str | Mapping[str, list[Row]], wanted: Sequence[Column]) -> Table:
    """`content` is a text, or a workbook's sheets."""
    known = {name: column for column in wanted for name in (column.name, *column.aliases)}
    rows, delimiter = _text_rows(content, known) if isinstance(content, str) else (_sheet_rows(content, known), "\t")
    if not rows:
        raise InputError(f"no header line; the columns are {', '.join(column.name for column in wanted)}")
    header = _uncommented(rows[0][1], delimiter)
    places, rows = _places(header, known), list(_data_rows(rows[1:], header, delimiter))
    if not rows:
        raise InputError("there are no rows below the header")
    numeric = [place for column, (place, _) in places.items() if column.kind != "text"]
    mark = decimal_mark([(line, plain(cells[place])) for line, cells in rows for place in numeric])
    if mark is None and delimiter == ";" and any("." in cells[place] for _, cells in rows for place in numeric):
        mark = ","  # usual beside semicolons, which makes "1.250" ambiguous

    columns, units = {}, {}
    for column, (place, unit) in places.items():
        percent = unit.casefold() in _PERCENT
        if column.kind == "ratio" and not (percent or unit in _NO_UNIT):
            raise InputError(f"{column.name} must be a plain ratio or in %, not in '{unit}'")
        if column.kind == "quantity" and percent:
            raise InputError(f"{column.name} cannot be in %")
        percent = column.kind == "ratio" and (has_per_cent_signs(rows, place) or percent)
        values: list[Any] = []
        for line, cells in rows:
            cell = plain(cells[place])
            try:
                if column.kind == "text":
                    values.append(" ".join(cells[place].split()))
                elif not cell and not column.required:
                    values.append(np.nan)
                elif percent:
                    values.append(number(cell.removesuffix("%"), mark) / 100)
                else:
                    values.append(number(cell, mark))
            except ValueError as error:
                units_row = line == rows[0][0] and not any(re.search(r"\d", cells[k]) for k in numeric)
                fix = "; units go in the header, as in 'radius (nm)'" if units_row else ""
                raise InputError(f"line {line}: {column.name} '{cells[place]:.40}' {error}{fix}") from None
        columns[column.name] = np.array(values)
        units[column.name] = unit if column.kind == "quantity" and unit not in _NO_UNIT else ""
        if column.kind == "ratio":
            units[column.name] = "%" if percent else "1"
    return Table(path, columns, units, [line for line, _ in rows])


def read_table(path: str | Path, wanted: Sequence[Column]) -> Table:
    """Other columns are ignored, unless one looks like a misspelling of a wanted one."""
    content = read_workbook(Path(path)) if is_workbook(Path(path)) else read_text(path)
    with naming(path):
        return _parse(Path(path), content, wanted)


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows by sheet. A text file is one sheet without a name."""
    if is_workbook(path):
        return read_workbook(path)
    text = read_text(path)
    with naming(path):
        return {"": text_rows(text)}


def columns_as_text(data: Mapping[str, Any]) -> str:
    """Columns in memory, as the file that would hold them."""
    columns = {name: np.atleast_1d(data[name]).tolist() for name in data}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return _as_text(columns, guard=False)


def as_table(data: str | Path | Mapping[str, Any], wanted: Sequence[Column]) -> Table:
    """From a file, or from columns in memory, which get the same checks."""
    if isinstance(data, str | Path):
        return read_table(data, wanted)
    return _parse(Path("data"), columns_as_text(data), wanted)


def _cell(value: Any, guard: bool) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return "'" + value if guard and value.lstrip(" \n").startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else str(value)


def unguarded(cell: str) -> str:
    """The text that `write_table` was given."""
    return cell.removeprefix("'")


def _as_text(columns: Mapping[str, Any], guard: bool) -> str:
    lines = []
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        # Only with its default line end does the writer quote a carriage return, which would start a new row.
        csv.writer(line := io.StringIO()).writerow(_cell(value, guard) for value in row)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """One header line; numbers that read back exactly; blanks for None and NaN."""
    write_text(path, _as_text(columns, guard=True))
