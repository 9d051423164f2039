"""Whether a law is the same in a mirror or after a rotation. It is evaluated for a random state, and for its image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.field_kinds import FieldKind, field_kind
from sgp_dolfinx.inspection.evaluation import evaluate
from sgp_dolfinx.inspection.probe import WHEN, Probe

TOLERANCE = 1e-6
STRAIN = 0.01  # the size of the random state


def _kind_of(probe: Probe, role: str) -> FieldKind | None:
    """Of the symbols that turn with the axes."""
    when, what, name = [*role.split(" ", 2), "", ""][:3]
    if when in WHEN:
        return (
            field_kind("symmetric")
            if what == "strain"
            else (probe.other_kinds if what == "other" else probe.kinds)[name]
        )
    if when == "history" and probe.symbols[role].ufl_shape == (3, 3):
        return field_kind("tensor")
    return field_kind("vector") if role == "normal" else None


def _state_and_image(kind: FieldKind, changes: Array, matrices: Array | None, rng: np.random.Generator) -> Array:
    """By (sample, index, ...), with the images after the states. A gradient's last index turns with the `matrices`."""
    state = STRAIN * rng.standard_normal((len(changes), 1 if matrices is None else 3, kind.width))
    image = (state if matrices is None else matrices @ state) @ changes.mT
    values = np.moveaxis(kind.values(np.concatenate([state, image])), 1, -1)
    return values[..., 0] if matrices is None else values


def _changes(kind: FieldKind, matrices: Array, orientations: Array | None) -> Array:
    """By (sample, new component, old one). Without `orientations`, the crystal turns too, so its slips stay."""
    if kind.slips is None:
        return np.array([kind.transformation(matrix) for matrix in matrices])
    if orientations is None:
        return np.tile(np.eye(kind.width), (len(matrices), 1, 1))
    return np.concatenate([kind.transformation(m, o[None]) for m, o in zip(matrices, orientations, strict=True)])


def names_no_direction(probe: Probe) -> bool:
    """Whether the law is made of tensor operations alone, on strain-like tensors. It then has every symmetry."""

    def may_have_one(node: Any) -> bool:
        if isinstance(node, classes.MultiIndex):
            return any(isinstance(index, classes.FixedIndex) for index in node)
        if (
            node._ufl_is_terminal_
            and getattr(node, "ufl_shape", ())
            and not isinstance(node, classes.Zero | classes.Identity)
        ):
            kind = _kind_of(probe, probe.role_of(node) or "")
            return kind is None or kind.name in ("slips", "scalars")
        return isinstance(node, classes.ListTensor | classes.Cross | classes.CompoundDerivative)

    nodes = (node for part in (probe.work, probe.potential) for node in unique_post_traversal(part))
    return not any(may_have_one(node) for node in nodes if not isinstance(node, classes.Label))


def is_invariant(
    probe: Probe,
    matrices: Array,
    members: NDArray[np.integer],
    points: Array,
    length: float,
    turn_material: bool = False,
) -> Mask:
    """For each row: whether that member of the materials, at that point, is unchanged by that orthogonal matrix.

    `length` sets the size of the gradients. With `turn_material`, an orientation that varies is turned as well.
    """
    numbers, rng, count = probe.numbers[0], np.random.default_rng(0), len(members)
    orientations, has_image = numbers.orientations(members, points), np.ones(count, dtype=bool)
    given: dict[Any, Array] = {}
    for role, symbol in probe.symbols.items():
        if role.removeprefix("other_") in numbers.varying:
            values = numbers.at(role.removeprefix("other_"), members, points[:, None])[:, 0]
            is_turned = turn_material and role.endswith("material.orientation")
            given[symbol] = np.concatenate([values, (matrices @ orientations).reshape(-1, 9) if is_turned else values])
        elif role == "position":
            given[symbol] = np.tile(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), (2, 1))
        elif kind := _kind_of(probe, role):
            changes = _changes(kind, matrices, None if turn_material else orientations)
            has_image &= changes.any(axis=2).all(axis=1)
            is_gradient = " gradient " in role
            given[symbol] = (
                _state_and_image(kind, changes, matrices if is_gradient else None, rng) / length**is_gradient
            )
        elif not hasattr(symbol, "value"):  # the clock; and other history, which is zero if it may be a tensor
            size = STRAIN if role.startswith("history ") else 1.0
            given[symbol] = np.full((1, *symbol.ufl_shape), 0.0 if symbol.ufl_shape else size)
    try:
        works = [np.broadcast_to(evaluate(part, given), 2 * count) for part in (probe.work, probe.potential)]
    except NotImplementedError:
        return has_image
    own, of_image = np.reshape(works, (2, 2, count)).transpose(1, 0, 2)
    return has_image & ~np.any(np.abs(own - of_image) > TOLERANCE * np.abs(own), axis=0)
