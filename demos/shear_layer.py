"""A layer sheared between two walls of strength α; --length-ratio is ℓ over the half thickness h.

The limit stress θ = τ/τ0 solves h/ℓ = −φ + 2θ/√(θ² − 1) · atan(√((θ + 1)/(θ − 1)) tan(φ/2)), with φ = asin α.
"""

from math import asin, atan, sqrt, tan

from common import MESHES, YIELD_STRAIN, finish_limit_load, metal, new_plot, options
from scipy.optimize import brentq

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.5, alpha=1.0)
phi = asin(min(args.alpha, 1))  # a stronger wall is micro-hard


def thickness(theta: float) -> float:
    return -phi + 2 * theta / sqrt(theta**2 - 1) * atan(sqrt((theta + 1) / (theta - 1)) * tan(phi / 2))


exact = brentq(lambda theta: thickness(theta) - 1 / args.length_ratio, 1 + 1e-14, 2 + 2 * args.length_ratio)

# Half the layer: y = 0 is its middle, and y = 1 the wall.
shear = 30 * exact * YIELD_STRAIN
problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "layer.geo"),
    kinematics="plane_strain",
    regions={"layer": metal(length_scale=args.length_ratio)},
    interfaces={"top": sgp.EnergeticInterface(alpha0=args.alpha)},
    conditions=[
        sgp.Displacement(boundary="bottom", x=0, y=0),
        sgp.Displacement(boundary="top", x=shear, y=0),
        sgp.Displacement(boundary="left", y=0),
        sgp.Displacement(boundary="right", y=0),
    ],
)
curve = problem.solve().curve
theta = curve["top_force_x"] / 0.1 * sqrt(3)
finish_limit_load(
    new_plot("shear strain", "τ/τ0"), args.out / "shear_layer.png", curve["top_displacement_x"], theta, exact
)
