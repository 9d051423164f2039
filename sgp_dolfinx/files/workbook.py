"""The cells of an .xlsx or .xls workbook, as text."""

import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.table_text import Row
from sgp_dolfinx.files.text import first_bytes

MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 2_000_000  # with the empty ones before the last of each row, and one for each row
_MAX_PARTS = 10_000
_MAX_TAGS = 4 * MAX_CELLS  # a cell and its value are opened and closed
_TOO_LARGE = f"the workbook is larger than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB when unpacked"
_TOO_MANY_CELLS = f"the workbook is larger than the limit of {MAX_CELLS:,} cells"
_XLSX = b"PK\x03\x04"
# Excel 5 and later wrap their records in a container. Some instruments still write the bare ones of Excel 2 to 4.
_XLS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
# In a number format: quoted text, an escaped character, padding, and a colour, a condition or a currency.
_LITERAL = r'"[^"]*"|[\\_*].|\[[^\]]*\]'

Sheets = Iterator[tuple[str, Iterable[list[str]]]]  # each one's name, and all its rows


def _signature(path: Path) -> bytes:
    return first_bytes(path, 4) if os.path.isfile(path) else b""  # looking into a pipe would use it up


def is_workbook(path: Path) -> bool:
    """Judged by the content, since test machines also give spreadsheets' suffixes to plain text."""
    return _signature(path) in (_XLSX, *_XLS)


def _unpacked(path: Path) -> io.BytesIO:
    """A copy without compression, in which no part is larger than it claims to be."""
    copy, tags = io.BytesIO(), 0
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as plain:
        parts = archive.infolist()
        if len(parts) > _MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(_TOO_LARGE)
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unknown compression")
            with archive.open(part) as file:
                data = file.read(part.file_size)
            if b"<!ENTITY" in data.replace(b"\0", b""):  # entities can expand without bound
                raise ValueError("it defines XML entities")
            if (tags := tags + data.count(b"<")) > _MAX_TAGS:
                raise InputError(_TOO_MANY_CELLS)
            plain.writestr(part.filename, data)
    return copy


@lru_cache(maxsize=1000)
def _per_cent_factor(number_format: str) -> int | None:
    """100 if the format shows 0.02 as 2%. 1 if its sign is only text, which shows 2 as 2%. None if it shows no sign."""
    sections = re.findall(rf"(?:{_LITERAL}|[^;])+", number_format)
    # The first section is for positive numbers, unless conditions share those out.
    deciding = ";".join(sections if re.search(r"\[[<>=]", number_format) else sections[:1])
    if "%" in re.sub(_LITERAL, "", deciding):
        return 100
    return 1 if "%" in re.sub(r"[_*]%", "", deciding) else None


def _text(value: Any, number_format: str) -> str:
    """With all its digits, and in per cent if the cell shows that, whatever its column's heading says."""
    if value is None or value == sys.float_info.max:  # instruments write that for a missing value
        return ""
    if type(value) not in (int, float):
        return str(value).strip()
    if factor := _per_cent_factor(number_format):
        return f"{factor * value:.15g}%"
    return str(value).removesuffix(".0")


def _xlsx_sheets(path: Path) -> Sheets:
    import openpyxl  # slow to load

    book = openpyxl.load_workbook(_unpacked(path), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the declared ones may be wrong, or huge
        yield sheet.title, ([_text(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())


def _xls_sheets(path: Path) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map[book.xf_list[cell.xf_index].format_key]
            return _text(cell.value, style.format_str or "")
        # These three are stored as numbers, and must not pass for readings.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return f"date {cell.value:g}"
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return str(cell.value).strip()

    for sheet in book:
        yield sheet.name, ([text(cell) for cell in row] for row in sheet.get_rows())


def _filled_rows(sheets: Sheets) -> dict[str, list[Row]]:
    filled: dict[str, list[Row]] = {}
    count = 0
    for name, rows in sheets:
        for line, cells in enumerate(rows, 1):
            if (count := count + 1 + len(cells)) > MAX_CELLS:
                raise InputError(_TOO_MANY_CELLS)
            if any(cells):
                filled.setdefault(name, []).append((line, cells))
    return filled


def read_workbook(path: Path) -> dict[str, list[Row]]:
    """The rows that are not empty, by sheet. A formula gives the value that was saved with it."""
    try:
        if path.stat().st_size > MAX_UNPACKED_BYTES:
            raise InputError(_TOO_LARGE)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not needed
            return _filled_rows(_xls_sheets(path) if _signature(path) in _XLS else _xlsx_sheets(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # a damaged file can raise nearly anything in the libraries
        raise InputError(f"{path}: not a readable workbook ({error!s:.80}); save it as .xlsx or CSV") from None
