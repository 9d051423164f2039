"""The layout of a table's text: its delimiter, its header line, and the rows that hold data."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import normal_name

Row = tuple[int, list[str]]  # its line, and its cells

_HEADER_WITHIN = 50  # lines
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = unicodedata.normalize("NFKC", heading).strip()
    match = re.fullmatch(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|(%)|\s/\s*(\S+))", heading, re.DOTALL)
    unit = next((u for u in match.groups()[1:] if u), "") if match else ""
    return normal_name(match[1] if match else heading), unit.replace(" ", "")


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield reader.line_num, [cell.strip() for cell in cells]


def uncommented(header: list[str], delimiter: str) -> list[str]:
    """NumPy and gnuplot put a # before the header."""
    first = header[0].lstrip("# ")
    return header[1:] if delimiter == " " and not first else [first, *header[1:]]


def find_header(text: str, known: Mapping[str, str]) -> tuple[str, int]:
    """The delimiter and the line that together give the most `known` headings, which map to columns."""
    start = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    candidates = []
    for rank, delimiter in enumerate(",;\t| "):
        for line, cells in split_rows(start, delimiter):
            hits = [name_and_unit(cell)[0] in known for cell in uncommented(cells, delimiter)]
            if delimiter != " " or all(hits):
                candidates.append((sum(hits), not cells[0].startswith("#"), -rank, -line, delimiter))
    found, _, _, line, delimiter = max(candidates, default=(0, False, 0, 0, ""))
    if not found:
        names = ", ".join(dict.fromkeys(known.values()))
        raise InputError(f"no header line; the columns are {names}")
    return delimiter, -line


def data_rows(rows: list[Row], header: list[str], delimiter: str) -> Iterator[Row]:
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
