"""Classical plasticity, ℓ = 0: a hollow sphere of radii a = 1 and b = 2 under pressure, partly plastic.

With the plastic zone out to c, p/σ0 = 2 ln(c/a) + (2/3)(1 − c³/b³), and u(b) = ε0 (1 − ν) c³/b².
"""

import numpy as np
from common import MESHES, YIELD_STRAIN, finish, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__)
c = np.linspace(1, 1.5, 30)
pressure, displacement = 2 * np.log(c) + 2 / 3 * (1 - c**3 / 8), YIELD_STRAIN * 0.7 * c**3 / 4

problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "shell.geo"),
    kinematics="axisymmetric",
    regions={"shell": metal(length_scale=0, theory=sgp.J2())},
    conditions=[
        sgp.Symmetry(boundary="bottom"),
        sgp.Pressure(boundary="inner", pressure=pressure[-1]),
        sgp.Pressure(boundary="outer", pressure=0),  # puts this boundary's displacement in the curve
    ],
)
curve = problem.solve().curve
computed = 2 * curve["outer_displacement_z"]  # the mean of cos θ over a half sphere is 1/2

axes = new_plot("u(b)/a", "p/σ0")
axes.plot(np.r_[0, displacement], np.r_[0, pressure], "k--", label="exact")
axes.plot(computed, pressure[-1] * curve["load_factor"], "o", label="finite elements")
finish(axes, args.out / "thick_sphere_j2.png", f"computed {computed[-1]:.6g} exact {displacement[-1]:.6g}")
