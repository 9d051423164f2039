"""A hollow sphere, r_o/r_i = 2, expanded from inside; --length-ratio is ℓ/r_i. It tests the hoop terms.

The limit pressure is p/σ0 = 2 [F(√15 ℓ/r_i) − F(√15 ℓ/r_o)], with F(x) = √(1 + x²) − asinh(1/x).
"""

from math import asinh, pi, sqrt

from common import MESHES, NEARLY_RIGID, finish_limit_load, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.5)
inner, outer = (sqrt(1 + x**2) - asinh(1 / x) for x in (sqrt(15) * args.length_ratio / r for r in (1, 2)))
exact = 2 * (inner - outer)

# Under displacement control, the pressure can reach its limit.
expansion = 0.001 * exact
problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "shell.geo"),
    kinematics="axisymmetric",
    regions={"shell": metal(youngs_modulus=NEARLY_RIGID, length_scale=args.length_ratio)},
    conditions=[
        sgp.Symmetry(boundary="bottom"),
        sgp.Displacement(boundary="inner", r=lambda x: expansion * x[0], z=lambda x: expansion * x[1]),
    ],
)
curve = problem.solve().curve
pressure = curve["inner_conjugate_force"] / (expansion * 2 * pi)  # work per volume swept by the half sphere
finish_limit_load(
    new_plot("expansion of the bore, u/r_i", "p/σ0", f"Hollow sphere, ℓ/r_i = {args.length_ratio:g}", xscale="log"),
    args.out / "hollow_sphere.png",
    expansion * curve["load_factor"],
    pressure,
    exact,
)
