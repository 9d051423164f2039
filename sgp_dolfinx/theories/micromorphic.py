"""Micromorphic plasticity, after Forest: a second field follows the plastic strain and carries its gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import inner

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import Positive
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State, Variables

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class Micromorphic(J2):
    """Π = Π_J2 + ½ H_χ (εp − χ):(εp − χ) + ½ G ℓ² ∇χ⋮∇χ, for a deviatoric micro-strain χ.

    H_χ is the `coupling_modulus` and ℓ the material's `length_scale`. As H_χ grows, χ tends to εp, and ℓ to
    Gudmundson's `energetic_length`. A wall acts on χ and leaves εp free.
    """

    coupling_modulus: Positive
    fields = {"micro_strain": "deviatoric"}
    follows = {"micro_strain": "plastic_strain"}

    def potential(self, material: Plastic, state: State) -> Expr:
        gap = state.new.plastic_strain - state.new.fields["micro_strain"]
        grad_chi = state.new.field_gradients["micro_strain"]
        gradient_energy = material.shear_modulus * material.length_scale**2 * inner(grad_chi, grad_chi) / 2
        return super().potential(material, state) + self.coupling_modulus * inner(gap, gap) / 2 + gradient_energy

    def resisted_at_walls(self, material: Plastic, variables: Variables) -> Expr:
        return variables.fields["micro_strain"]
