"""Tables as we write them: plain CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sgp_dolfinx.files.atomic import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _cell(value: Any, guard: bool) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return "'" + value if guard and value.lstrip(" \n").startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else str(value)


def unguarded(cell: str) -> str:
    """The text that `write_table` was given."""
    return cell.removeprefix("'")


def as_text(columns: Mapping[str, Any], guard: bool) -> str:
    lines = []
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        # Only with its default line end does the writer quote a carriage return, which would start a new row.
        csv.writer(line := io.StringIO()).writerow(_cell(value, guard) for value in row)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """One header line; numbers that read back exactly; blanks for None and NaN."""
    write_text(path, as_text(columns, guard=True))
