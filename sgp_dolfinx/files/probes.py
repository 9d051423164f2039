"""The values of a result's nodal fields at any points. It needs NumPy alone."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.vtu import MESH_ARRAYS, VTK_CELLS

# A point counts as inside up to this share of a cell, since cells only approximate a curved boundary.
MARGIN = 0.01
_PAIRS_AT_ONCE = 4_000_000  # of a point and a cell's bounding box
_NEWTON_STEPS = 20


class _QuadraticCell:
    """Its shape functions are sums of the monomials with these `powers`."""

    def __init__(self, node_count: int) -> None:
        name, nodes = next((name, nodes) for name, (_, nodes) in VTK_CELLS.items() if len(nodes) == node_count)
        self.nodes, self.is_simplex = np.array(nodes) / 2, name in ("triangle", "tetrahedron")
        self.dim = self.nodes.shape[1]
        self.powers = np.array([p for p in product(range(3), repeat=self.dim) if sum(p) <= 2 or not self.is_simplex])
        self._coefficients = np.linalg.inv(np.prod(self.nodes[:, None] ** self.powers, axis=2))

    def shape_functions(self, places: Array) -> Array:
        """By (place, node)."""
        return np.prod(places[:, None] ** self.powers, axis=2) @ self._coefficients

    def slopes(self, places: Array) -> Array:
        """By (place, direction, node). Central differences are exact for a quadratic."""
        shifts = np.eye(self.dim)
        return np.stack([self.shape_functions(places + s) - self.shape_functions(places - s) for s in shifts], 1) / 2

    def distances_outside(self, places: Array) -> Array:
        far_sides = places.sum(axis=1, keepdims=True) if self.is_simplex else places
        return np.maximum(np.max(-places, axis=1), np.max(far_sides - 1, axis=1))

    def places_of(self, points: Array, nodes: Array) -> tuple[Array, Array]:
        """The reference coordinates of each point in its cell, and how far outside that is."""
        nodes, sizes = nodes - points[:, None], np.ptp(nodes, axis=1).max(axis=1)
        places = np.tile(self.nodes.mean(axis=0), (len(points), 1))
        for _ in range(_NEWTON_STEPS):
            misses = self.shape_functions(places)[:, None] @ nodes
            places = np.clip(places - (misses @ np.linalg.pinv(self.slopes(places) @ nodes))[:, 0], -1, 2)
            if np.all(is_found := np.abs(misses).max(axis=(1, 2), initial=0) < 1e-9 * sizes):
                break
        return places, np.where(is_found, self.distances_outside(places), np.inf)


_cell_with = cache(_QuadraticCell)


def _candidates(points: Array, nodes: Array) -> tuple[Index, Index]:
    """The pairs of a point and a cell whose bounding box is near it. A curved cell may bulge beyond its nodes."""
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    middles, reaches = (low + high) / 2, 0.7 * (high - low)
    pairs, at_once = [np.empty((0, 2), dtype=np.int64)], max(1, _PAIRS_AT_ONCE // max(len(nodes), 1))
    for first in range(0, len(points), at_once):
        is_near = np.all(np.abs(points[first : first + at_once, None] - middles) <= reaches, axis=2)
        pairs.append(np.argwhere(is_near) + np.array([first, 0]))
    return tuple(np.vstack(pairs).T)


def as_points(points: ArrayLike, fields: dict[str, NDArray[Any]]) -> Array:
    """By (..., coordinate). In two dimensions, a third coordinate of zero is left out."""
    dim = _cell_with(fields["cells"].shape[1]).dim
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if not array.ndim or array.shape[-1] not in (dim, 3) or array[..., dim:].any() or not np.isfinite(array).all():
        raise InputError(f"give a point as its {dim} coordinates, or several as a list of those; not {points!r:.60}")
    return array[..., :dim]


def values_at(
    fields: dict[str, NDArray[Any]], name: str, points: Array, regions: list[int] | None
) -> tuple[Array, Mask]:
    """By (point, index, ...); and which points lie in the `regions`. Where cells meet, the first one counts."""
    known = [key for key in fields if key not in MESH_ARRAYS]
    if name not in known:
        raise InputError(f"the result has no field '{name}'; {suggestion(name, known)}")
    cells = fields["cells"] if regions is None else fields["cells"][np.isin(fields["region"], regions)]
    reference = _cell_with(cells.shape[1])
    nodes = fields["points"][cells, : reference.dim]
    point, cell = _candidates(points, nodes)
    places, distances = reference.places_of(points[point], nodes[cell])
    nearest_first = np.lexsort((cell, np.maximum(distances, 1e-9), point))
    best = nearest_first[np.unique(point[nearest_first], return_index=True)[1]]
    best = best[distances[best] <= MARGIN]
    values = np.full((len(points), *fields[name].shape[1:]), np.nan)
    weights = reference.shape_functions(places[best])
    values[point[best]] = np.einsum("pn,pn...->p...", weights, fields[name][cells[cell[best]]])
    return values, np.isin(np.arange(len(points)), point[best])
