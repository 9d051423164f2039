"""Plastic particles, which flow either bypasses or shears; --strength-ratio is their yield stress σ0p over σ0.

The interface resists the jump of plastic strain. Flow takes the cheaper way, so for particles far smaller than ℓ
σp = min(3 f α0 ℓ σ0/((1 − f) r), f (σ0p − σ0)). The last line is for f = 0.02, α0 = 0.49 and L_p/ℓ = 0.3.
"""

import numpy as np
from common import YIELD_STRAIN, finish, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, strength_ratio=20.0)
f, alpha0 = 0.02, 0.49
modulus = max(1 / YIELD_STRAIN, 6 * args.strength_ratio)  # a yield strain must be small, also in the particle
case = sgp.Case(
    cell={"volume_fraction": f, "spacing_ratio": 0.3},
    matrix={"youngs_modulus": modulus, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
    particle={"yield_stress": args.strength_ratio},
    interface={"kind": "jump", "alpha0": alpha0},
    flow={"kind": "rate_independent"},
)
summary = sgp.run(case).summary

# The strength is at its peak up to the radius at which the two ways cost the same.
peak_radius = 3 * alpha0 / (1 - f) / max(args.strength_ratio - 1, 10)
radii = peak_radius * np.array([0.25, 0.5, 1, 1.5, 2.5, 4])
strengths = [sgp.run(case.changed({"cell.spacing_ratio": None, "cell.particle_radius": r})).sigma_p for r in radii]

axes = new_plot("particle radius r/ℓ", "σp/σ0", f"Particles with σ0p/σ0 = {args.strength_ratio:g}, at f = {f}")
dense = np.linspace(0.01, 1, 400) * radii[-1]
cell = {"yield_stress": 1, "alpha0": alpha0, "length_scale": 1, "volume_fraction": f, "particle_radius": dense}
shearable = sgp.closed_form.shearable_strengthening(particle_yield_stress=args.strength_ratio, **cell)
axes.plot(radii, strengths, "o", label="finite elements")
axes.plot(dense, shearable, "k--", label="closed form: sheared, then bypassed")
axes.axhline(0, color="grey", lw=0.5)
computed, exact = summary["sigma_p"], summary["closed_form_sigma_p"]
finish(axes, args.out / "shearable_particle.png", f"computed {computed:.6g} exact {exact:.6g}")
