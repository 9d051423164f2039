"""The numbers in two columns of a table."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.exports import is_comment, is_number, is_text
from sgp_dolfinx.files.numbers import decimal_mark, number, plain
from sgp_dolfinx.files.table_layout import Row
from sgp_dolfinx.measurements.layout import DataTable, line_ranges

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
_SUMMARY = re.compile(r"(total|sum|mean|average|median|max|min|std|standard dev|mittel)", re.IGNORECASE)


@dataclass(frozen=True)
class Values:
    """`numbers` and `percent`, which marks cells such as "2 %", are by (row, column). `skipped` rows have none."""

    numbers: Array
    percent: Mask
    lines: NDArray[np.int64]
    skipped: list[int]


def rows_at(lines: list[int]) -> str:
    """Such as "3 rows (lines 7–8, 12)"."""
    ordered = np.sort(lines)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    ranges = line_ranges([run[0] for run in runs], [run[-1] for run in runs])
    return f"{len(lines)} row{'s' * (len(lines) > 1)} ({ranges})"


def _is_summary(label: str, first_label: str) -> bool:
    """Whether a row's first cell sets it apart from the table's first row, as "Mean" does."""
    if not is_text(label):
        return False
    return not is_text(first_label) or bool(_SUMMARY.match(label) and not _SUMMARY.match(first_label))


def _check_width(table: DataTable, row: Row) -> None:
    """In a text file, a value too many moves the others out from under their names."""
    line, cells = row
    if any(map(is_number, cells[table.named :])):
        raise InputError(f"line {line} has more values than the header has names; with decimal commas, separate by ';'")


def _complete_rows(table: DataTable, places: list[int]) -> tuple[list[Row], list[int]]:
    """The two cells of each row that has numbers in both, and the lines of the rows that have something else."""
    complete: list[Row] = []
    skipped, first_label, fault = [], None, ""
    relies_on_header = not table.sheet and any(table.headings[place].quantity for place in places)
    for line, cells in table.rows:
        pair = [cells[place] if place < len(cells) else "" for place in places]
        if is_comment(cells) or not any(pair):
            continue
        if all(map(is_number, pair)):
            first_label = cells[0] if first_label is None else first_label
            if not _is_summary(cells[0], first_label):
                if fault:  # after the last row of numbers, such a row is a closing line
                    raise InputError(fault)
                if relies_on_header:
                    _check_width(table, (line, cells))
                complete.append((line, [plain(cell) for cell in pair]))
                continue
        elif any(map(is_number, pair)) and any(map(is_text, pair)):
            fault = fault or f"line {line}: '{next(filter(is_text, pair)):.40}' is not a number"
        skipped.append(line)
    return complete, skipped


def read_values(table: DataTable, places: list[int]) -> Values:
    rows, skipped = _complete_rows(table, places)
    if not rows:
        raise InputError(f"no row has numbers in both of the columns {table.listed(places)}")
    mark = decimal_mark([(line, cell) for line, cells in rows for cell in cells])

    def value(line: int, cell: str) -> float:
        try:
            return number(cell.removesuffix("%"), mark)
        except ValueError as error:
            raise InputError(f"line {line}: '{cell:.40}' {error}") from None

    numbers = np.array([[value(line, cell) for cell in cells] for line, cells in rows])
    percent = np.array([[cell.endswith("%") for cell in cells] for _, cells in rows])
    return Values(numbers, percent, np.array([line for line, _ in rows]), skipped)
