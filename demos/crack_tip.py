"""The stress ahead of a mode I crack in small-scale yielding; --length-ratio is ℓ over Rp = (K/σ0)²/(3π).

Perfect plasticity has Prandtl's field, σyy = (2 + π) σ0/√3. With a hardening exponent N, the HRR field goes
as r^(−N/(1 + N)). Within ℓ of the tip, gradients bring back a nearly elastic singularity.
"""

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


def along(fields: dict[str, np.ndarray], angle: float, values: np.ndarray) -> np.ndarray:
    """Nodal values at RADII, on a ray of the mesh."""
    x, y = fields["points"][:, :2].T
    ray = np.flatnonzero(np.abs(np.arctan2(y, x) - angle) < 1e-6)
    radii = np.hypot(x, y)[ray]
    return np.interp(np.log(RADII), np.log(np.sort(radii)), values[ray[np.argsort(radii)]])


def stresses(length: float, exponent: float) -> tuple[np.ndarray, np.ndarray]:
    """σyy ahead of the tip, and σe above it. With no length, Gudmundson's theory is J2."""
    material = metal(
        youngs_modulus=YOUNGS_MODULUS, length_scale=length, hardening=sgp.PowerHardening(exponent=exponent)
    )
    rim = sgp.Displacement(boundary="rim", x=lambda x: elastic_field(x)[0], y=lambda x: elastic_field(x)[1])
    conditions = [sgp.Symmetry(boundary="ligament"), rim]
    fields = (
        sgp.Problem(mesh, kinematics="plane_strain", regions={"body": material}, conditions=conditions).solve().fields
    )
    if fields is None:  # only rank 0 holds them
        return RADII, RADII
    return along(fields, 0, fields["stress"][:, 1, 1]), along(fields, np.pi / 2, fields["von_mises_stress"])


def at(radius: float, stress: np.ndarray) -> float:
    return float(np.interp(np.log(radius), np.log(RADII), stress))


perfect, _ = stresses(0, 0)
hardening, von_mises = stresses(0, N)
gradient, _ = stresses(args.length_ratio, N)
prandtl = (2 + np.pi) / np.sqrt(3)

axes = new_plot("r/Rp", "σyy/σ0")
axes.loglog(RADII, gradient, label=f"N = {N}, ℓ = {args.length_ratio:g} Rp")
axes.loglog(RADII, hardening, label=f"N = {N}, J2")
axes.loglog(RADII, perfect, label="perfect plasticity, J2")
axes.loglog(RADII, K / np.sqrt(2 * np.pi * RADII), "k:", label="elastic")
axes.axhline(prandtl, color="k", ls="--", lw=1, label="Prandtl")
finish(
    axes,
    args.out / "crack_tip.png",
    "with gradients, at r/Rp=0.0001 and each tenfold: "
    + " ".join(f"{at(10.0**k, gradient):.4g}" for k in range(-4, 1)),
    f"HRR slope of σe: computed {np.log10(at(1e-2, von_mises) / at(1e-4, von_mises)) / 2:.4f} exact {-N / (1 + N):.4f}",
    f"computed {at(1e-4, perfect):.4f} exact {prandtl:.4f}",
)
