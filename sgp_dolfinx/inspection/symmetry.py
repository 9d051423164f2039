"""Whether a law is the same in a mirror or after a rotation, as a mirror plane or a two-dimensional model assumes."""

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.field_kinds import Array, FieldKind, field_kind
from sgp_dolfinx.inspection.evaluation import evaluate
from sgp_dolfinx.inspection.probe import Probe

TOLERANCE = 1e-6
STRAIN = 0.01  # the size of the trial state


def _kind_of(probe: Probe, role: str) -> FieldKind | None:
    _, what, name = [*role.split(" ", 2), "", ""][:3]
    if what == "strain" and not role.startswith("history "):
        return field_kind("symmetric")
    return probe.kinds[name] if what in ("value", "gradient") and not role.startswith("history ") else None


def is_invariant(
    probe: Probe, matrices: Array, members: NDArray[np.integer], points: Array, length: float
) -> NDArray[np.bool_]:
    """For each row: whether that member of a bulk law, at that point, is unchanged by that orthogonal matrix.

    The law is evaluated for a random state, and for its image. `length` sets the size of the gradients.
    """
    numbers, rng, count = probe.numbers[0], np.random.default_rng(0), len(members)
    orientations, has_image = numbers.orientations(members, points), np.ones(count, dtype=bool)
    given = {}
    for role, symbol in probe.symbols.items():
        if role in numbers.varying:
            given[symbol] = np.tile(numbers.at(role, members, points[:, None])[:, 0].T, 2).T
        elif role == "position":
            given[symbol] = np.tile(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), (2, 1))
        elif kind := _kind_of(probe, role):
            is_gradient = " gradient " in role
            state = STRAIN * rng.standard_normal((count, 3 if is_gradient else 1, kind.width))
            changes = np.array(
                [
                    kind.transformation(matrix, turn[None]).reshape(kind.width, -1)
                    for matrix, turn in zip(matrices, orientations, strict=True)
                ]
            )
            has_image &= changes.any(axis=2).all(axis=1)
            image = (matrices @ state if is_gradient else state) @ changes.mT
            values = np.moveaxis(kind.values(np.concatenate([state, image])), 1, -1)
            given[symbol] = values / length if is_gradient else values[..., 0]
        elif role not in numbers.values:  # the clock; and history, which is zero if it may be a tensor
            size = STRAIN if role.startswith("history ") else 1.0
            given[symbol] = np.full((1, *symbol.ufl_shape), 0.0 if symbol.ufl_shape else size)
    try:
        works = [np.broadcast_to(evaluate(part, given), 2 * count) for part in (probe.work, probe.potential)]
    except NotImplementedError:
        return has_image
    own, of_image = np.reshape(works, (2, 2, count)).transpose(1, 0, 2)
    return has_image & ~np.any(np.abs(own - of_image) > TOLERANCE * np.abs(own), axis=0)
