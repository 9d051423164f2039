"""The one place where users' text files are decoded."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sgp_dolfinx.errors import InputError

MAX_TEXT_BYTES = 32 * 2**20
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if data.count(0) <= len(data) / 20:  # a stray zero byte is damage, not a wide encoding
        return ["utf-8", "cp1252", "latin-1"]
    # Without a mark, the zero bytes of ASCII letters show the width and the byte order.
    order = "le" if data[1::2].count(0) > data[::2].count(0) else "be"
    return [f"utf-32-{order}", f"utf-16-{order}"]


def read_text(path: str | Path, limit: int | None = None) -> str:
    """A file's text with plain line ends, from UTF-8, -16 or -32, or else the Western Windows code page."""
    limit = limit or MAX_TEXT_BYTES
    try:
        size = Path(path).stat().st_size
        if size <= limit:
            with Path(path).open("rb") as file:
                data = file.read(max(size, MAX_TEXT_BYTES) + 1)  # a pipe has no size until it is read
            size = len(data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if size > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MiB")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not re.search("[\0-\x08\x0e-\x1f]", text) and not data.startswith(b"PK\x03\x04"):
            return re.sub("\r*\n|\r", "\n", text)
    raise InputError(f"{path}: not a text file; save it as plain text, or as CSV from a spreadsheet")


def first_bytes(path: Path, count: int) -> bytes:
    """To tell what kind of file it is. Empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


@contextmanager
def naming(source: str | Path) -> Iterator[None]:
    """Puts the file's name before the message of any fault that is found in its content."""
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from None


def normal_name(text: str) -> str:
    """A key or choice in lower case, with underscores between words and "center" for "centre"."""
    return re.sub(r"[\s\-_]+", "_", text.strip().casefold()).replace("centre", "center")
