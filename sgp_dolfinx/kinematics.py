"""Strain, plastic strain, its gradient and the volume measure in each kind of geometry.

Every tensor has three dimensions, in the order (x, y, z), or (r, z, φ) under axial symmetry.
Plastic strain is stored in an orthonormal deviatoric basis, so it is incompressible by construction
and (2/3) εp:εp is the sum of the squares of its components.
"""

from math import pi, sqrt
from typing import Any

import numpy as np
import ufl

Expr = Any  # a UFL expression, or a number

_S = sqrt(3) / 2
BASIS = np.array(
    [
        [[-0.5, 0, 0], [0, 1, 0], [0, 0, -0.5]],
        [[_S, 0, 0], [0, 0, 0], [0, 0, -_S]],
        [[0, _S, 0], [_S, 0, 0], [0, 0, 0]],
        [[0, 0, _S], [0, 0, 0], [_S, 0, 0]],
        [[0, 0, 0], [0, 0, _S], [0, _S, 0]],
    ]
)


class Cartesian:
    """Three dimensions, or plane strain per unit thickness."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.axes: tuple[str, ...] = ("x", "y", "z")[:dim]
        self.tensor_axes = ("x", "y", "z")
        self.basis = BASIS[: 3 if dim == 2 else 5]

    def weight(self, x: Expr) -> Expr:
        """The factor between the mesh's measure and the body's."""
        return 1.0

    def plastic_strain(self, components: Expr) -> Expr:
        return ufl.as_tensor(self._entries([components[n] for n in range(len(self.basis))]))

    def _entries(self, components: list[Expr]) -> list[list[Expr]]:
        return [
            [sum(float(b) * c for b, c in zip(self.basis[:, i, j], components, strict=True) if b) for j in range(3)]
            for i in range(3)
        ]

    def scalar_gradient(self, f: Expr) -> Expr:
        return ufl.as_vector([f.dx(k) if k < self.dim else 0 for k in range(3)])

    def strain(self, u: Expr, x: Expr) -> Expr:
        return ufl.sym(ufl.as_tensor(self._displacement_gradient(u, x)))

    def plastic_strain_gradient(self, components: Expr, x: Expr) -> Expr:
        """η_ijk = εp_ij,k."""
        g = ufl.grad(components)
        slices = [self._entries([g[n, k] for n in range(len(self.basis))]) for k in range(self.dim)]
        if self.dim == 2:
            slices.append(self._out_of_plane_derivative(components, x))
        return ufl.as_tensor([[[s[i][j] for s in slices] for j in range(3)] for i in range(3)])

    def _displacement_gradient(self, u: Expr, x: Expr) -> list[list[Expr]]:
        g = ufl.grad(u)
        return [[g[i, j] if max(i, j) < self.dim else 0 for j in range(3)] for i in range(3)]

    def _out_of_plane_derivative(self, components: Expr, x: Expr) -> list[list[Expr]]:
        return [[0] * 3] * 3

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        """The strain-free displacements at `points`: (motion, point, component)."""
        motions = [np.broadcast_to(e, points.shape) for e in np.eye(self.dim)]
        for i in range(self.dim):
            for j in range(i):
                rotation = np.zeros_like(points)
                rotation[:, i], rotation[:, j] = points[:, j], -points[:, i]
                motions.append(rotation)
        return np.array(motions)


class Axisymmetric(Cartesian):
    """The mesh's x is the radius r and its y the axis z; volumes and forces are those of the full ring."""

    def __init__(self) -> None:
        super().__init__(2)
        self.axes = ("r", "z")
        self.tensor_axes = ("r", "z", "phi")

    def weight(self, x: Expr) -> Expr:
        return 2 * pi * x[0]

    def _displacement_gradient(self, u: Expr, x: Expr) -> list[list[Expr]]:
        gradient = super()._displacement_gradient(u, x)
        gradient[2][2] = u[0] / x[0]
        return gradient

    def _out_of_plane_derivative(self, components: Expr, x: Expr) -> list[list[Expr]]:
        """η_rφφ = η_φrφ = (εp_rr − εp_φφ)/r and η_zφφ = η_φzφ = εp_rz/r."""
        e = self.plastic_strain(components)
        r_phi, z_phi = (e[0, 0] - e[2, 2]) / x[0], e[0, 1] / x[0]
        return [[0, 0, r_phi], [0, 0, z_phi], [r_phi, z_phi, 0]]

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        return super().rigid_motions(points)[1:2]


KINEMATICS = {"axisymmetric": Axisymmetric(), "plane_strain": Cartesian(2), "3d": Cartesian(3)}
