"""Read the wanted columns of a table, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.numbers import decimal_mark, number, plain
from sgp_dolfinx.files.table_layout import data_rows, find_header, name_and_unit, split_rows, uncommented
from sgp_dolfinx.files.table_writing import as_text
from sgp_dolfinx.files.text import read_text

_NO_UNIT = ("", "-", "–", "1", "mm/mm", "m/m")
_PERCENT = ("%", "vol%", "vol.%", "percent")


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


def _places(header: list[str], known: Mapping[str, Column]) -> dict[Column, tuple[int, str]]:
    places, others = {}, []
    for place, (name, unit) in enumerate(map(name_and_unit, header)):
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


def _parse(path: Path, text: str, wanted: Sequence[Column]) -> Table:
    known = {name: column for column in wanted for name in (column.name, *column.aliases)}
    delimiter, header_line = find_header(text, {heading: column.name for heading, column in known.items()})
    (_, header), *rows = (row for row in split_rows(text, delimiter) if row[0] >= header_line)
    header = uncommented(header, delimiter)
    places, rows = _places(header, known), list(data_rows(rows, header, delimiter))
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
        values: list[Any] = []
        for line, cells in rows:
            cell = plain(cells[place])
            try:
                if column.kind == "text":
                    values.append(" ".join(cells[place].split()))
                elif not cell and not column.required:
                    values.append(np.nan)
                elif column.kind == "ratio" and (percent or cell.endswith("%")):
                    values.append(number(cell.removesuffix("%"), mark) / 100)
                else:
                    values.append(number(cell, mark))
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


def columns_as_text(data: Mapping[str, Any]) -> str:
    """Columns in memory, as the file that would hold them."""
    columns = {name: np.atleast_1d(data[name]).tolist() for name in data}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return as_text(columns, guard=False)


def as_table(data: str | Path | Mapping[str, Any], wanted: Sequence[Column]) -> Table:
    """From a file, or from columns in memory, which get the same checks."""
    if isinstance(data, str | Path):
        return read_table(data, wanted)
    return _parse(Path("data"), columns_as_text(data), wanted)
