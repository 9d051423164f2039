"""An Aifantis-type theory: the flow stress depends on the Laplacian of accumulated plastic strain."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ufl import inner

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import Positive
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theory import State

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class Aifantis(J2):
    """σ_e = σ_f(p) − G ℓ² ∇²p, where p = ∫ √((2/3) dεp:dεp) and ℓ is the material's `length_scale`.

    p lives at quadrature points, so a nodal field χ carries its gradient, tied to it by a penalty:
    Π = Π_J2 + ½ G ℓ² ∇χ·∇χ + ½ c G (p − χ)². A mode of wave number k is too soft by (kℓ)²/c.
    """

    coupling: Positive = 1000.0
    fields = ("smoothed_plastic_strain",)

    def potential(self, material: Plastic, state: State) -> Expr:
        p = self.update(material, state)["accumulated_plastic_strain"]
        chi = state.new.fields["smoothed_plastic_strain"]
        grad_chi = state.new.field_gradients["smoothed_plastic_strain"]
        defect = material.length_scale**2 * inner(grad_chi, grad_chi) + self.coupling * (p - chi) ** 2
        return super().potential(material, state) + material.shear_modulus / 2 * defect
