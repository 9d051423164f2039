"""A defect energy in proportion to the density of dislocations, after Ohno and Okumura. It raises the yield stress."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import inner, sqrt

from sgp_dolfinx.kinematics import Expr, curl
from sgp_dolfinx.parameters import Positive
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class RankOneEnergy(J2):
    """Π = Π_J2 + σ0 ℓ |α|, with α = curl εp and ℓ the material's `length_scale`. A wall holds εp × n.

    In simple shear |α| = ½ |γp′|. The corner at α = 0 is rounded: ℓ |α| becomes √(ℓ² α:α + (κ ε0)²), with κ = `kappa`.
    """

    kappa: Positive = 0.01
    held_at_walls = {"plastic_strain": "tangential"}

    def potential(self, material: Plastic, state: State) -> Expr:
        alpha = curl(state.new.plastic_strain_gradient)
        size = sqrt(material.length_scale**2 * inner(alpha, alpha) + (self.kappa * material.yield_strain) ** 2)
        return super().potential(material, state) + material.yield_stress * size
