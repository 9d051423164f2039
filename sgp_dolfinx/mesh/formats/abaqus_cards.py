"""The syntax of an Abaqus input file: keyword lines, their options, and the data lines below them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import read_text
from sgp_dolfinx.mesh.formats.contents import MAX_MESH_BYTES, check_size

MAX_INCLUDE_DEPTH = 10
MAX_INCLUDES = 10_000


@dataclass
class Card:
    """`keyword` and the keys of `options` are in upper case, without spaces."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.place}: *{self.keyword} {problem}")

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.fault(f"needs {name}=")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        """Each data line's cells, without the empty one after a last comma."""
        return (_cells(line.removesuffix(",")) for line in self.lines)

    def numbers(self, cells: list[str], kind: type = np.int64) -> NDArray[Any]:
        try:
            if kind is float:  # a blank is zero, and Fortran writes D for E
                cells = [cell.upper().replace("D", "E") or "0" for cell in cells]
            return np.array(cells, dtype=kind)
        except (ValueError, OverflowError) as error:
            raise self.fault(f"has a value that cannot be read ({error!s:.80})") from None


def _cells(line: str) -> list[str]:
    cells = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [cell.strip() for cell in cells]


def _keyword_card(line: str, place: str) -> Card:
    # Commas split the line, except within quotation marks, which may start in the middle of a cell.
    pieces = line[1:].split('"')
    pieces[::2] = [piece.replace(",", "\n") for piece in pieces[::2]]
    keyword, *options = "".join(pieces).split("\n")
    pairs = (option.partition("=") for option in options)
    named = {"".join(key.split()).upper(): value.strip() for key, _, value in pairs}
    return Card("".join(keyword.split()).upper(), named, place)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Without comments and blanks. A keyword line that ends in a comma may go on with options in the next."""
    lines = enumerate((line.strip() for line in read_text(path, MAX_MESH_BYTES).split("\n")), 1)
    waiting = None
    for number, line in lines:
        if not line or line.startswith("**"):
            continue
        if waiting and line[0].isalpha() and ("=" in line or line.lower() in ("generate", "internal", "unsorted")):
            number, line = waiting[0], waiting[1] + line
        elif waiting:
            yield waiting
        waiting = (number, line) if line.startswith("*") and line.endswith(",") else None
        if not waiting:
            yield number, line
    if waiting:
        yield waiting


def read_cards(path: Path) -> list[Card]:
    """With the files that *INCLUDE and INPUT= name in their places."""
    cards: list[Card] = []
    sizes: list[int] = []

    def read(file: Path, depth: int) -> None:
        sizes.append(file.stat().st_size)
        check_size(sum(sizes), "the input with its included files")
        for number, line in _lines(file):
            if not line.startswith("*"):
                if cards:
                    cards[-1].lines.append(line)
                continue
            card = _keyword_card(line, f"{file.name}, line {number}" if depth else f"line {number}")
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword == "INCLUDE" or ("INPUT" in card.options and card.keyword in ("NODE", "ELEMENT")):
                read(included(card, file, depth), depth + 1)

    def included(card: Card, beside: Path, depth: int) -> Path:
        name = card.option("INPUT").replace("\\", "/")
        if depth == MAX_INCLUDE_DEPTH or len(sizes) > MAX_INCLUDES:
            raise card.fault("goes on without end; does a file include itself?")
        for folder in (path.parent, beside.parent):
            if (folder / name).is_file():
                return folder / name
        raise card.fault(f"names the file {name}, which is missing")

    read(path, 0)
    return cards
