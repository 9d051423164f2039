"""A wire in torsion, in three dimensions; --length-ratio is b = ℓ over the radius R.

The limit torque is T/T0 = (1 + 2b²)^(3/2) − (2b²)^(3/2), with T0 = (2π/3) τ0 R³.
"""

from math import pi, sqrt

from common import MESHES, NEARLY_RIGID, finish_limit_load, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.5)
b = args.length_ratio
exact = (1 + 2 * b**2) ** 1.5 - (2 * b**2) ** 1.5

twist, length = 0.0003 * exact, 0.3
angle = twist * length
problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "wire.geo"),
    kinematics="3d",
    regions={"wire": metal(youngs_modulus=NEARLY_RIGID, length_scale=b)},
    conditions=[
        sgp.Displacement(boundary="bottom", x=0, y=0, z=0),
        sgp.Displacement(boundary="top", x=lambda x: -angle * x[1], y=lambda x: angle * x[0], z=0),
    ],
)
curve = problem.solve().curve
torque = curve["top_conjugate_force"] / angle / (2 * pi / 3 / sqrt(3))
axes = new_plot("twist × R", "T/T0", f"Twisted wire, ℓ/R = {b:g}", xscale="log")
finish_limit_load(axes, args.out / "wire_torsion.png", twist * curve["load_factor"], torque, exact)
