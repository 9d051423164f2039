"""The tables in a sheet, among its preamble, headers of several rows and closing lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.table_text import Row, holds_data, is_comment, is_number, is_text
from sgp_dolfinx.measurements.headings import Heading, names_a_curve, read_heading, unit_of

_HEADER_ROWS = 4  # at most, from the names down
_SUMMARY = re.compile(r"(total|sum|mean|average|median|max|min|std|standard dev|mittel)", re.IGNORECASE)


@dataclass
class DataTable:
    """`rows` also holds the stray lines among and after the numbers. `named` counts the header's own cells."""

    sheet: str
    headings: list[Heading]
    named: int
    rows: list[Row]

    def __str__(self) -> str:
        lines = f"lines {self.rows[0][0]}–{self.rows[-1][0]}" if self.rows[1:] else f"line {self.rows[0][0]}"
        return f"sheet '{self.sheet}', {lines}" if self.sheet else lines

    def listed(self, places: list[int]) -> str:
        return ", ".join(f"{place + 1} '{self.headings[place].text:.60}'" for place in places[:20])


def rows_at(lines: list[int]) -> str:
    """Such as "3 rows (lines 7–8, 12)"."""
    ordered, plural = np.sort(lines), "s" * (len(lines) > 1)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    shown = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:4])
    return f"{len(lines)} row{plural} (line{plural} {shown}{' and more' * (len(runs) > 4)})"


def _blocks(rows: list[Row]) -> Iterator[tuple[list[Row], list[Row]]]:
    """Each run of rows with numbers, after the other rows above it. The last run may be empty."""
    above: list[Row] = []
    data: list[Row] = []
    for row in rows:
        cells = row[1]
        # A spreadsheet's header may have a specimen's dimensions beside it.
        if holds_data(cells) and not (len(texts := list(filter(is_text, cells))) > 1 and names_a_curve(texts)):
            data.append(row)
        elif data:
            yield above, data
            above, data = [row], []
        else:
            above.append(row)
    yield above, data


def _is_wording(cells: list[str]) -> bool:
    numbers = sum(is_number(cell) for cell in cells if cell != "1")  # "1" may be a unit
    return sum(map(is_text, cells)) > numbers or names_a_curve(cells)


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(unit_of(cell)) or cell[0] in "([" for cell in filled) >= max(1, len(filled))


def _qualifiers(cells: list[str]) -> list[str]:
    """From the row above the names, if it holds only units, or only words such as "True" that span columns."""
    filled = [cell for cell in cells if cell]
    if all(unit_of(cell) for cell in filled):
        return cells
    if not all(read_heading(cell).measure and len(cell.split()) == 1 for cell in filled):
        return []
    spanned = cells[:1]
    for cell in [*cells[1:], ""]:
        spanned.append(cell or spanned[-1])
    return spanned


def _header(wording: list[Row]) -> list[list[str]]:
    """The row of names, then the rows that add to them; or nothing."""
    rows = [[cells[0].lstrip("# "), *cells[1:]] for _, cells in wording]
    nearest_first = range(len(rows))[::-1][:_HEADER_ROWS]
    known = [k for k in nearest_first if names_a_curve(rows[k])]
    others = [k for k in nearest_first if not _is_units(rows[k]) and not is_comment(wording[k][1])]
    if not known + others:
        return []
    top = (known + others)[0]
    header = [rows[top], _qualifiers(rows[top - 1]) if top else []]
    for cells, (_, as_typed) in zip(rows[top + 1 :], wording[top + 1 :], strict=True):
        if _is_units(cells) or (sum(map(bool, cells)) > 1 and not is_comment(as_typed)):
            header.append(cells)
    return header


def _heading(header: list[list[str]], place: int) -> Heading:
    name, *additions = [cells[place] if place < len(cells) else "" for cells in header] or [""]
    bracketed = [cell if re.search(r"[(\[]", cell) else f"({cell})" for cell in additions if cell]
    return read_heading(" ".join([name, *bracketed]))


def _starts_a_table(header: list[list[str]], first_row: list[str]) -> bool:
    """As against a remark between the rows of one table."""
    if not header:
        return False
    names = header[0] + [""] * len(first_row)
    all_named = all(names[place] for place, cell in enumerate(first_row) if place and is_number(cell))
    return all_named or names_a_curve(header[0])


def find_tables(sheet: str, rows: list[Row]) -> list[DataTable]:
    tables: list[DataTable] = []
    for above, data in _blocks(rows):
        wording = [row for row in above if _is_wording(row[1])]
        header = _header(wording[-_HEADER_ROWS - 1 :])
        if data and (not tables or _starts_a_table(header, data[0][1])):
            named = len(header[0]) if header else 0
            headings = [_heading(header, place) for place in range(max(named, len(data[0][1])))]
            incomplete = [row for row in above if not wording or row[0] > wording[-1][0]]
            tables.append(DataTable(sheet, headings, named, incomplete + data))
        elif tables:
            tables[-1].rows += above + data
    return tables


def _is_summary(label: str, first_label: str) -> bool:
    """Whether a row's first cell sets it apart from the table's first row, as "Mean" does."""
    if not is_text(label):
        return False
    return not is_text(first_label) or bool(_SUMMARY.match(label) and not _SUMMARY.match(first_label))


def _check_names_fit(table: DataTable, rows: list[Row], places: list[int]) -> None:
    """In a text file, a cell too many in a row or in the header moves the values out from under their names."""
    for line, cells in rows:
        if any(map(is_number, cells[table.named :])):
            raise InputError(f"line {line} has more values than there are names; with decimal commas, separate by ';'")
    has_a_stray_cell = any(not h.name or unit_of(h.text) for h in table.headings[: max(places)])
    if has_a_stray_cell and max(len(cells) for _, cells in rows) < table.named:
        raise InputError(f"the header has more cells than line {rows[0][0]}; give it one name for each column")


def complete_rows(table: DataTable, places: list[int]) -> tuple[list[Row], list[int]]:
    """The two cells of each row that has numbers in both, and the lines of the rows that have something else."""
    complete: list[Row] = []
    skipped, fault = [], ""
    for line, cells in table.rows:
        pair = [cells[place] if place < len(cells) else "" for place in places]
        if is_comment(cells) or not any(pair):
            continue
        if all(map(is_number, pair)) and not (complete and _is_summary(cells[0], complete[0][1][0])):
            if fault:  # after the last row of numbers, such a row is a closing line
                raise InputError(fault)
            complete.append((line, cells))
            continue
        if any(map(is_number, pair)) and any(map(is_text, pair)):
            fault = fault or f"line {line}: '{next(filter(is_text, pair)):.40}' is not a number"
        skipped.append(line)
    if not complete:
        raise InputError(f"no row has numbers in both of the columns {table.listed(places)}")
    if not table.sheet and any(table.headings[place].quantity for place in places):
        _check_names_fit(table, complete, places)
    return [(line, [cells[place] for place in places]) for line, cells in complete], skipped
