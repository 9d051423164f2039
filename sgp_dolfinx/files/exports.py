"""The rows of a test machine's export, where the separator must be found without a header to go by."""

import csv
import re
import unicodedata
from pathlib import Path

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.table_layout import Row, split_rows
from sgp_dolfinx.files.text import read_text
from sgp_dolfinx.files.workbook import is_workbook, read_workbook

_NUMBER = re.compile(r"'?[-+−]?(?:\d[\d.,'’\s]*|[.,]\d*)?\d\.?(?:[eE][-+−]?\d+)?\s?%?")
_NO_VALUE = re.compile(r"[-–—?*]*|[-+]?(nan|inf)|n/?a|null|none|#[A-Z/0]+[!?]|#N/?[AV]", re.IGNORECASE)
# Where two do equally well, the earlier is taken: a comma may be a decimal mark.
_DELIMITERS = "\t;| ,"
_SAMPLE = 300  # lines


def is_number(cell: str) -> bool:
    return len(cell) < 50 and bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell)))


def is_text(cell: str) -> bool:
    """Neither a number nor a mark for a missing one."""
    return not (is_number(cell) or _NO_VALUE.fullmatch(cell))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("# ", "##"))


def holds_data(cells: list[str]) -> bool:
    return not is_comment(cells) and sum(map(is_number, cells)) >= 2


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the most lines as nothing but numbers."""
    sample = lines[:: 1 + len(lines) // _SAMPLE]

    def score(delimiter: str) -> float:
        rows = [cells for line in sample for _, cells in split_rows(line, delimiter) if holds_data(cells)]
        return sum(sum(map(is_number, cells)) / sum(map(bool, cells)) for cells in rows)

    return max(_DELIMITERS, key=score)


def _spaced_headings(line: str, width: int) -> list[str]:
    """Names may hold spaces too. A line that cannot be cut into `width` of them stays whole."""
    text = line.strip().lstrip("# ")
    by_gaps = re.split(r"\s{2,}|\t", text)
    with_units = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])*', text)
    for cells in (by_gaps, with_units, text.split()):
        if len(cells) == width:
            first, *others = (cell.strip('"') for cell in cells)
            return ["# " + first if line.lstrip().startswith("#") else first, *others]
    return [line.strip()]


def _spaced_rows(text: str) -> list[Row]:
    lines, rows, width = text.split("\n"), [], 0
    for line, cells in reversed(list(split_rows(text, " "))):
        if holds_data(cells) and cells[0] != "#":
            width = len(cells)
            rows.append((line, cells))
        else:
            rows.append((line, _spaced_headings(lines[line - 1], width)))
    return rows[::-1]


def text_rows(text: str) -> list[Row]:
    """The rows that are not empty."""
    lines = [line for line in text.split("\n") if line.strip()]
    delimiter = _delimiter(lines)
    rows = _spaced_rows(text) if delimiter == " " else list(split_rows(text, delimiter))
    if len(rows) < len(lines):  # a quoted cell may span lines, but must not take in rows of data
        for line, cells in rows:
            for first, *below in (cell.split("\n") for cell in cells if "\n" in cell):
                if any(holds_data(part.split(delimiter)) for part in below):
                    raise InputError(f"line {line - len(below)}: the quotation mark before '{first:.40}' is not closed")
    return rows


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows by sheet. A text file is one sheet without a name."""
    if is_workbook(path):
        return read_workbook(path)
    text = read_text(path)
    try:
        return {"": text_rows(text)}
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
