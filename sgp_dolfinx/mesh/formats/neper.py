"""The sections that Neper adds to an MSH 2 file to name the faces, edges and corners of its domain. gmsh skips them."""

import re
from pathlib import Path

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import read_text
from sgp_dolfinx.mesh.formats.contents import MAX_MESH_BYTES, Contents


def _lines(text: str, section: str) -> list[str]:
    """Those below the section's count."""
    found = re.search(rf"^\${section}\s+\d+\s(.*?)^\$End{section}", text, re.MULTILINE | re.DOTALL)
    return [line.strip() for line in found[1].split("\n") if line.strip()] if found else []


def _sets(text: str, section: str, first_node: int) -> dict[str, list[int]]:
    """A set is a name, a count, and so many lines, whose node labels start in the column `first_node`."""
    lines, start = _lines(text, section), 0
    sets: dict[str, list[int]] = {}
    while start < len(lines):
        end = start + 2 + int(lines[start + 1])
        if not start + 2 <= end <= len(lines):
            raise ValueError(f"the set '{lines[start]:.40}' has a wrong count")
        labels = [int(label) for line in lines[start + 2 : end] for label in line.split()[first_node:]]
        sets.setdefault(lines[start], []).extend(labels)
        start = end
    return sets


def node_sets(path: Path) -> Contents | None:
    """The file's nodes and their sets, if it has any. A set of faces wins, as one of nodes may lack mid-edge nodes."""
    if not re.search(rb"\$(NSets|Fasets)", path.read_bytes().replace(b"\0", b"")):
        return None
    text = read_text(path, MAX_MESH_BYTES)
    try:
        sets = _sets(text, "NSets", 0) | _sets(text, "Fasets", 1)
        table = np.array([line.split() for line in _lines(text, "Nodes")], dtype=float)
        row_of = {int(label): row for row, label in enumerate(table[:, 0])}
        rows = {name: np.array([row_of.get(label, -1) for label in sets[name]], dtype=np.int64) for name in sets}
        return Contents(table[:, [1, 2, 3]], [], [], rows)
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"its $Nodes, $NSets or $Fasets are damaged ({error!s:.200})") from None
