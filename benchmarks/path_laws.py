"""The laws of load_paths.py that the package does not ship. Each is written for one backward-Euler step."""

from typing import Any

from ufl import Identity, conditional, exp, inner, max_value

import sgp_dolfinx as sgp

Expr = Any  # UFL's expressions have no useful static type
RESIDUAL_STIFFNESS = 1e-6  # of a broken solid, over that of a whole one


class ArmstrongFrederick(sgp.J2):
    """A back stress α = (2/3) C a, with da = dεp − γ a dp. C is the `modulus`, and γ the `recovery`."""

    modulus: float
    recovery: float
    history = sgp.J2.history | {"back_strain": (3, 3)}

    def back_strain(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        dp = self.effective_increment(material, state)
        return (state.history["back_strain"] + state.increment.plastic_strain) / (1 + self.recovery * dp)

    def virtual_work(self, material: sgp.Plastic, state: sgp.State, virtual: sgp.Variables) -> Expr:
        back_stress = 2 / 3 * self.modulus * self.back_strain(material, state)
        return inner(back_stress, virtual.plastic_strain)

    def update(self, material: sgp.Plastic, state: sgp.State) -> dict[str, Expr]:
        return super().update(material, state) | {"back_strain": self.back_strain(material, state)}


class KocksMecking(sgp.J2):
    """σ_f = σ0 √ρ, with dρ = (k1 √ρ − k2 ρ) dp. The density ρ starts at one; k1 is `storage`, and k2 `recovery`."""

    storage: float
    recovery: float
    history = sgp.J2.history | {"gain": ()}  # √ρ − 1

    def root_of_density(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        dp = self.effective_increment(material, state)
        return (1 + state.history["gain"] + self.storage * dp / 2) / (1 + self.recovery * dp / 2)

    def potential(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        elastic = material.elastic_energy(state.new.strain - state.new.plastic_strain)
        dissipation = material.dissipation(state, 0, self.effective_increment(material, state))
        return elastic + state.held(self.root_of_density(material, state)) * dissipation

    def update(self, material: sgp.Plastic, state: sgp.State) -> dict[str, Expr]:
        return super().update(material, state) | {"gain": self.root_of_density(material, state) - 1}


class StandardSolid(sgp.J2):
    """A Maxwell arm beside the solid: it adds k C:(ε − εv) to the stress, with τ dεv/dt = ε − εv."""

    stiffness_ratio: float
    relaxation_time: float
    history = sgp.J2.history | {"viscous_strain": (3, 3)}

    def viscous_strain(self, state: sgp.State) -> Expr:
        step = state.time_step / self.relaxation_time
        return (state.history["viscous_strain"] + step * state.new.strain) / (1 + step)

    def virtual_work(self, material: sgp.Plastic, state: sgp.State, virtual: sgp.Variables) -> Expr:
        arm_stress = self.stiffness_ratio * material.stress(state.new.strain - self.viscous_strain(state))
        return inner(arm_stress, virtual.strain)

    def update(self, material: sgp.Plastic, state: sgp.State) -> dict[str, Expr]:
        return super().update(material, state) | {"viscous_strain": self.viscous_strain(state)}


class Conduction(sgp.J2):
    """dT/dt = D ∇²T, in a solid that expands by `expansion` × T."""

    diffusivity: float
    expansion: float
    fields = {"temperature": "scalar"}

    def virtual_work(self, material: sgp.Plastic, state: sgp.State, virtual: sgp.Variables) -> Expr:
        stored = state.increment.fields["temperature"] * virtual.fields["temperature"]
        gradients = inner(state.new.field_gradients["temperature"], virtual.field_gradients["temperature"])
        conducted = self.diffusivity * state.time_step * gradients
        thermal_stress = material.stress(self.expansion * state.new.fields["temperature"] * Identity(3))
        return material.shear_modulus * (stored + conducted) - inner(thermal_stress, virtual.strain)


class Weakened(sgp.J2):
    """The flow stress loses the share `pulse` in a triangular dip at `time`, and the share `jump` from then on."""

    time: float
    half_width: float = 1.0
    pulse: float = 0.0
    jump: float = 0.0

    def potential(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        in_pulse = max_value(1 - abs(state.time - self.time) / self.half_width, 0)
        after_jump = conditional(state.time > self.time, 1, 0)
        lost = self.pulse * in_pulse + self.jump * after_jump
        p, dp = state.history["accumulated_plastic_strain"], self.effective_increment(material, state)
        return super().potential(material, state) - lost * material.dissipation(state, p, dp)


class AT2(sgp.J2):
    """Damage d with the crack energy Gc (d²/w + w ∇d·∇d)/2, driven by the largest elastic energy so far."""

    toughness: float
    width: float
    fields = {"damage": "scalar"}
    history = sgp.J2.history | {"largest_energy": ()}

    def largest_energy(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        energy = material.elastic_energy(state.new.strain - state.new.plastic_strain)
        return max_value(state.history["largest_energy"], energy)

    def crack_forces(self, state: sgp.State, energy: Expr) -> tuple[Expr, Expr]:
        """What works on the virtual damage, and what on its gradient."""
        damage, gradient = state.new.fields["damage"], state.new.field_gradients["damage"]
        return self.toughness / self.width * damage - 2 * (1 - damage) * energy, self.toughness * self.width * gradient

    def virtual_work(self, material: sgp.Plastic, state: sgp.State, virtual: sgp.Variables) -> Expr:
        local, flux = self.crack_forces(state, self.largest_energy(material, state))
        return local * virtual.fields["damage"] + inner(flux, virtual.field_gradients["damage"])

    def potential(self, material: sgp.Plastic, state: sgp.State) -> Expr:
        intact = (1 - state.new.fields["damage"]) ** 2 + RESIDUAL_STIFFNESS
        elastic = material.elastic_energy(state.new.strain - state.new.plastic_strain)
        p, dp = state.history["accumulated_plastic_strain"], self.effective_increment(material, state)
        return state.held(intact) * elastic + material.dissipation(state, p, dp)

    def update(self, material: sgp.Plastic, state: sgp.State) -> dict[str, Expr]:
        return super().update(material, state) | {"largest_energy": self.largest_energy(material, state)}


class AT1(AT2):
    """The crack energy is (3/8) Gc (d/w + w ∇d·∇d). A floor on the energy keeps d ≥ 0: exact where d is uniform."""

    def crack_forces(self, state: sgp.State, energy: Expr) -> tuple[Expr, Expr]:
        damage, gradient = state.new.fields["damage"], state.new.field_gradients["damage"]
        resistance = 3 / 8 * self.toughness / self.width
        drive = (1 - damage) * max_value(2 * energy, resistance)
        return resistance - drive, 3 / 4 * self.toughness * self.width * gradient


class Softening(sgp.Hardening):
    """σ_f = σ0 (1 − `loss` (1 − exp(−p/`decay_strain`)))."""

    loss: float
    decay_strain: float

    def flow_stress(self, material: sgp.Plastic, strain: Expr) -> Expr:
        return material.yield_stress * (1 - self.loss * (1 - exp(-strain / self.decay_strain)))
