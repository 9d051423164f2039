"""The numbers in a law or a material, which become UFL symbols so that a new value compiles nothing."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from sgp_dolfinx.anisotropy import rotated_stiffnesses
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.materials import Elastic
from sgp_dolfinx.varying import OfPosition

_UNSEEN = ("initial", "eigenstrain_path")  # keys of a material that no law sees
_DECLARATIONS = ("fields", "history", "held_at_walls", "follows", "two_sided", "blocks_plastic_strain")
LONGEST_VARYING = 36  # laws that differ in a longer tuple of numbers get forms of their own


def _is_number(value: Any) -> bool:
    items = value if isinstance(value, tuple) and value else [value]
    return isinstance(value, OfPosition) or all(isinstance(item, float) for item in items)


def _items(model: BaseModel) -> Iterator[tuple[str, Any]]:
    for name, field in type(model).model_fields.items():
        if not (isinstance(model, Elastic) and name in _UNSEEN):
            value = getattr(model, name)
            yield name, float(value) if type(value) is int and field.annotation is float else value


def with_numbers[T: BaseModel](model: T, role: str, replacement: Callable[[str, Any], Any]) -> T:
    """A copy with each float, tuple of floats or function of position replaced. Its role is its dotted name."""
    changes = {}
    for name, value in _items(model):
        if isinstance(value, BaseModel):
            changes[name] = with_numbers(value, f"{role}.{name}", replacement)
        elif _is_number(value):
            changes[name] = replacement(f"{role}.{name}", value)
    return model.model_copy(update=changes)


def _as_key(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _beside_parameters(model: BaseModel) -> Iterator[tuple[str, Any]]:
    """All else that a law's forms can depend on: what it has derived and kept, and what its properties declare."""
    kept = vars(model) | (model.__pydantic_private__ or {}) | (model.__pydantic_extra__ or {})
    for name in sorted(kept.keys() - type(model).model_fields.keys()):
        yield name, _as_key(kept[name])
    for name in _DECLARATIONS:
        if isinstance(getattr(type(model), name, None), property):
            with suppress(Exception):  # the check of its declarations will name the fault
                yield name, repr(getattr(model, name))


def structure(value: Any, role: str, by_value: Collection[str] = ()) -> Any:
    """A key that laws share if they differ only in numbers, and have the same ones zero; but for those `by_value`.

    With symbols in place of those numbers they are the same object, so one set of forms serves them all.
    """
    if isinstance(value, BaseModel):
        parts = [structure(item, f"{role}.{name}", by_value) for name, item in _items(value)]
        return type(value), getattr(value, "eigenstrain_path", None), *parts, *_beside_parameters(value)
    if isinstance(value, OfPosition) and role not in by_value:
        return value.size, True
    if _is_number(value) and role not in by_value and np.size(value) <= LONGEST_VARYING:
        return np.shape(value), bool(np.any(value))
    return _as_key(value)


def _in_body_axes[T: BaseModel](model: T) -> T:
    if not isinstance(model, Elastic) or model.stiffness is None or model.orientation is None:
        return model
    own, orientation = model.stiffness, model.orientation
    stiffness: Any
    if isinstance(orientation, OfPosition):
        stiffness = OfPosition(
            lambda x: rotated_stiffnesses(own, orientation.at(x.T)).T, "stiffness", np.asarray, (36,)
        )
    else:
        stiffness = tuple(rotated_stiffnesses(own, np.array(orientation))[0].tolist())
    return model.model_copy(update={"stiffness": stiffness})


class Numbers:
    """Those of several `members` of one structure. `values[role]` lists the members' values."""

    def __init__(self, members: Sequence[Any], role: str) -> None:
        self.members, self.role = list(members), role
        self.values: dict[str, list[Any]] = {}
        for member in self.members:
            with_numbers(
                _in_body_axes(member), role, lambda name, value: self.values.setdefault(name, []).append(value)
            )
        self.of_position = {name for name, each in self.values.items() if any(isinstance(v, OfPosition) for v in each)}
        self.varying = self.of_position | {name for name, each in self.values.items() if len(set(each)) > 1}

    def shape(self, role: str) -> tuple[int, ...]:
        first = self.values[role][0]
        return first.size if isinstance(first, OfPosition) else np.shape(first)

    def replaced(self, constant: Callable[[str, Any], Any], varying: Callable[[str], Any]) -> Any:
        """One law that stands for all the members."""

        def symbol(role: str, _: Any) -> Any:
            return varying(role) if role in self.varying else constant(role, self.values[role][0])

        return with_numbers(self.members[0], self.role, symbol)

    def orientations(self, members: NDArray[np.integer], points: Array) -> Array:
        """Of materials: each member's rotation matrix at its point."""
        if "material.orientation" not in self.values:
            return np.tile(np.eye(3), (len(members), 1, 1))
        return self.at("material.orientation", members, points[:, None]).reshape(-1, 3, 3)

    def at(self, role: str, members: NDArray[np.integer], points: Array) -> Array:
        """By (row, point, ...), for the member of each row and its `points`."""
        values = np.empty((*points.shape[:2], *self.shape(role)))
        if role not in self.of_position:
            values[:] = np.array(self.values[role])[members, None]
            return values
        for member in np.unique(members):
            value, rows = self.values[role][member], members == member
            if isinstance(value, OfPosition):
                value = value.at(points[rows].reshape(-1, points.shape[2])).reshape(values[rows].shape)
            values[rows] = value
        return values
