"""An Aifantis-type theory: the flow stress depends on the Laplacian of accumulated plastic strain."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import conditional, inner, max_value

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import Positive
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State, Variables

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


LEAST_YIELD = 1e-3  # σ_e over σ_f


def _at_least(least: Expr, value: Expr, state: State) -> Expr:
    """A law that acts on εp itself holds p back by a negative σ_e in the cells beside it. So then no bound applies."""
    return conditional(state.is_nodal > 0, value, max_value(value, least))


class Aifantis(J2):
    """σ_e = σ_f(p) − G ℓ² ∇²p, where p = ∫ √((2/3) dεp:dεp) and ℓ is the material's `length_scale`.

    p lives at quadrature points, so a nodal field χ carries its gradient, tied to it by a penalty:
    Π = Π_J2 + ½ G ℓ² ∇χ·∇χ + ½ c G (p − χ)². A mode of wave number k is too soft by (kℓ)²/c.

    σ_e cannot be negative. Where ∇²p would make it so, p grows faster than εp does, and σ_e stays near zero.
    """

    coupling: Positive = 1000.0
    fields = ("smoothed_plastic_strain",)
    follows = {"smoothed_plastic_strain": "accumulated_plastic_strain"}

    def potential(self, material: Plastic, state: State) -> Expr:
        G, dE = material.shear_modulus, self.effective_increment(material, state)
        p = self.update(material, state)["accumulated_plastic_strain"]
        chi = state.new.fields["smoothed_plastic_strain"]
        grad_chi = state.new.field_gradients["smoothed_plastic_strain"]

        Sigma = material.effective_stress(state, state.history["accumulated_plastic_strain"], dE)
        penalty = self.coupling * G * (p - chi)  # stands for −G ℓ² ∇²p
        sigma_e = _at_least(LEAST_YIELD * Sigma, Sigma + penalty, state)
        return (
            material.elastic_energy(state.new.strain - state.new.plastic_strain)
            + state.held(sigma_e) * dE
            - state.held(penalty) * chi
            + G / 2 * material.length_scale**2 * inner(grad_chi, grad_chi)
        )

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        p_old, chi = state.history["accumulated_plastic_strain"], state.new.fields["smoothed_plastic_strain"]
        widest_gap = (1 - LEAST_YIELD) * material.flow_stress(p_old) / (self.coupling * material.shear_modulus)
        p = _at_least(chi - widest_gap, p_old + self.effective_increment(material, state), state)
        return {"accumulated_plastic_strain": p}

    def resisted_at_walls(self, material: Plastic, variables: Variables) -> Expr:
        return 1.5**0.5 * variables.fields["smoothed_plastic_strain"]  # its effective value is χ
