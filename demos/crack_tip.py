"""The stress ahead of a mode I crack in small-scale yielding; --length-ratio is ℓ over Rp = (K/σ0)²/(3π).

Perfect plasticity has Prandtl's field, σyy = (2 + π) σ0/√3. With a hardening exponent N, the HRR field goes
as r^(−N/(1 + N)). Within ℓ of the tip, gradients bring back a nearly elastic singularity.
Outside the plastic zone, the J-integral is K²(1 − ν²)/E.
"""

from collections.abc import Iterable

import numpy as np
from common import MESHES, finish, metal, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.05)
YOUNGS_MODULUS, POISSON_RATIO, N = 1 / 0.003, 0.3, 0.1
K = np.sqrt(3 * np.pi)  # makes Rp the unit of length
RADII = np.geomspace(1e-4, 10, 41)
mesh = sgp.Mesh.read(MESHES / "crack.geo")


def elastic_field(x: np.ndarray) -> np.ndarray:
    r, angle = np.hypot(x[0], x[1]), np.arctan2(np.abs(x[1]), x[0])
    size = K * (1 + POISSON_RATIO) / YOUNGS_MODULUS * np.sqrt(r / (2 * np.pi)) * (3 - 4 * POISSON_RATIO - np.cos(angle))
    return size * np.array([np.cos(angle / 2), np.sin(angle / 2)])


def solve(length: float, exponent: float, **outputs: sgp.JIntegral) -> sgp.Result:
    """With no length, Gudmundson's theory is J2."""
    material = metal(
        youngs_modulus=YOUNGS_MODULUS, length_scale=length, hardening=sgp.PowerHardening(exponent=exponent)
    )
    rim = sgp.Displacement(boundary="rim", x=lambda x: elastic_field(x)[0], y=lambda x: elastic_field(x)[1])
    conditions = [sgp.Symmetry(boundary="ligament"), rim]
    problem = sgp.Problem(mesh, kinematics="plane_strain", regions={"body": material}, conditions=conditions)
    return problem.solve(outputs=outputs)


def opening_stress(result: sgp.Result, radii: Iterable[float]) -> np.ndarray:
    """σyy ahead of the tip."""
    return result.probe("stress", [(r, 0) for r in radii])[:, 1, 1]


perfect, hardening = solve(0, 0), solve(0, N)
gradient = solve(args.length_ratio, N, J=sgp.JIntegral(tip=(0, 0), radii=(5, 20)))
prandtl, release_rate = (2 + np.pi) / np.sqrt(3), K**2 * (1 - POISSON_RATIO**2) / YOUNGS_MODULUS

if gradient.fields is not None:  # only rank 0 can probe
    axes = new_plot("distance ahead of the tip, r/Rp", "σyy/σ0")
    axes.loglog(RADII, opening_stress(gradient, RADII), label=f"N = {N}, ℓ = {args.length_ratio:g} Rp")
    axes.loglog(RADII, opening_stress(hardening, RADII), label=f"N = {N}, J2")
    axes.loglog(RADII, opening_stress(perfect, RADII), label="perfect plasticity, J2")
    axes.loglog(RADII, K / np.sqrt(2 * np.pi * RADII), "k:", label="elastic")
    axes.axhline(prandtl, color="k", ls="--", lw=1, label="Prandtl")
    tenfolds = opening_stress(gradient, np.logspace(-4, 0, 5))
    near, far = hardening.probe("von_mises_stress", [(0, 1e-4), (0, 1e-2)])  # above the tip
    finish(
        axes,
        args.out / "crack_tip.png",
        "with gradients, at r/Rp=0.0001 and each tenfold: " + " ".join(f"{stress:.4g}" for stress in tenfolds),
        f"HRR slope of σe: computed {np.log10(far / near) / 2:.4f} exact {-N / (1 + N):.4f}",
        f"J with gradients: computed {gradient.curve['J'][-1]:.6f} exact {release_rate:.6f}",
        f"computed {opening_stress(perfect, [1e-4])[0]:.4f} exact {prandtl:.4f}",
    )
