"""Tables as people and spreadsheets save them, and as we write them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import write_text
from sgp_dolfinx.files.text import normal_name, read_text

_HEADER_WITHIN = 50  # lines
_NO_UNIT = ("", "-", "–", "1", "mm/mm", "m/m")
_PERCENT = ("%", "vol%", "vol.%", "percent")
_GROUPED = r"[+-]?[1-9]\d{0,2}([.,]\d{3})+%?"
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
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
    """The columns that were found, with NaN for blanks in optional ones; their units; each row's line."""

    path: Path
    columns: dict[str, NDArray[Any]]
    units: dict[str, str]
    lines: list[int]

    def common_unit(self, *names: str) -> str:
        units = {self.units[name] for name in names if self.units.get(name)}
        if len(units) > 1:
            raise InputError(f"{self.path}: {', '.join(names)} must have one unit, not {' and '.join(sorted(units))}")
        return units.pop() if units else ""

    def require(self, name: str, valid: NDArray[np.bool_], rule: str) -> None:
        if not valid.all():
            row = int(valid.argmin())
            raise InputError(f"{self.path}, line {self.lines[row]}: {name} {rule}, not {self.columns[name][row]:g}")

    def radii(self, radius: str, diameter: str, needed: Any = True) -> NDArray[np.float64]:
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


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield reader.line_num, [cell.strip() for cell in cells]


def _uncommented(header: list[str], delimiter: str) -> list[str]:
    """NumPy and gnuplot put a # before the header."""
    first = header[0].lstrip("# ")
    return header[1:] if delimiter == " " and not first else [first, *header[1:]]


def _find_header(text: str, known: Mapping[str, Column]) -> tuple[str, int]:
    """The delimiter and the line that together give the most known names."""
    start = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    candidates = []
    for rank, delimiter in enumerate(",;\t| "):
        for line, cells in _rows(start, delimiter):
            hits = [_name_and_unit(cell)[0] in known for cell in _uncommented(cells, delimiter)]
            if delimiter != " " or all(hits):
                candidates.append((sum(hits), not cells[0].startswith("#"), -rank, -line, delimiter))
    found, _, _, line, delimiter = max(candidates, default=(0, False, 0, 0, ""))
    if not found:
        names = ", ".join(dict.fromkeys(column.name for column in known.values()))
        raise InputError(f"no header line; the columns are {names}")
    return delimiter, -line


def _decimal_mark(cells: list[tuple[int, str]]) -> str | None:
    """The mark that the table's unambiguous numbers use. Each cell comes with its line."""
    marks: dict[str, str] = {}
    for line, cell in cells:
        mark = max(",.", key=cell.rfind)
        if mark in cell and (("," in cell and "." in cell) or not re.fullmatch(_GROUPED, cell)):
            marks.setdefault(mark, f"line {line}: '{cell:.40}'")
    if len(marks) > 1:
        raise InputError(f"it has decimal points ({marks['.']}) and decimal commas ({marks[',']}); use one kind")
    return next(iter(marks), None)


def _number(cell: str, mark: str | None) -> float:
    grouping = "." if mark == "," else ","
    if grouping in cell:
        # Beside decimal commas, a lone "1.234" may still be a slip for 1,234.
        grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{mark}]\d+)?", cell) if mark else None
        if not grouped or (mark == "," and not grouped[2]):
            raise ValueError("is ambiguous; remove the thousands separator, or add a zero after the decimals")
        cell = cell.replace(grouping, "")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", cell):
        raise ValueError("is not a number" if cell else "is blank")
    if not isfinite(value := float(cell.replace(",", "."))):
        raise ValueError("is not finite")
    return value


def _plain(cell: str) -> str:
    cell = (
        unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'") if not re.search("[⁰¹²³⁴-⁹]", cell) else cell
    )
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))| +(?=%)", "", cell)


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


def _data_rows(rows: list[tuple[int, list[str]]], header: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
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


def _parse(path: Path, text: str, wanted: Sequence[Column]) -> Table:
    known = {name: column for column in wanted for name in (column.name, *column.aliases)}
    delimiter, header_line = _find_header(text, known)
    (_, header), *rows = (row for row in _rows(text, delimiter) if row[0] >= header_line)
    header = _uncommented(header, delimiter)
    places, rows = _places(header, known), list(_data_rows(rows, header, delimiter))
    if not rows:
        raise InputError("there are no rows below the header")
    numeric = [place for column, (place, _) in places.items() if column.kind != "text"]
    mark = _decimal_mark([(line, _plain(cells[place])) for line, cells in rows for place in numeric])
    if mark is None and delimiter == ";" and any("." in cells[place] for _, cells in rows for place in numeric):
        mark = ","  # usual beside semicolons, which makes "1.250" ambiguous

    columns, units = {}, {}
    for column, (place, unit) in places.items():
        percent = unit.casefold() in _PERCENT
        if column.kind == "ratio" and not (percent or unit in _NO_UNIT):
            raise InputError(f"{column.name} must be a plain ratio or in %, not in '{unit}'")
        if column.kind == "quantity" and percent:
            raise InputError(f"{column.name} cannot be in %")
        values: list[Any] = []
        for line, cells in rows:
            cell = _plain(cells[place])
            try:
                if column.kind == "text":
                    values.append(" ".join(cells[place].split()))
                elif not cell and not column.required:
                    values.append(np.nan)
                elif column.kind == "ratio" and (percent or cell.endswith("%")):
                    values.append(_number(cell.removesuffix("%"), mark) / 100)
                else:
                    values.append(_number(cell, mark))
            except ValueError as error:
                units_row = line == rows[0][0] and not any(re.search(r"\d", cells[k]) for k in numeric)
                fix = "; units go in the header, as in 'radius (nm)'" if units_row else ""
                raise InputError(f"line {line}: {column.name} '{cells[place]:.40}' {error}{fix}") from None
        columns[column.name] = np.array(values)
        units[column.name] = unit if column.kind == "quantity" and unit not in _NO_UNIT else ""
    return Table(path, columns, units, [line for line, _ in rows])


def read_table(path: str | Path, wanted: Sequence[Column]) -> Table:
    """Other columns are ignored, unless one looks like a misspelling of a wanted one."""
    text = read_text(path)
    try:
        return _parse(Path(path), text, wanted)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def as_table(data: str | Path | Mapping[str, Any], wanted: Sequence[Column]) -> Table:
    """From a file, or from columns in memory, which get the same checks."""
    if isinstance(data, str | Path):
        return read_table(data, wanted)
    columns = {name: np.atleast_1d(data[name]).tolist() for name in data}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return _parse(Path("data"), _as_text(columns, guard=False), wanted)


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
