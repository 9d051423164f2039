"""The strength of a polycrystal against its grain size d; and a few FCC grains in three dimensions.

The boundaries have the area S in the volume V, and the strength α0 on each side. Grains far smaller than ℓ strain
uniformly, and then σ = σ0 (1 + 2 α0 ℓ S/V). The last line is for the smallest grains.
"""

import numpy as np
from common import YIELD_STRAIN, finish, metal, options
from grains import voronoi_mesh
from matplotlib.figure import Figure

import sgp_dolfinx as sgp

args = options(__doc__, grains=100, fcc_grains=8, alpha=0.05)
plane, solid = Figure(figsize=(11, 4.4), layout="constrained").subplots(1, 2)

# A square of grains in pure shear, in plane strain. One mesh serves all grain sizes, since only d/ℓ counts.
size = 1 / np.sqrt(args.grains)
mesh, area = voronoi_mesh(int(args.grains), 2, cell_size=size / 2)
ratios, strengths = np.array([3, 1, 0.3, 0.1]), []
for length in size / ratios:
    limit = 1 + 2 * args.alpha * length * area
    problem = sgp.Problem(
        mesh,
        kinematics="plane_strain",
        regions={"grain*": metal(length_scale=length)},
        interfaces={"region_borders": sgp.DissipativeInterface(alpha0=args.alpha)},
        conditions=[
            sgp.Symmetry(boundary=["x0", "y0"]),
            sgp.Displacement(boundary="x1", x=-8 * limit * YIELD_STRAIN),
            sgp.Displacement(boundary="y1", y=8 * limit * YIELD_STRAIN),
        ],
    )
    curve = problem.solve(numerics=sgp.Numerics(steps=2, adaptive=False)).curve
    strengths.append(np.sqrt(3) / 2 * (curve["y1_force_y"][-1] - curve["x1_force_x"][-1]))
dense = np.geomspace(ratios[0], ratios[-1])
plane.semilogx(ratios, strengths, "o", label="finite elements")
plane.semilogx(dense, 1 + 2 * args.alpha * size / dense * area, "k--", label="small-grain limit")
plane.set(xlabel="grain size d/ℓ", ylabel="σ/σ0", title=f"{args.grains:g} isotropic grains in plane strain")
plane.legend()

# Randomly oriented crystals in tension. Where the orientation changes, a boundary with no law is micro-free.
# The yield stress is the critical resolved shear stress τ0.
size = 1 / np.cbrt(args.fcc_grains)
crystal = metal(
    length_scale=0.1 * size, theory=sgp.GurtinCrystal(systems="fcc"), hardening=sgp.LinearHardening(modulus=5)
)
problem = sgp.Problem(
    voronoi_mesh(int(args.fcc_grains), 3, cell_size=size)[0],
    kinematics="3d",
    regions={"grain*": crystal},
    orientations=1,
    conditions=[
        sgp.Displacement(boundary=["x0", "y0", "z0"], normal=0),
        sgp.Displacement(boundary="z1", z=8 * YIELD_STRAIN),
    ],
)
curve = problem.solve(numerics=sgp.Numerics(steps=4, adaptive=False)).curve
solid.plot(100 * curve["z1_displacement_z"], curve["z1_force_z"], ".-")
solid.set(
    xlabel="tensile strain, %", ylabel="stress over τ0", title=f"{args.fcc_grains:g} FCC grains in three dimensions"
)

lines = f"FCC grains: stress over τ0 {curve['z1_force_z'][-1]:.5g}", f"computed {strengths[-1]:.6g} exact {limit:.6g}"
finish(solid, args.out / "polycrystal.png", *lines)
