"""A few points that stand for a long flow curve."""

import numpy as np
from scipy.optimize import isotonic_regression

from sgp_dolfinx.array_types import Array

Points = tuple[float, ...]

_TOLERANCE = 5e-4  # of the highest stress
_RIPPLE = 0.01  # of the highest stress: a smaller fall is noise, which would make the material unstable


def _averaged(strains: Array, stresses: Array, count: int) -> tuple[Array, Array]:
    """The means in `count` ranges of strain, which are narrow near zero, where a flow curve bends most."""
    ranges = np.minimum(count * np.sqrt(strains / strains.max()), count - 1).astype(int)
    sizes = np.bincount(ranges)
    filled = sizes > 0
    return np.bincount(ranges, strains)[filled] / sizes[filled], np.bincount(ranges, stresses)[filled] / sizes[filled]


def _corners(strains: Array, stresses: Array, most: int) -> list[int]:
    """The points between which straight lines pass close to all the others; or more than `most` points."""
    kept = [0, len(strains) - 1]
    while len(kept) <= most:
        gaps = np.abs(stresses - np.interp(strains, strains[kept], stresses[kept]))
        if gaps.max() <= _TOLERANCE * stresses.max():
            break
        kept = sorted([*kept, int(gaps.argmax())])
    return kept


def _points(strains: Array, stresses: Array, kept: list[int]) -> tuple[Points, Points]:
    return tuple(strains[kept].tolist()), tuple(stresses[kept].tolist())


def averaged_table(first_stress: float, strains: Array, stresses: Array, most: int) -> tuple[Points, Points]:
    """At `most` points from (0, `first_stress`) on, for noisy rows with plastic `strains` above zero, in any order."""
    strains, stresses = _averaged(strains, stresses, most - 1)
    rising = np.maximum(isotonic_regression(stresses).x, first_stress)
    if np.abs(rising - stresses).max() < _RIPPLE * stresses.max():
        stresses = rising
    strains, stresses = np.r_[0, strains], np.r_[first_stress, stresses]
    return _points(strains, stresses, _corners(strains, stresses, most))


def shorter_table(strains: Array, stresses: Array, most: int) -> tuple[Points, Points]:
    """At `most` of a table's own points; or its averages, if it is too noisy for that."""
    kept = _corners(strains, stresses, most)
    if len(kept) > most:
        return averaged_table(stresses[0], strains[1:], stresses[1:], most)
    return _points(strains, stresses, kept)
