"""A smooth, flat punch on a perfectly plastic J2 solid, in plane strain.

Prandtl's limit pressure is (2 + π) k, with k = σ0/√3. An element that locks would overshoot it, and keep rising.
"""

from math import pi, sqrt

from common import MESHES, YIELD_STRAIN, finish_limit_load, metal, options
from matplotlib.figure import Figure

import sgp_dolfinx as sgp

args = options(__doc__)
problem = sgp.Problem(
    sgp.Mesh.read(MESHES / "punch.geo"),
    kinematics="plane_strain",
    regions={"block": metal(youngs_modulus=10 / YIELD_STRAIN, length_scale=0, theory=sgp.J2())},
    conditions=[
        sgp.Symmetry(boundary="axis"),
        sgp.Displacement(boundary="far", x=0, y=0),
        sgp.Displacement(boundary="punch", y=-0.015),
    ],
)
result = problem.solve()

curve_axes, field_axes = Figure(figsize=(11, 4), layout="constrained").subplots(1, 2, width_ratios=(2, 3))
curve_axes.set(xlabel="depth over the punch's half-width", ylabel="mean pressure/σ0")
curve_axes.locator_params(axis="x", nbins=4)
if result.fields is not None:
    sgp.plot_field(result, "von_mises_stress", axes=field_axes)
    field_axes.set(xlim=(0, 5), ylim=(-3.5, 0))
depth, pressure = -result.curve["punch_displacement_y"], -result.curve["punch_force_y"]
finish_limit_load(curve_axes, args.out / "flat_punch.png", depth, pressure, (2 + pi) / sqrt(3))
