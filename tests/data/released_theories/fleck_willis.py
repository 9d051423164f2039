"""Fleck and Willis's tensor theory with the three-length effective strain of Fleck and Hutchinson."""

from ufl import as_tensor, inner

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.parameters import NonNegative
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State, root


class FleckWillis(J2):
    """J2's potential with (ΔE^p)² = (2/3) Δεp:Δεp + ℓ1² I1 + 4 ℓ2² I2 + (8/3) ℓ3² I3.

    I1 (stretch), I2 and I3 (rotation) are the orthogonal invariants of ρ = ∇Δεp, and sum to ρ⋮ρ.
    No 2/3 multiplies them: Gudmundson's ℓ is ℓ1 = √(2/3) ℓ, ℓ2 = ℓ1/2, ℓ3 = √(3/8) ℓ1.
    """

    length_1: NonNegative
    length_2: NonNegative
    length_3: NonNegative

    def effective_increment(self, material: Plastic, state: State) -> Expr:
        d_eps, rho = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        chi = as_tensor([[rho[j, r, q] - rho[j, q, r] for j in range(3)] for q, r in ((1, 2), (2, 0), (0, 1))])
        I2 = (inner(chi, chi) + inner(chi, chi.T)) / 3
        I3 = 3 * (inner(chi, chi) - inner(chi, chi.T)) / 5
        I1 = inner(rho, rho) - I2 - I3
        gradient_part = self.length_1**2 * I1 + 4 * self.length_2**2 * I2 + 8 / 3 * self.length_3**2 * I3
        return root(2 / 3 * inner(d_eps, d_eps) + gradient_part)
