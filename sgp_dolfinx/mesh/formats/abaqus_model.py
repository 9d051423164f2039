"""What an Abaqus file's cards define: nodes, elements, their sets, and surfaces; flat, or in parts and instances.

A node's or an element's key is its label, plus an offset that sets its instance apart from the others.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.formats.abaqus_cards import Card
from sgp_dolfinx.mesh.formats.abaqus_elements import shape_and_nodes
from sgp_dolfinx.mesh.formats.contents import Elements, Index, check_size, in_gmsh_order

LABELS = 2**32  # more than any label
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION", "IMPORT")
Name = tuple[str, str]  # of the instance, which is "" outside any, and of the set; in upper case


@dataclass
class Model:
    user_elements: dict[str, Card]
    offsets: dict[str, int] = field(default_factory=lambda: {"": 0})  # by instance
    spellings: dict[str, str] = field(default_factory=dict)  # of each name, as first written
    nodes: list[tuple[Index, NDArray[np.float64]]] = field(default_factory=list)  # keys and coordinates
    elements: list[tuple[Index, Elements]] = field(default_factory=list)  # keys; and elements, with their nodes' keys
    sets: dict[str, dict[Name, Index]] = field(default_factory=lambda: {"NSET": {}, "ELSET": {}})
    surfaces: dict[Name, list[tuple[Index, str]]] = field(default_factory=dict)  # elements' keys, and their face
    sections: set[Name] = field(default_factory=set)  # the element sets that have a section
    listed: set[Name] = field(default_factory=set)  # the sets that have a card of their own
    internal: set[Name] = field(default_factory=set)  # the element sets that a program made for its own use

    def name(self, instance: str, written: str) -> Name:
        self.spellings.setdefault(written.upper(), written)
        return instance, written.upper()

    def add_to_set(self, kind: str, instance: str, written: str | None, keys: Index) -> None:
        if written:
            name, sets = self.name(instance, written), self.sets[kind]
            sets[name] = np.union1d(sets.get(name, keys), keys)

    def members(self, card: Card, kind: str, instance: str, entry: str) -> Index:
        """The keys that a label or a set's name stands for. Either may start with an instance's name and a dot."""
        prefix, _, rest = entry.upper().partition(".")
        if rest and prefix in self.offsets and (instance, entry.upper()) not in self.sets[kind]:
            instance, entry = prefix, rest
        if entry.isdigit():
            return self.offsets[instance] + card.numbers([entry])
        if (instance, entry.upper()) not in self.sets[kind]:
            raise card.fault(f"names the set '{entry:.60}', which is not defined before it")
        return self.sets[kind][instance, entry.upper()]

    def read(self, card: Card, instance: str) -> None:
        if card.keyword in _GENERATORS or (card.keyword == "SYSTEM" and card.lines):
            raise card.fault("is not supported; have Abaqus/CAE write the file again, which lists every node")
        if card.keyword == "NODE":
            self._read_nodes(card, instance)
        elif card.keyword == "ELEMENT":
            self._read_elements(card, instance)
        elif card.keyword in self.sets:
            self._read_set(card, instance)
        elif card.keyword == "SURFACE":
            self._read_surface(card, instance)
        elif card.keyword.endswith(("SECTION", "UELPROPERTY")) and "ELSET" in card.options:
            self.sections.add(self.name(instance, card.options["ELSET"]))

    def _read_nodes(self, card: Card, instance: str) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise card.fault("must give rectangular coordinates")
        rows = list(card.rows())
        if short := next((row for row in rows if len(row) < 2), None):
            raise card.fault(f"has no coordinates in '{short[0]:.40}'; separate the values by commas")
        keys = self.offsets[instance] + card.numbers([row[0] for row in rows])
        coordinates = card.numbers([cell for row in rows for cell in [*row, "", ""][1:4]], float)
        self.nodes.append((keys, coordinates.reshape(-1, 3)))
        self.add_to_set("NSET", instance, card.options.get("NSET"), keys)

    def _read_elements(self, card: Card, instance: str) -> None:
        kind = shape_and_nodes(card, self.user_elements)
        if kind is None:
            self.add_to_set("ELSET", instance, card.options.get("ELSET"), np.empty(0, dtype=np.int64))
            return
        shape, width = kind
        numbers = self.offsets[instance] + card.numbers([cell for row in card.rows() for cell in row])
        if len(numbers) % (1 + width):
            raise card.fault(f"needs a label and {width} nodes for each element")
        table = numbers.reshape(-1, 1 + width)
        self.elements.append((table[:, 0], in_gmsh_order(shape, table[:, 1:], "abaqus")))
        self.add_to_set("ELSET", instance, card.options.get("ELSET"), table[:, 0])

    def _read_set(self, card: Card, instance: str) -> None:
        kind, source = card.keyword, card.options.get("INSTANCE", instance).upper()
        if source not in self.offsets:
            raise card.fault(f"names the instance '{source}', which is not defined before it")
        parts = [np.empty(0, dtype=np.int64)]
        if kind == "NSET" and "ELSET" in card.options:
            wanted = self.members(card, "ELSET", source, card.options["ELSET"])
            parts += [part.nodes[np.isin(keys, wanted)].ravel() for keys, part in self.elements]
        elif "GENERATE" in card.options:
            parts += [self.offsets[source] + _generated(card, row) for row in card.rows()]
        else:
            entries = [cell for row in card.rows() for cell in row if cell]
            parts.append(self.offsets[source] + card.numbers([entry for entry in entries if entry.isdigit()]))
            parts += [self.members(card, kind, source, entry) for entry in entries if not entry.isdigit()]
        self.add_to_set(kind, instance, card.option(kind), np.concatenate(parts))
        self.listed.add(self.name(instance, card.option(kind)))
        if kind == "ELSET" and "INTERNAL" in card.options:
            self.internal.add(self.name(instance, card.option(kind)))

    def _read_surface(self, card: Card, instance: str) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        for entry, *rest in card.rows():
            if kind == "NODE":
                self.add_to_set("NSET", instance, card.option("NAME"), self.members(card, "NSET", instance, entry))
            elif kind == "ELEMENT":
                is_plain = bool(entry and rest) and "COMBINE" not in card.options
                keys = self.members(card, "ELSET", instance, entry) if is_plain else np.empty(0, dtype=np.int64)
                faces = self.surfaces.setdefault(self.name(instance, card.option("NAME")), [])
                faces.append((keys, rest[0].upper() if is_plain else ""))


def _generated(card: Card, row: list[str]) -> Index:
    if len(row) < 2:
        raise card.fault("needs a first and a last label on each line, with GENERATE")
    first, last, step = card.numbers([*row, "1"][:3]).tolist()
    if step < 1:
        raise card.fault("needs a positive increment")
    check_size(8 * (last - first) / step, f"{card.place}: the set")
    return np.arange(first, last + 1, step)


def _placed(points: NDArray[np.float64], instance: Card) -> NDArray[np.float64]:
    """An instance's first data line is a translation; its second, two points of an axis and an angle in degrees."""
    rows = [instance.numbers([*row, *[""] * 7][:7], float) for row in instance.rows()]
    if rows:
        points = points + rows[0][:3]
    if len(rows) > 1 and rows[1][6]:
        from scipy.spatial.transform import Rotation

        origin, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
        if not axis.any():
            raise instance.fault("needs two different points for its axis of rotation")
        points = origin + Rotation.from_rotvec(rows[1][6] * axis / np.linalg.norm(axis), degrees=True).apply(
            points - origin
        )
    return points


