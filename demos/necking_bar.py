"""Simo's round bar necks in tension; --length is ℓ in mm, for the runs with gradients.

The tabulated radii are second-hand, rounded to 0.1 mm, and from multiplicative plasticity; they count from 6.413 mm.
Without gradients the neck narrows faster than that table beyond 5 mm, and in the end depends on the mesh.
"""

import numpy as np
import ufl
from common import MESHES, finish, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length=1.0)
G, K, RADIUS = 80193.8, 164210.0, 6.413
PULLS, TABULATED = np.arange(1, 7), np.array([6.3, 6.1, 5.9, 5.3, 4.6, 3.7])


def neck(length: float, splits: int = 0) -> tuple[np.ndarray, np.ndarray, sgp.Result]:
    """The end's displacement and the neck's radius at each step, up to 7 mm."""
    steel = sgp.Plastic(
        youngs_modulus=9 * K * G / (3 * K + G),
        poisson_ratio=(3 * K - 2 * G) / (6 * K + 2 * G),
        yield_stress=450,
        length_scale=length,
        hardening=lambda p: 450 + 129.24 * p + 265 * (1 - ufl.exp(-16.93 * p)),
    )
    problem = sgp.Problem(
        sgp.Mesh.read(MESHES / "bar.geo", splits=splits),
        kinematics="axisymmetric",
        regions={"bar": steel},
        conditions=[sgp.Symmetry(boundary="middle"), sgp.Displacement(boundary="end", z=1)],
        finite_strain=True,
    )
    radii = [RADIUS]
    result = problem.solve(
        [7], on_step=lambda step: radii.append(RADIUS + step.probe("displacement", (0.982 * RADIUS, 0))[0])
    )
    return result.curve["load_factor"], np.array(radii), result


axes, lines = new_plot("displacement of the end, mm", "radius of the neck, mm"), []
for colour, length in (("C2", 2 * args.length), ("C1", args.length), ("C0", 0)):
    finer_pull, finer_radii, _ = neck(length, splits=1)
    pull, radii, result = neck(length)
    axes.plot(pull, radii, colour, label=f"ℓ = {length:g} mm")
    axes.plot(finer_pull, finer_radii, colour, ls=":", label="cells half as large" * (not length))
    lines.append(f"ℓ={length:g}: the last radius is {radii[-1]:.4f} and on the finer mesh {finer_radii[-1]:.4f}")

axes.plot(PULLS, TABULATED, "ko", label="tabulated, ℓ = 0")
lines.append(f"peak force in kN {result.curve['end_force_z'].max() / 1000:.2f}")
for end, computed, tabulated in zip(PULLS, np.interp(PULLS, pull, radii), TABULATED, strict=True):
    lines.append(f"{end}mm: computed {computed:.3f} tabulated {tabulated} ({100 * (computed / tabulated - 1):+.1f}%)")
finish(axes, args.out / "necking_bar.png", *lines)
