"""A softening layer in shear: a band forms at its weaker wall, and the load snaps back.

In Aifantis's theory with σ_f = σ0 − h p, half a band of width w = π ℓ √(G/h) lies against that wall. Beyond the peak,
a layer of thickness one is sheared by u = τ/G + 3 (τ0 − τ) w/h. That falls with τ, so the arc length must lead.
"""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from common import finish, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.08)
CELLS, IMPERFECTION, LAST_STRESS = 100, 0.002, 0.6  # the last is over the yield stress
G, h, tau0 = metal(length_scale=0).shear_modulus, 400.0, 1 / np.sqrt(3)
width = np.pi * args.length_ratio * np.sqrt(G / h)


class Softening(sgp.Hardening):
    modulus: float

    def flow_stress(self, material: sgp.Plastic, strain: Any) -> Any:
        return material.yield_stress - self.modulus * strain


def sheared(weak_wall: float) -> sgp.Result:
    material = metal(
        yield_stress=lambda x: 1 - IMPERFECTION * (abs(x[1] - weak_wall) < 2 / CELLS),
        length_scale=args.length_ratio,
        theory=sgp.Aifantis(),
        hardening=Softening(modulus=h),
    )
    cells = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 1, CELLS, dolfinx.mesh.CellType.quadrilateral)
    problem = sgp.Problem(
        sgp.Mesh.from_dolfinx(cells),
        kinematics="plane_strain",
        regions={"*": material},
        conditions=[
            sgp.Periodic(boundary="x_min", opposite="x_max"),
            sgp.Displacement(boundary="y_min", x=0, y=0),
            sgp.Displacement(boundary="y_max", x=2 * tau0 / G),
        ],
    )
    return problem.solve(arc_length=True, until={"mean_plastic_strain": (1 - LAST_STRESS) * width / h})


axes, lines = new_plot("shear u, over that at yield", "τ/τ0"), []
for weak_wall, marker in ((0.0, "o"), (1.0, "+")):
    result = sheared(weak_wall)
    shear, stress = result.curve["y_max_displacement_x"], result.curve["y_max_force_x"]
    axes.plot(shear * G / tau0, stress / tau0, marker, fillstyle="none", label=f"weaker at y = {weak_wall:g}")
    # The band's profile is 1 + cos(π y/w), which has half its height at y = w/2.
    ends = (0.5, weak_wall), (0.5, 1 - weak_wall)
    distance, strain = MPI.COMM_WORLD.bcast(result.probe_line("smoothed_plastic_strain", *ends, count=10 * CELLS + 1))
    computed_width = 2 * distance[np.argmax(strain < strain[0] / 2)]
    exact_stress = (shear[-1] - 3 * tau0 * width / h) / (1 / G - 3 * width / h)
    lines.append(f"weaker at y={weak_wall:g}: width {computed_width:.4f} exact {width:.4f}")
    lines.append(f"last stress: computed {stress[-1]:.6f} exact {exact_stress:.6f}")

stresses = tau0 * np.array([0, 1, LAST_STRESS])
shears = stresses / G + [0, 0, 3 * (tau0 - stresses[-1]) * width / h]
axes.plot(shears * G / tau0, stresses / tau0, "k--", label="exact")
finish(axes, args.out / "softening_layer.png", *lines)
