"""Huang's conventional theory of mechanism-based strain gradient plasticity: Taylor hardening, no moment stress."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import as_tensor, dev, indices, inner, sqrt

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.theory import State, Theory, Variables, root

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class CMSG(Theory):
    """δW = σ:δε + (q − s):δεp, with the flow stress √(σ_f(p)² + σ0² ℓ η).

    η accumulates √(¼ Δη_ijk Δη_ijk), where η_ijk = εp_ik,j + εp_jk,i − εp_ij,k; in pure bending it is the plastic
    curvature. ℓ is the material's `length_scale`: Taylor's law gives it as 18 α² (G/σ0)² b. The theory is of lower
    order, so it takes no interface, wall or other condition on εp.
    """

    history = {"accumulated_plastic_strain": (), "accumulated_gradient": ()}

    def virtual_work(self, material: Plastic, state: State, virtual: Variables) -> Expr:
        d_eps, new = state.increment.plastic_strain, self.update(material, state)
        dp = root(2 / 3 * inner(d_eps, d_eps))
        of_gradient = material.yield_stress**2 * material.length_scale * new["accumulated_gradient"]
        taylor_factor = sqrt(1 + of_gradient / material.flow_stress(new["accumulated_plastic_strain"]) ** 2)
        Sigma = taylor_factor * material.effective_stress(state, state.history["accumulated_plastic_strain"], dp)

        sigma = material.stress(state.new.strain - state.new.plastic_strain)
        q = 2 / 3 * Sigma / dp * d_eps
        return inner(sigma, virtual.strain) + inner(q - dev(sigma), virtual.plastic_strain)

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        d_eps, g = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        i, j, k = indices(3)
        d_eta = as_tensor(g[i, k, j] + g[j, k, i] - g[i, j, k], (i, j, k))
        increments = {
            "accumulated_plastic_strain": root(2 / 3 * inner(d_eps, d_eps)),
            "accumulated_gradient": root(inner(d_eta, d_eta) / 4),
        }
        return {name: state.history[name] + increment for name, increment in increments.items()}

    def is_local(self, material: Plastic) -> bool:
        return type(self) is CMSG
