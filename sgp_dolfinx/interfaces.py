"""Interface laws: the moment traction M on a surface of a plastic region (arXiv:2106.08432, Section 2.3)."""

from typing import Annotated

from pydantic import Field
from ufl import inner

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.flow import RateIndependent
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.parameters import NonNegative, Positive
from sgp_dolfinx.theory import Interface, State, Variables, root


def _effective(plastic_strain: Expr) -> Expr:
    return root(2 / 3 * inner(plastic_strain, plastic_strain))


class MicroFree(Interface):
    """M = 0."""


class MicroHard(Interface):
    """εp = 0."""

    blocks_plastic_strain = True


class FiniteStrength(Interface):
    """An interface of strength ψ(ε) = ℓ (α0 σ0 + α1 G ε). It acts as micro-hard once ψ exceeds ℓ σ_f."""

    alpha0: NonNegative
    alpha1: NonNegative = 0.0

    def strength(self, material: Plastic, strain: Expr) -> Expr:
        stress = self.alpha0 * material.yield_stress + self.alpha1 * material.shear_modulus * strain
        return material.length_scale * stress

    def acts_on(self, material: Plastic, state: State, variables: Variables) -> Expr:
        """εp; or the field that stands for it, in a theory that has no gradient of εp."""
        return material.theory.resisted_at_walls(material, variables)


class EnergeticInterface(FiniteStrength):
    """The paper's law: M = (2/3) ψ(ε_Γ) εp/ε_Γ, where ε_Γ is the effective value of εp.

    ψ is brought to zero by the factor x/(1 + x^p)^(1/p), with x = ε_Γ/κ_Γ, κ_Γ = `kappa` × ε0
    and p the `exponent`.
    """

    kappa: Positive = 0.1
    exponent: Annotated[float, Field(ge=1, le=20)] = 5.0

    def virtual_work(self, material: Plastic, state: State, virtual: Variables) -> Expr:
        plastic_strain = self.acts_on(material, state, state.new)
        strain = _effective(plastic_strain)
        x = strain / (self.kappa * material.yield_strain)
        psi = self.strength(material, strain) * x / (1 + x**self.exponent) ** (1 / self.exponent)
        M = 2 / 3 * psi / strain * plastic_strain
        return inner(M, self.acts_on(material, state, virtual))


class DissipativeInterface(FiniteStrength):
    """M = (2/3) ψ(E_Γ) Δεp/ΔE_Γ, where E_Γ accumulates the effective value of Δεp. Rate independent."""

    history = {"accumulated_plastic_strain": ()}

    def virtual_work(self, material: Plastic, state: State, virtual: Variables) -> Expr:
        increment = self.acts_on(material, state, state.increment)
        dE = _effective(increment)
        psi = self.strength(material, state.history["accumulated_plastic_strain"] + dE)
        psi *= state.lagged(RateIndependent().stress_ratio(material, state, dE), dE)
        M = 2 / 3 * psi / dE * increment
        return inner(M, self.acts_on(material, state, virtual))

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        E_old = state.history["accumulated_plastic_strain"]
        return {"accumulated_plastic_strain": E_old + _effective(self.acts_on(material, state, state.increment))}


class JumpInterface(DissipativeInterface):
    """The dissipative law on the jump ⟦εp⟧ in place of εp, so slip that passes through costs nothing.

    ℓ, σ0 and G are those of the region that is listed first; in a unit cell, the matrix.
    """

    two_sided = True

    def acts_on(self, material: Plastic, state: State, variables: Variables) -> Expr:
        own = super().acts_on(material, state, variables)
        if not isinstance(state.other_material, Plastic):
            return own
        beyond = super().acts_on(state.other_material, state, variables.other)
        if own.ufl_shape != beyond.ufl_shape:
            raise InputError(
                "the theories on the two sides have unlike fields at a wall, so there is no jump to resist"
            )
        return own - beyond
