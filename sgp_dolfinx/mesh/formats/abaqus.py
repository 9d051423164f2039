"""The mesh in an Abaqus input file.

meshio is not used: it knows few of the plane and axisymmetric element types, and neither instances nor surfaces.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.formats.abaqus_cards import read_cards
from sgp_dolfinx.mesh.formats.abaqus_elements import FACES
from sgp_dolfinx.mesh.formats.abaqus_model import LABELS, Model, Name, model_of
from sgp_dolfinx.mesh.formats.contents import Contents, Elements, Index

Keyed = list[tuple[Index, Elements]]  # elements with their keys


def _as_written(model: Model, names: Collection[Name]) -> dict[Name, str]:
    """A set of an instance starts with that instance's name only if it must."""
    uses, spellings = Counter(own for _, own in names), model.spellings
    return {
        (instance, own): f"{spellings[instance]}.{spellings[own]}" if instance and uses[own] > 1 else spellings[own]
        for instance, own in names
    }


def _chosen(elements: Keyed, wanted: Index) -> Iterator[Elements]:
    for keys, part in elements:
        if (rows := np.isin(keys, wanted)).any():
            yield Elements(part.shape, part.nodes[rows])


def _surface(elements: Keyed, faces: list[tuple[Index, str]]) -> list[Elements] | None:
    """None if it does not name its faces."""
    facets = []
    for face in dict.fromkeys(face for _, face in faces):
        if not face:
            return None
        for part in _chosen(elements, np.concatenate([keys for keys, its_face in faces if its_face == face])):
            shape, corners = FACES.get(part.shape, ("", []))
            by_name = {f"S{number}": list(its_corners) for number, its_corners in enumerate(corners, 1)}
            if face not in by_name:
                return None
            facets.append(Elements(shape, part.nodes[:, by_name[face]]))
    return facets


def _numbered(model: Model) -> tuple[Contents, Index, Keyed]:
    """The nodes and elements; the key of each row of `points`; and the elements with their own keys."""
    keys, points = (np.concatenate(column)[::-1] for column in zip(*model.nodes, strict=True))
    keys, last = np.unique(keys, return_index=True)  # a later definition of a node wins
    elements = []
    for its_keys, part in model.elements:
        if (unknown := np.argwhere(~np.isin(part.nodes, keys))).size:
            element, node = its_keys[unknown[0, 0]] % LABELS, part.nodes[tuple(unknown[0])] % LABELS
            raise InputError(f"element {element} has the node {node}, which no *NODE defines")
        elements.append((its_keys, Elements(part.shape, np.searchsorted(keys, part.nodes))))
    return Contents(points[last], [part for _, part in elements], []), keys, elements


def read(path: Path) -> Contents:
    model = model_of(read_cards(path))
    contents, node_keys, elements = _numbered(model)
    element_sets, node_sets = model.sets["ELSET"], model.sets["NSET"]
    # Neper writes an internal set for every facet of a surface.
    shown = [name for name in element_sets if name in model.sections or name not in model.internal]
    # The likeliest materials come first: the sets with a section, and then those of an *ELSET card.
    by_likelihood = sorted(shown, key=lambda name: (name not in model.sections, name not in model.listed))
    for name, written in _as_written(model, by_likelihood).items():
        contents.groups += [(written, part) for part in _chosen(elements, element_sets[name])]
    for instance, offset in model.offsets.items():
        if instance:
            keys = np.concatenate([keys[keys // LABELS == offset // LABELS] for keys, _ in elements])
            contents.groups += [(model.spellings[instance], part) for part in _chosen(elements, keys)]
    for name, written in _as_written(model, node_sets).items():
        contents.node_sets[written] = np.flatnonzero(np.isin(node_keys, node_sets[name]))
    for name, written in _as_written(model, model.surfaces).items():
        if (facets := _surface(elements, model.surfaces[name])) is None:
            contents.left_out[written] = "its *SURFACE does not name the faces S1, S2, … of continuum elements"
        contents.groups += [(written, part) for part in facets or []]
    return contents
