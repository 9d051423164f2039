"""Passivate the surface of a layer that is already flowing in plane-strain tension.

With a dissipative length, flow stops until the stress has risen to θ times the flow stress, where θ is the
limit of the shear layer: 1.352069 for ℓ/h = 0.5. With an energetic length, flow goes on at once.
"""

import numpy as np
from common import MESHES, YIELD_STRAIN, finish, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__)
materials = {
    "energetic": metal(length_scale=0, theory=sgp.Gudmundson(energetic_length=0.5)),
    "dissipative": metal(length_scale=0.5),
}
axes, lines, strain = new_plot("strain/ε0", "stress over the flow stress"), [], 6 * YIELD_STRAIN
for name, material in materials.items():
    problem = sgp.Problem(
        sgp.Mesh.read(MESHES / "layer.geo"),
        kinematics="plane_strain",
        regions={"layer": material},
        conditions=[
            sgp.Symmetry(boundary="left"),
            sgp.Symmetry(boundary="bottom"),
            sgp.Displacement(boundary="right", x=0.1 * strain),
            sgp.Passivation(boundary="top", start=1.0),
        ],
    )
    curve = problem.solve([1, 1.03, 1.2], numerics=sgp.Numerics(step_tolerance=2e-4)).curve
    stress = curve["right_force_x"] * np.sqrt(3) / 2
    axes.plot(6 * curve["load_factor"], stress, ".-", label=f"{name} length")
    before, after = np.interp([1, 1.03], curve["time"], curve["mean_plastic_strain"])
    lines.append(f"{name}: plastic share of the strain just after passivation {(after - before) / (0.03 * strain):.4f}")
# Flow has resumed once the mean plastic strain has grown by a thousandth of ε0.
later = curve["time"] >= 1
resumed = np.interp(before + 1e-3 * YIELD_STRAIN, curve["mean_plastic_strain"][later], stress[later])
axes.axvline(6, color="k", ls=":", label="the surface is passivated")
axes.set_ylim(0, 1.8)
finish(axes, args.out / "elastic_gap.png", *lines, f"computed {resumed:.6f} exact 1.352069")
