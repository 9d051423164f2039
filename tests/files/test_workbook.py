"""Workbooks are read as they show, and damaged or huge ones are refused."""

import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic_curves import write_workbook

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.workbook import MAX_UNPACKED_BYTES, read_workbook

ROWS = {"Test": [(1, ["strain", "stress"]), (2, ["0.02", "428"])]}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return write_workbook(tmp_path_factory.mktemp("books") / "a.xlsx", Test=[["strain", "stress"], [0.02, 428]])


def edited(book, old, new):
    """A copy with this change in the sheet's XML."""
    path = book.with_name("edited.xlsx")
    with zipfile.ZipFile(book) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(name, data.replace(old, new, 1) if name.endswith("sheet1.xml") else data)
        assert old in source.read("xl/worksheets/sheet1.xml")
    return path


def test_cells_formatted_as_per_cent(book, tmp_path):
    opened = openpyxl.load_workbook(book)
    opened.active["A2"].number_format, opened.active["B2"].number_format = "0.0%", '0"%"'
    opened.save(tmp_path / "b.xlsx")
    assert read_workbook(tmp_path / "b.xlsx")["Test"][1] == (2, ["2%", "428"])


@pytest.mark.parametrize("declared", [b"A1:XFD1048576", b"A1:A1"])
def test_declared_dimensions_are_ignored(book, declared):
    assert read_workbook(edited(book, b"A1:B2", declared)) == ROWS


@pytest.mark.parametrize(
    ("old", "piece", "count", "cause"),
    [
        (b"</sheetData>", b" ", MAX_UNPACKED_BYTES, "64 MiB when unpacked"),
        (b"</row>", b"<c/>", 9_000_000, "2,000,000 cells"),
        (b"</sheetData>", b'<row><c r="XFD3"/></row>', 200, "2,000,000 cells"),
        (b"</sheetData>", b'<row r="2000000000"/>', 1, "2,000,000 cells"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>', 1, "entities"),
    ],
    ids=["unpacked size", "one long row", "far columns", "a far row", "entities"],
)
def test_size_limits(book, old, piece, count, cause):
    with pytest.raises(InputError, match=f"edited.xlsx: .*{cause}"):
        read_workbook(edited(book, old, piece * count + old))


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(0, 4000), st.binary(max_size=4))
def test_a_damaged_workbook_gives_its_rows_or_a_message(book, place, junk):
    data, path = book.read_bytes(), book.with_name("damaged.xlsx")
    path.write_bytes(data[:place] + junk + data[place + 4 :])
    try:
        assert read_workbook(path) == ROWS
    except InputError as error:
        assert "damaged.xlsx" in str(error)
