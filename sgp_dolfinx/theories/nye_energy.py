"""The irrotational theory of Gurtin and Anand: a defect energy that is quadratic in Nye's tensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import inner

from sgp_dolfinx.kinematics import Expr, curl
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class NyeEnergy(J2):
    """Π = Π_J2 + ½ G ℓ² α:α, with α = curl εp and ℓ the material's `length_scale`. A wall holds εp × n."""

    held_at_walls = {"plastic_strain": "tangential"}

    def potential(self, material: Plastic, state: State) -> Expr:
        alpha = curl(state.new.plastic_strain_gradient)
        defect_energy = material.shear_modulus * material.length_scale**2 * inner(alpha, alpha) / 2
        return super().potential(material, state) + defect_energy
