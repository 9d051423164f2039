"""A foil bent in plane strain; --length-ratio is b = ℓ over the half thickness h.

The limit moment is M/M0 = √(1 + b²) + b² asinh(1/b), with M0 = (2/√3) σ0 h².
Nearly all the curvature κ is plastic, so the density of geometrically necessary dislocations (GND) is κ over the length
of their Burgers vector.
"""

from math import asinh, sqrt

from common import MESHES, NEARLY_RIGID, finish_limit_load, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.5)
b = args.length_ratio
exact = sqrt(1 + b**2) + b**2 * asinh(1 / b)

# Half the thickness. On the neutral plane y = 0, the strains are zero.
curvature, width, burgers_vector = 0.002 * exact, 0.1, 2.5e-4  # lengths are in units of h
problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "layer.geo", splits=1),
    kinematics="plane_strain",
    regions={"layer": metal(youngs_modulus=NEARLY_RIGID, length_scale=b)},
    conditions=[
        sgp.Symmetry(boundary="left"),
        sgp.Displacement(boundary="right", x=lambda x: curvature * x[0] * x[1]),
        sgp.Displacement(boundary="bottom", x=0, y=lambda x: -curvature * x[0] ** 2 / 2),
        sgp.Passivation(boundary="bottom"),
    ],
)
result = problem.solve(outputs={"gnd": sgp.FieldOutput(of="gnd_density", burgers_vector=burgers_vector)})
curve = result.curve
moment = 2 * curve["right_conjugate_force"] / (curvature * width)  # work per angle, of both halves

if result.fields is not None:  # only rank 0 can probe
    density = result.probe("gnd", (width / 2, 0.5))
    finish_limit_load(
        new_plot("curvature × h", "M/M0", f"Bent foil, ℓ/h = {b:g}", xscale="log"),
        args.out / "foil_bending.png",
        curvature * curve["load_factor"],
        moment * sqrt(3) / 2,
        exact,
        f"GND density at y=h/2, times h²: computed {density:.4f} exact {curvature / burgers_vector:.4f}",
    )
