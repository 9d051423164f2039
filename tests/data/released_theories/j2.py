"""Classical von Mises plasticity: the limit ℓ = 0."""

from ufl import inner

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.theory import State, Theory, root


class J2(Theory):
    """Π = ½ σ:εe + Σ ΔE^p, with (ΔE^p)² = (2/3) Δεp:Δεp. The material's `length_scale` plays no part."""

    history = {"accumulated_plastic_strain": ()}

    def effective_increment(self, material: Plastic, state: State) -> Expr:
        return root(2 / 3 * inner(state.increment.plastic_strain, state.increment.plastic_strain))

    def potential(self, material: Plastic, state: State) -> Expr:
        E_old, dE = state.history["accumulated_plastic_strain"], self.effective_increment(material, state)
        elastic_strain = state.new.strain - state.new.plastic_strain
        return material.elastic_energy(elastic_strain) + material.dissipation(state, E_old, dE)

    def update(self, material: Plastic, state: State) -> dict[str, Expr]:
        E_old = state.history["accumulated_plastic_strain"]
        return {"accumulated_plastic_strain": E_old + self.effective_increment(material, state)}

    def is_local(self, material: Plastic) -> bool:
        return type(self) is J2
