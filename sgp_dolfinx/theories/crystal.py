"""Gurtin's gradient crystal plasticity, with a defect energy in the densities of edge and screw dislocations."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator
from ufl import as_vector, cross, dot, outer

from sgp_dolfinx.field_kinds import Slips
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import NonNegative
from sgp_dolfinx.theory import State, Theory, root

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic

_111 = [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
_110 = [(0, 1, -1), (1, 0, -1), (1, -1, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]
_FCC = [(direction, normal) for normal, direction in product(_111, _110) if not np.dot(direction, normal)]
LATTICES = {"fcc": _FCC, "bcc": [(normal, direction) for direction, normal in _FCC]}  # {111}⟨110⟩ and {110}⟨111⟩


class GurtinCrystal(Theory):
    """Π = ½ σ:εe + Σ_a τ_a |Δγ_a| + ½ G ℓ² Σ_a ((s_a·∇γ_a)² + (l_a·∇γ_a)²), with εp = Σ_a γ_a sym(s_a ⊗ m_a).

    s is a system's direction, m its plane's normal and l = m × s; ℓ is the material's `length_scale`. The material's
    `yield_stress` and hardening are those of a resolved shear stress: τ_a = σ_f(Γ_a). Γ_a accumulates the system's own
    |Δγ|, plus `latent_hardening` times that of the others.
    """

    systems: Literal["fcc", "bcc"] | tuple[tuple[tuple[float, ...], tuple[float, ...]], ...]
    latent_hardening: Annotated[NonNegative, Field(le=2)] = 0.0

    @field_validator("systems", mode="before")
    @classmethod
    def _checked(cls, systems: Any) -> Any:
        return systems.lower() if isinstance(systems, str) else Slips(systems).systems

    @property
    def slips(self) -> Slips:
        return Slips(LATTICES[self.systems] if isinstance(self.systems, str) else self.systems)

    @property
    def fields(self) -> dict[str, Slips]:
        return {"slip": self.slips}

    @property
    def history(self) -> dict[str, tuple[int]]:
        return {"accumulated_slip": (len(self.slips.systems),)}

    def directions_and_normals(self, material: Plastic) -> list[tuple[Expr, Expr]]:
        return [(material.rotated(s), material.rotated(m)) for s, m in self.slips.systems]

    def compose_plastic_strain(self, material: Plastic, fields: Mapping[str, Expr]) -> Expr:
        systems = enumerate(self.directions_and_normals(material))
        return sum(fields["slip"][a] * outer(s, m) for a, (s, m) in systems)  # εp is its symmetric part

    def potential(self, material: Plastic, state: State) -> Expr:
        Gamma_new, grad_gamma = self.update(material, state)["accumulated_slip"], state.new.field_gradients["slip"]
        potential = material.elastic_energy(state.new.strain - state.new.plastic_strain)
        for a, (s, m) in enumerate(self.directions_and_normals(material)):
            d_gamma = root(state.increment.fields["slip"][a] ** 2)
            edge, screw = dot(s, grad_gamma[a, :]), dot(cross(m, s), grad_gamma[a, :])
            potential += material.dissipation(state, Gamma_new[a] - d_gamma, d_gamma)
            potential += material.shear_modulus * material.length_scale**2 * (edge**2 + screw**2) / 2
        return potential

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        own = [root(d_gamma**2) for d_gamma in state.increment.fields["slip"]]
        if self.latent_hardening:
            own = [d_gamma + self.latent_hardening * (sum(own) - d_gamma) for d_gamma in own]
        return {"accumulated_slip": state.history["accumulated_slip"] + as_vector(own)}
