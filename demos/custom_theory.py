"""A theory that the package does not ship: gradient plasticity with an Armstrong–Frederick back stress.

It has a tensor history variable, no potential, and a tangent that is not symmetric. In uniform tension the
gradient drops out, and σ = σ0 + (C/γ)(1 − exp(−γ εp)).
"""

import numpy as np
from common import MESHES, finish, metal, new_plot, options
from scipy.optimize import brentq
from ufl import dev, inner

import sgp_dolfinx as sgp
from sgp_dolfinx import Plastic, State, Variables


class ArmstrongFrederick(sgp.Theory):
    """dX = (2/3) C dεp − γ X dE^p, by the midpoint rule."""

    modulus: float
    recall: float
    history = {"accumulated": (), "back_stress": (3, 3)}

    def increment(self, material: Plastic, state: State) -> object:
        d_eps, d_eta = state.increment.plastic_strain, state.increment.plastic_strain_gradient
        return sgp.root(2 / 3 * (inner(d_eps, d_eps) + material.length_scale**2 * inner(d_eta, d_eta)))

    def update(self, material: Plastic, state: State) -> dict:
        dE, X = self.increment(material, state), state.history["back_stress"]
        X = (X * (1 - self.recall * dE / 2) + 2 / 3 * self.modulus * state.increment.plastic_strain) / (
            1 + self.recall * dE / 2
        )
        return {"accumulated": state.history["accumulated"] + dE, "back_stress": X}

    def virtual_work(self, material: Plastic, state: State, virtual: Variables) -> object:
        dE = self.increment(material, state)
        secant = 2 / 3 * material.effective_stress(state, state.history["accumulated"], dE) / dE
        sigma = material.stress(state.new.strain - state.new.plastic_strain)
        q = secant * state.increment.plastic_strain + self.update(material, state)["back_stress"]
        m = secant * material.length_scale**2 * state.increment.plastic_strain_gradient
        return (
            inner(sigma, virtual.strain)
            + inner(q - dev(sigma), virtual.plastic_strain)
            + inner(m, virtual.plastic_strain_gradient)
        )


args = options(__doc__)
theory = ArmstrongFrederick(modulus=100, recall=150)

# The known limit: a round bar in uniform tension.
bar = sgp.Problem(
    sgp.Mesh.read(MESHES / "layer.geo"),
    kinematics="axisymmetric",
    regions={"layer": metal(length_scale=0.05, theory=theory)},
    conditions=[sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", z=0.015)],
)
curve = bar.solve().curve
stress = curve["top_force_z"] / (np.pi * 0.1**2)
exact = brentq(
    lambda s: 1 + theory.modulus / theory.recall * (1 - np.exp(-theory.recall * (0.015 - s / 500))) - s, 1, 2
)

# Something new: the same theory around a particle, in a cycle.
cell = sgp.Case(
    cell={"volume_fraction": 0.02, "spacing_ratio": 0.4},
    matrix={"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
    theory=theory,
    interface={"kind": "dissipative", "alpha0": 0.49},
    loading={"strain": 0.015, "path": [1, -1]},
    flow={"kind": "rate_independent"},
)
loop = sgp.run(cell).curve

axes = new_plot("strain", "stress/σ0")
axes.plot(curve["top_displacement_z"], stress, ".-", label="bare matrix")
axes.plot(loop["E_zz"], loop["Sigma_zz"], ".-", label="with particles")
finish(axes, args.out / "custom_theory.png", f"computed {stress[-1]:.6f} exact {exact:.6f}")
