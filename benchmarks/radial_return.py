"""Textbook plane-strain perfect plasticity, independent of the package: 8-node quadrilaterals with 2 × 2 points.

Radial return with its consistent tangent, Newton's method with a line search, and SciPy's sparse LU. σ0 = 1.
Tensors are vectors (xx, yy, zz, √2 xy).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

NODES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0, -1), (1, 0), (0, 1), (-1, 0)])  # in gmsh's order
POWERS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (2, 1), (1, 2)])
TRACE = np.array([1.0, 1, 1, 0])
DEVIATOR = np.eye(4) - np.outer(TRACE, TRACE) / 3
RADIUS = np.sqrt(2 / 3)  # of the yield surface


def _shape_slopes() -> np.ndarray:
    """By (point, direction, node)."""
    coefficients = np.linalg.inv(np.prod(NODES[:, None] ** POWERS, axis=2))
    points = NODES[:4] / np.sqrt(3)
    slopes = [POWERS[:, k] * np.prod(points[:, None] ** (POWERS - np.eye(2)[k]), axis=2) for k in range(2)]
    return np.stack(slopes, axis=1) @ coefficients


@dataclass
class Trial:
    forces: np.ndarray
    moduli: np.ndarray
    plastic_strain: np.ndarray


class RadialReturn:
    def __init__(self, points: np.ndarray, cells: np.ndarray, youngs_modulus: float, poisson_ratio: float) -> None:
        self.shear, self.bulk = youngs_modulus / (2 + 2 * poisson_ratio), youngs_modulus / (3 - 6 * poisson_ratio)
        jacobians = _shape_slopes() @ points[cells][:, None]
        dx, dy = np.moveaxis(np.linalg.inv(jacobians) @ _shape_slopes(), 2, 0)
        self.b = np.zeros((len(cells), 4, 4, 16))  # by (cell, point, strain, displacement)
        self.b[..., 0, 0::2], self.b[..., 1, 1::2] = dx, dy
        self.b[..., 3, 0::2], self.b[..., 3, 1::2] = dy / np.sqrt(2), dx / np.sqrt(2)
        self.weighted_b = (self.b * np.abs(np.linalg.det(jacobians))[..., None, None]).reshape(-1, 16, 16)
        self.rows, self.size = (2 * cells[..., None] + np.arange(2)).reshape(-1, 16), points.size
        self.plastic_strain = np.zeros((len(cells), 4, 4))
        self.iterations = 0

    def trial(self, u: np.ndarray) -> Trial:
        strain = np.einsum("cpik,ck->cpi", self.b, u[self.rows])
        shear_stress = 2 * self.shear * (strain - self.plastic_strain) @ DEVIATOR
        size = np.maximum(np.linalg.norm(shear_stress, axis=2, keepdims=True), RADIUS)
        kept, normal = RADIUS / size, (size > RADIUS) * shear_stress / size
        stress = kept * shear_stress + self.bulk * (strain @ TRACE)[..., None] * TRACE
        moduli = 2 * self.shear * kept[..., None] * (DEVIATOR - normal[..., None] * normal[..., None, :])
        by_cell = np.einsum("cjk,cj->ck", self.weighted_b, stress.reshape(-1, 16))
        return Trial(
            np.bincount(self.rows.ravel(), by_cell.ravel(), self.size),
            moduli + self.bulk * np.outer(TRACE, TRACE),
            self.plastic_strain + (1 - kept) * shear_stress / (2 * self.shear),
        )

    def stiffness(self, trial: Trial) -> sparse.csr_array:
        by_cell = self.weighted_b.mT @ (trial.moduli @ self.b).reshape(-1, 16, 16)
        places = np.repeat(self.rows, 16, axis=1).ravel(), np.tile(self.rows, 16).ravel()
        return sparse.csr_array((by_cell.ravel(), places), shape=(self.size, self.size))

    def correction(self, stiffness: sparse.csr_array, forces: np.ndarray, free: np.ndarray) -> np.ndarray:
        factors = splu(stiffness[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        result = np.zeros(self.size)
        result[free] = -factors.solve(forces[free])
        return result

    def balance(self, u: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, Trial]:
        trial = self.trial(u)
        while np.abs(trial.forces[free]).max() > 1e-7:
            self.iterations += 1
            direction = self.correction(self.stiffness(trial), trial.forces, free)
            allowed, low, high, length = abs(trial.forces @ direction) / 2, 0.0, 1.0, 1.0
            for _ in range(40):
                trial = self.trial(u + length * direction)
                slope = trial.forces @ direction
                if slope < allowed and (length == 1 or slope > -allowed):
                    break
                low, high = (length, high) if slope < 0 else (low, length)
                length = (low + high) / 2
            u = u + length * direction
        return u, trial

    def reactions(self, imposed: np.ndarray, free: np.ndarray, factors: np.ndarray) -> list[float]:
        """The work of the reactions on `imposed`, at each load factor."""
        u, factor, works = np.zeros(self.size), 0.0, []
        elastic = self.stiffness(self.trial(u))
        rate = imposed + self.correction(elastic, elastic @ imposed, free)
        for new_factor in factors:
            new, trial = self.balance(u + (new_factor - factor) * rate, free)
            rate, u, factor = (new - u) / (new_factor - factor), new, new_factor
            self.plastic_strain = trial.plastic_strain
            works.append(float(trial.forces @ imposed))
        return works
