"""The shapes of Abaqus's element types, and the numbers of their faces."""

import re

from sgp_dolfinx.mesh.formats.abaqus_cards import Card

# By dimension, the starts of the names that go on with the number of nodes.
_FAMILIES = {
    1: "T2D|T3D|R2D|RAX",
    2: "CPEG?|CPS|CG?AX|[AD]C2D|[AD]CAX|D?S|(?:SF)?M3D|R3D|STRI",
    3: "[AD]?C3D|SC",
}
_BEAMS = {"B21": 2, "B23": 2, "B31": 2, "B33": 2, "B22": 3, "B32": 3}
_NO_PART_OF_THE_BODY = "MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP"
_SHAPES = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    3: {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}
# The shape of a cell's faces, and the corners of S1, S2, ….
FACES: dict[str, tuple[str, list[tuple[int, ...]]]] = {
    "triangle": ("line", [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": ("line", [(0, 1), (1, 2), (2, 3), (3, 0)]),
    "tetrahedron": ("triangle", [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]),
    "hexahedron": (
        "quadrilateral",
        [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    ),
}


def _dimension_and_nodes(kind: str, user_elements: dict[str, Card]) -> tuple[int, int]:
    if kind in user_elements:
        card = user_elements[kind]
        dim, nodes = card.numbers([card.option("COORDINATES"), card.option("NODES")]).tolist()
        return dim, nodes
    if kind[:3] in _BEAMS:
        return 1, _BEAMS[kind[:3]]
    for dim, family in _FAMILIES.items():
        if found := re.match(rf"(?:{family})(\d+)", kind):
            return dim, 6 if kind == "STRI65" else int(found[1])
    return 0, 0


def shape_and_nodes(card: Card, user_elements: dict[str, Card]) -> tuple[str, int] | None:
    """Of an *ELEMENT card; None for springs, masses and the like. `user_elements` are the *USER ELEMENT cards."""
    kind = card.option("TYPE").upper()
    if re.match(_NO_PART_OF_THE_BODY, kind):
        return None
    dim, nodes = _dimension_and_nodes(kind, user_elements)
    if nodes not in _SHAPES.get(dim, {}):
        raise card.fault(f"has the type {kind}, which is not a plane, axisymmetric or solid continuum element")
    return _SHAPES[dim][nodes], nodes
