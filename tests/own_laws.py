"""A user's theory with a back stress, in which tests plant mistakes."""

from ufl import dev, inner

import sgp_dolfinx as sgp


class Kinematic(sgp.Theory):
    """Sound while both signs are one. They are parameters, so that a wrong one compiles nothing."""

    modulus: float = 50.0
    sign_of_m: float = 1.0
    sign_of_s: float = 1.0
    history = {"E": ()}

    def increment(self, material, state):
        e, g = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        return sgp.root(2 / 3 * (inner(e, e) + material.length_scale**2 * inner(g, g)))

    def back_work(self, material, state, virtual):
        return inner(2 / 3 * self.modulus * state.new.plastic_strain, virtual.plastic_strain)

    def virtual_work(self, material, state, virtual):
        dE = self.increment(material, state)
        secant = 2 / 3 * material.effective_stress(state, state.history["E"], dE) / dE
        sigma = material.stress(state.new.strain - state.new.plastic_strain)
        q = secant * state.increment.plastic_strain
        m = secant * material.length_scale**2 * state.increment.plastic_strain_gradient
        return (
            inner(sigma, virtual.strain)
            + inner(q - self.sign_of_s * dev(sigma), virtual.plastic_strain)
            + inner(self.sign_of_m * m, virtual.plastic_strain_gradient)
            + self.back_work(material, state, virtual)
        )

    def update(self, material, state):
        return {"E": state.history["E"] + self.increment(material, state)}
