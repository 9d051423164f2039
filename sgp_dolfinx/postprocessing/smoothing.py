"""Effective values, and two repairs of the stress that recovery fits to each cell and averages at the nodes."""

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.discretisation.field import Array

Index = NDArray[np.int64]


def deviator(tensors: Array) -> Array:
    return tensors - np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3


def effective(tensors: Array, factor: float) -> Array:
    return np.sqrt(factor * np.sum(deviator(tensors) ** 2, axis=(-2, -1)))


def with_effective_values(values: dict[str, Array]) -> dict[str, Array]:
    return values | {
        "effective_plastic_strain": effective(values["plastic_strain"], 2 / 3),
        "von_mises_stress": effective(values["stress"], 3 / 2),
    }


def bounded(stress: Array, cells: Index, least: Array, most: Array) -> Array:
    """The nodes' stresses, with each von Mises stress scaled into the widest bounds of the cells around it."""
    lower, upper = np.full(len(stress), np.inf), np.zeros(len(stress))
    np.minimum.at(lower, cells, least[:, None])
    np.maximum.at(upper, cells, most[:, None])
    von_mises = effective(stress, 3 / 2)
    factor = np.divide(np.clip(von_mises, lower, upper), von_mises, out=np.ones(len(stress)), where=von_mises > 0)
    return stress + (factor - 1)[:, None, None] * deviator(stress)


def patch_fit(points: Array, corners: Index, values: Array) -> Array:
    """At each corner, the value of the linear function that best fits all simplices around it.

    `corners` and `values` are by (cell, corner), and so is the result. The slope of the mean stress within one
    simplex with an inner node is noisy, and a mean of its corner values would be too.
    """
    places, count = points[corners], corners.shape[1]
    volumes = np.abs(np.linalg.det(places[:, 1:] - places[:, :1]))
    mass = volumes[:, None, None] * (1 + np.eye(count))  # of linear functions, up to a factor
    nodes, patch = np.unique(corners, return_inverse=True)
    normal_matrices, right_sides = np.zeros((len(nodes), count, count)), np.zeros((len(nodes), count, 1))
    for corner in range(count):
        basis = np.concatenate([np.ones((*corners.shape, 1)), places - places[:, corner, None]], axis=2)
        np.add.at(normal_matrices, patch[:, corner], basis.mT @ mass @ basis)
        np.add.at(right_sides, patch[:, corner], basis.mT @ mass @ values[..., None])
    return np.linalg.solve(normal_matrices, right_sides)[patch, 0, 0]
