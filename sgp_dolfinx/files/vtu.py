"""Fields as one binary VTK file, which can be replaced atomically and read back without VTK."""

import re
from base64 import b64decode, b64encode
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import replacing


def _places(text: str) -> list[list[int]]:
    return [[int(digit) for digit in node] for node in text.split()]


# VTK's type, and its nodes on the reference cell in units of one half.
VTK_CELLS = {
    "triangle": (22, _places("00 20 02 10 11 01")),
    "quadrilateral": (28, _places("00 20 22 02 10 21 12 01 11")),
    "tetrahedron": (24, _places("000 200 020 002 100 110 010 001 101 011")),
    "hexahedron": (
        29,
        _places("000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021")
        + _places("011 211 101 121 110 112 111"),
    ),
}
MESH_ARRAYS = ("points", "cells", "region")  # among a result's fields; all others hold values at the nodes
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_START = (
    b"<?xml version='1.0' encoding='utf-8'?>\n"
    b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"><UnstructuredGrid>'
)


def usual_shape(width: int) -> tuple[int, ...]:
    """Of a value with that many entries. VTK has no other, so a file states any other for our own reader."""
    return {1: (), 9: (3, 3)}.get(width, (width,))


def as_piece(fields: dict[str, NDArray[Any]]) -> bytes:
    """Some cells, with their own copies of their points."""
    count, width = fields["cells"].shape
    piece = ElementTree.Element("Piece", NumberOfPoints=str(len(fields["points"])), NumberOfCells=str(count))
    vtk_type = next(number for number, nodes in VTK_CELLS.values() if len(nodes) == width)
    sections = {
        "Points": {"points": fields["points"]},
        "Cells": {
            "connectivity": fields["cells"].ravel(),
            "offsets": width * np.arange(1, count + 1),
            "types": np.full(count, vtk_type, dtype=np.uint8),
        },
        "CellData": {"region": fields["region"]},
        "PointData": {k: v for k, v in fields.items() if k not in MESH_ARRAYS},
    }
    for section, arrays in sections.items():
        parent = ElementTree.SubElement(piece, section)
        for name, values in arrays.items():
            kind = {"f": "Float64", "i": "Int64", "u": "UInt8"}[values.dtype.kind]
            data = values.astype(_TYPES[kind]).tobytes()
            attributes = {"type": kind, "Name": name, "NumberOfComponents": str(values[0].size), "format": "binary"}
            if values.shape[1:] != usual_shape(values[0].size):
                attributes["Shape"] = " ".join(map(str, values.shape[1:]))
            element = ElementTree.SubElement(parent, "DataArray", attributes)
            element.text = b64encode(len(data).to_bytes(8, "little") + data).decode()
    return bytes(ElementTree.tostring(piece, encoding="utf-8"))


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """Only one piece is in memory at a time."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(_START)
        file.writelines(pieces)
        file.write(b"</UnstructuredGrid></VTKFile>")


def write_vtu(path: Path, fields: dict[str, NDArray[Any]]) -> None:
    write_pieces(path, [as_piece(fields)])


def _read_section(piece: ElementTree.Element, section: str) -> dict[str, NDArray[Any]]:
    arrays = {}
    for element in piece.iterfind(f"{section}/DataArray"):
        values = np.frombuffer(b64decode(element.text or "")[8:], _TYPES[element.attrib["type"]])
        shape = element.get("Shape", "").split() or usual_shape(int(element.attrib["NumberOfComponents"]))
        arrays[element.attrib["Name"]] = values.reshape(-1, *map(int, shape))
    return arrays


def _read_piece(piece: ElementTree.Element) -> dict[str, NDArray[Any]]:
    """A field may have the name of one of the arrays that describe the cells."""
    points, cells, by_cell, by_point = (_read_section(piece, s) for s in ("Points", "Cells", "CellData", "PointData"))
    return points | by_cell | by_point | {"cells": cells["connectivity"].reshape(len(cells["offsets"]), -1)}


def check_name(name: str) -> None:
    """Of a field. XML has no way to write some characters, and VTK passes over an array with no name."""
    if not name or re.search("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", name):
        raise InputError(f"the field's name {name!r} is empty or has a control character, so it could not be stored")


def read_vtu(path: Path) -> dict[str, NDArray[Any]]:
    """What `write_vtu` was given; or all pieces as one."""
    pieces, points = [], 0
    for _, element in ElementTree.iterparse(path):
        if element.tag == "Piece":
            pieces.append(piece := _read_piece(element))
            piece["cells"], points = piece["cells"] + points, points + len(piece["points"])
            element.clear()
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
