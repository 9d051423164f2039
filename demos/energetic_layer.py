"""A sheared layer with a defect energy, between micro-hard walls: the error falls as the cell size squared.

γp = (τ − τ0)/H · (1 − cosh ky/cosh kh), with k² = 2H/(G L²) and H the hardening modulus in shear.
"""

import gmsh
import numpy as np
from common import MESHES, finish, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.2)
H, tau, tau0 = 20.0, 1.0, 1 / np.sqrt(3)
material = metal(
    length_scale=0,
    theory=sgp.Gudmundson(energetic_length=args.length_ratio),
    hardening=sgp.LinearHardening(modulus=3 * H),
)
k = np.sqrt(2 * H / material.shear_modulus) / args.length_ratio
exact = (tau - tau0) / H * (1 - np.tanh(k) / k)  # the mean of γp

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(str(MESHES / "layer.geo"))
counts, errors = np.array([2, 4, 8, 16]), []
for count in counts:
    gmsh.model.mesh.clear()
    for side in (2, 4):
        gmsh.model.mesh.setTransfiniteCurve(side, count + 1)
    gmsh.model.mesh.generate(2)
    problem = sgp.Problem(
        sgp.Mesh.from_gmsh(gmsh.model),
        kinematics="plane_strain",
        regions={"layer": material},
        interfaces={"top": sgp.MicroHard()},
        conditions=[
            sgp.Displacement(boundary="bottom", x=0),
            sgp.Traction(boundary="top", x=tau),
            *(sgp.Displacement(boundary=name, y=0) for name in ("bottom", "top", "left", "right")),
        ],
    )
    computed = problem.solve().curve["top_displacement_x"][-1] - tau / material.shear_modulus
    errors.append(abs(computed / exact - 1))
gmsh.finalize()

axes = new_plot("cells across h", "relative error of the mean plastic shear")
axes.loglog(counts, errors, "o-", label="finite elements")
axes.loglog(counts, errors[0] * (counts / 2) ** -2.0, "k--", label="second order")
axes.set_xticks(counts, map(str, counts))
axes.set_xticks([], minor=True)
finish(axes, args.out / "energetic_layer.png", f"computed {np.log2(errors[-2] / errors[-1]):.4f} exact 2")
