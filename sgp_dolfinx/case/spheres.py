"""Spheres in a box from the origin to `size`, with mirror faces or periodic ones."""

import numpy as np

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.errors import InputError

_CLOSEST = 0.01  # the thinnest gap that can be meshed, over the smaller radius
_CANDIDATES, _BATCHES, _RESTARTS = 200, 10, 20


def on_faces(size: Array, centers: Array) -> Mask:
    """By (sphere, axis): whether the centre lies on a face."""
    return np.minimum(np.abs(centers), np.abs(size - centers)) <= 1e-9 * size.max()


def inside_fractions(size: Array, centers: Array, *, periodic: bool) -> Array:
    """How much of each sphere lies in the box: 1, or 1/2, 1/4, 1/8 on a flat face, edge or corner."""
    return np.where(on_faces(size, centers) & (not periodic), 0.5, 1.0).prod(axis=1)


def volume_fraction(size: Array, centers: Array, radii: Array, *, periodic: bool) -> float:
    """The spheres' volume in the box, over the box's."""
    return float(4 / 3 * np.pi * inside_fractions(size, centers, periodic=periodic) @ radii**3 / size.prod())


def distances(size: Array, points: Array, centers: Array, periodic: bool) -> Array:
    offset = points[:, None] - centers
    return np.linalg.norm(offset - size * np.round(offset / size) if periodic else offset, axis=2)


def gaps(size: Array, centers: Array, radii: Array, periodic: bool) -> tuple[Array, Index]:
    """Each sphere's gap to its nearest neighbour, and that neighbour; itself, if a mirror or periodic image."""
    to_face = np.where(on_faces(size, centers), size, np.minimum(centers, size - centers))
    smallest = (np.full(len(radii), size.min()) if periodic else 2 * to_face.min(axis=1)) - 2 * radii
    nearest = np.arange(len(radii))
    for k in range(len(radii)):
        gap = distances(size, centers[[k]], centers, periodic)[0] - radii - radii[k]
        gap[k] = smallest[k]
        smallest[k], nearest[k] = gap.min(), gap.argmin()
    return smallest, nearest


def check_spheres(size: Array, centers: Array, radii: Array, *, periodic: bool) -> None:
    """Raise an InputError that names, from 1, the particles that overlap, touch or do not fit."""
    if not np.all(np.isfinite(size) & (size > 0)):
        raise InputError("the box's size must be positive and finite")
    if not len(radii) or centers.shape != (len(radii), 3):
        raise InputError("the box needs at least one particle, each with three coordinates and a radius")
    if not (valid := np.isfinite(centers).all(axis=1) & (radii > 0)).all():
        raise InputError(f"particle {valid.argmin() + 1} needs a finite centre and a positive radius")
    outside = ((centers < 0) | (centers > size)) & ~on_faces(size, centers)
    if outside.any():
        raise InputError(f"the centre of particle {outside.any(axis=1).argmax() + 1} lies outside the box")
    smallest, nearest = gaps(size, centers, radii, periodic)
    for k in np.flatnonzero(smallest < _CLOSEST * np.minimum(radii, radii[nearest])):
        if nearest[k] != k:
            raise InputError(f"particles {k + 1} and {nearest[k] + 1} overlap, or are within 1 % of a radius of it")
        if periodic:
            raise InputError(f"particle {k + 1} does not fit: it overlaps its own periodic image")
        raise InputError(f"particle {k + 1} does not fit: it must be clear of a flat face or have its centre on it")


def random_radii(rng: np.random.Generator, count: int, distribution: str, spread: float) -> Array:
    """Largest first, with a mean of exactly one. `spread` is the distribution's coefficient of variation."""
    if distribution == "uniform":
        radii = 1 + np.sqrt(3) * spread * rng.uniform(-1, 1, count)
    else:
        radii = rng.lognormal(0, np.sqrt(np.log1p(spread**2)), count)
    return np.sort(radii / radii.mean())[::-1]


def grazing(size: Array, centers: Array, radii: Array | float) -> Array:
    """How far each surface is from just touching a face, an edge or a corner, which would leave a sliver."""
    squares = np.minimum(centers, size - centers) ** 2
    reach = np.sqrt(np.column_stack([squares, squares + np.roll(squares, 1, axis=1), squares.sum(axis=1)]))
    return np.abs(reach.T - radii).min(axis=0)


def place(
    rng: np.random.Generator,
    size: Array,
    radii: Array,
    gap: float,
    periodic: bool,
    cluster_radius: float | None,
) -> Array:
    """Random sequential addition. `cluster_radius`, over the box's width, keeps the centres near the middle."""
    margins = np.zeros(len(radii)) if periodic else radii + gap / 2
    best, fits = 0, 2 * radii.max() + gap < size.min()
    for _ in range(max(1, min(_RESTARTS, 400 // len(radii))) if fits else 0):
        centers = np.empty((0, 3))
        for radius, margin in zip(radii, margins, strict=True):
            reach = np.minimum(size / 2 - margin, (cluster_radius or np.inf) * size[0])
            for count in [10] + [_CANDIDATES] * _BATCHES:
                points = size / 2 + reach * rng.uniform(-1, 1, (count, 3))
                free = np.all(
                    distances(size, points, centers, periodic) >= radii[: len(centers)] + radius + gap, axis=1
                )
                free &= np.linalg.norm(points - size / 2, axis=1) <= (cluster_radius or np.inf) * size[0]
                if periodic:
                    free &= grazing(size, points, radius) > 0.15 * radius
                if free.any():
                    centers = np.vstack([centers, points[free.argmax()]])
                    break
            else:
                break
        else:
            return centers
        best = max(best, len(centers))
    raise InputError(
        f"the volume fraction cannot be reached: only {best} of {len(radii)} particles fit; "
        "lower volume_fraction or min_gap, or widen the cluster"
    )