def _add_instance(model: Model, head: Card, cards: list[Card]) -> None:
    _, instance = model.name("", head.option("NAME"))
    model.offsets[instance], first = LABELS * len(model.offsets), len(model.nodes)
    for card in cards:
        model.read(card, instance)
    model.nodes[first:] = [(keys, _placed(points, head)) for keys, points in model.nodes[first:]]


def model_of(cards: list[Card]) -> Model:
    model = Model({card.option("TYPE").upper(): card for card in cards if card.keyword == "USERELEMENT"})
    has_instances = any(card.keyword == "INSTANCE" for card in cards)
    parts: dict[str, list[Card]] = {}
    head, inside = None, list[Card]()
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            head, inside = card, []
        elif head is None:
            model.read(card, "")
        elif card.keyword not in ("ENDPART", "ENDINSTANCE"):
            inside.append(card)
        elif head.keyword == "PART" and has_instances:
            parts[head.option("NAME").upper()], head = inside, None
        elif head.keyword == "INSTANCE" and head.option("PART").upper() not in parts:
            raise head.fault(f"names the part '{head.option('PART')}', which is not defined before it")
        else:
            _add_instance(model, head, parts.get(head.options.get("PART", "").upper(), []) + inside)
            head = None
    if head:
        raise head.fault("has no end; the file may be cut short")
    if not (model.nodes and model.elements):
        raise InputError("it holds no *NODE or no *ELEMENT data")
    return model
