"""A micromorphic layer, sheared between walls that hold χ; --length-ratio is L over the half thickness h.

In engineering shears, it stores ½ H_χ (γp − χ)² + ½ G L² χ′² with H_χ = G/5, and hardens by H = G/10.
Then Hγ̄/(τ − τ0) = 1 − H_χ/(H + H_χ) tanh(kh)/(kh), with k² = H H_χ/(G L² (H + H_χ)).
"""

import numpy as np
from common import ACROSS_LAYER, YIELD_STRAIN, finish, metal, new_plot, options, sheared_layer

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.2)
G, tau0, tau = 1 / YIELD_STRAIN / 2.6, 1 / np.sqrt(3), 1.0
H, H_chi = G / 10, G / 5
# The theory is written in tensors, where a shear γ has the squared norm γ²/2.
material = metal(
    length_scale=np.sqrt(2) * args.length_ratio,
    theory=sgp.Micromorphic(coupling_modulus=2 * H_chi),
    hardening=sgp.LinearHardening(modulus=3 * H),
)
result = sheared_layer(material, sgp.Traction(boundary="top", x=tau)).solve()

free_shear = (tau - tau0) / H  # with no wall near
mean_shear = result.curve["top_displacement_x"][-1] - tau / G
k, share = np.sqrt(H * H_chi / (G * (H + H_chi))) / args.length_ratio, H_chi / (H + H_chi)

axes = new_plot(ACROSS_LAYER, "shear, over that with no wall near", f"Micromorphic layer, L/h = {args.length_ratio:g}")
if result.fields:
    for name, label, depth in (("plastic_strain", "plastic shear γp", share), ("micro_strain", "micro-strain χ", 1)):
        y, strain = result.probe_line(name, (0, 0), (0, 1))
        axes.plot(y, 2 * strain[:, 0, 1] / free_shear, label=label, lw=3)
        axes.plot(y, 1 - depth * np.cosh(k * y) / np.cosh(k), "k--", label="exact" if depth == 1 else None)
exact = 1 - share * np.tanh(k) / k
finish(axes, args.out / "micromorphic_layer.png", f"computed {mean_shear / free_shear:.6g} exact {exact:.6g}")
