"""Numbers as people type them: decimal commas, thousands separators and word-processor characters."""

import re
import unicodedata
from math import isfinite

from sgp_dolfinx.errors import InputError

_GROUPED = r"[+-]?[1-9]\d{0,2}([.,]\d{3})+%?"


def decimal_mark(cells: list[tuple[int, str]]) -> str | None:
    """The mark that the table's unambiguous numbers use. Each cell comes with its line."""
    marks: dict[str, str] = {}
    for line, cell in cells:
        mark = max(",.", key=cell.rfind)
        if mark in cell and (("," in cell and "." in cell) or not re.fullmatch(_GROUPED, cell)):
            marks.setdefault(mark, f"line {line}: '{cell:.40}'")
    if len(marks) > 1:
        raise InputError(f"it has decimal points ({marks['.']}) and decimal commas ({marks[',']}); use one kind")
    return next(iter(marks), None)


def number(cell: str, mark: str | None) -> float:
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


def plain(cell: str) -> str:
    cell = (
        unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'") if not re.search("[⁰¹²³⁴-⁹]", cell) else cell
    )
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))| +(?=%)", "", cell)
