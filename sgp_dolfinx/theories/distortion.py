"""Gurtin's distortion gradient plasticity, in which the plastic spin dissipates and enters the defect energy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ufl import inner, skew

from sgp_dolfinx.kinematics import Expr, curl
from sgp_dolfinx.parameters import NonNegative
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State, root

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class GurtinDistortion(J2):
    """Π = ½ σ:εe + Σ ΔE^p + ½ G ℓ² α:α, for the plastic distortion γp = εp + θp and Nye's tensor α = curl γp.

    (ΔE^p)² = (2/3) Δεp:Δεp + χ Δθp:Δθp + (2/3) L² ∇Δεp⋮∇Δεp. ℓ is the material's `length_scale`, χ the
    `spin_weight` and L the `dissipative_length`. A wall holds γp × n, which is what dislocations that cross it change.
    """

    spin_weight: NonNegative = 2 / 3
    dissipative_length: NonNegative = 0.0
    fields = {"plastic_distortion": "traceless"}
    held_at_walls = {"plastic_distortion": "tangential"}

    def compose_plastic_strain(self, material: Plastic, fields: Mapping[str, Expr]) -> Expr:
        return fields["plastic_distortion"]  # εp is its symmetric part

    def effective_increment(self, material: Plastic, state: State) -> Expr:
        d_eps, d_eta = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        d_theta = skew(state.increment.fields["plastic_distortion"])
        of_strain = inner(d_eps, d_eps) + self.dissipative_length**2 * inner(d_eta, d_eta)
        return root(2 / 3 * of_strain + self.spin_weight * inner(d_theta, d_theta))

    def potential(self, material: Plastic, state: State) -> Expr:
        alpha = curl(state.new.field_gradients["plastic_distortion"])
        defect_energy = material.shear_modulus * material.length_scale**2 * inner(alpha, alpha) / 2
        return super().potential(material, state) + defect_energy
