"""Gudmundson's higher-order theory, as Asgharzadeh and Faleskog use it (arXiv:2106.08432, Section 2.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import dev, inner

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import NonNegative
from sgp_dolfinx.theory import State, Theory, Variables, root

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class Gudmundson(Theory):
    """δW = σ:δε + (q − s):δεp + m⋮∇δεp, with (ΔE^p)² = (2/3)(Δεp:Δεp + ℓ² ∇Δεp⋮∇Δεp).

    ℓ is the material's `length_scale`. An `energetic_length` L adds the defect energy ½ G L² ∇εp⋮∇εp.
    """

    energetic_length: NonNegative = 0.0
    history = {"accumulated_plastic_strain": ()}

    def effective_increment(self, material: Plastic, state: State) -> Expr:
        d_eps, d_eta = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        return root(2 / 3 * (inner(d_eps, d_eps) + material.length_scale**2 * inner(d_eta, d_eta)))

    def virtual_work(self, material: Plastic, state: State, virtual: Variables) -> Expr:
        new, increment = state.new, state.increment
        dE = self.effective_increment(material, state)
        Sigma = material.effective_stress(state, state.history["accumulated_plastic_strain"], dE)

        sigma = material.stress(new.strain - new.plastic_strain)
        q = 2 / 3 * Sigma / dE * increment.plastic_strain
        m = 2 / 3 * Sigma / dE * material.length_scale**2 * increment.plastic_strain_gradient
        m += material.shear_modulus * self.energetic_length**2 * new.plastic_strain_gradient

        return (
            inner(sigma, virtual.strain)
            + inner(q - dev(sigma), virtual.plastic_strain)
            + inner(m, virtual.plastic_strain_gradient)
        )

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        E_old = state.history["accumulated_plastic_strain"]
        return {"accumulated_plastic_strain": E_old + self.effective_increment(material, state)}

    def is_local(self, material: Plastic) -> bool:
        return type(self) is Gudmundson and not (material.length_scale or self.energetic_length)
