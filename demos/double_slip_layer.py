"""A crystal layer in double slip between micro-hard walls; --length-ratio is L over the half thickness h.

The systems lie at ±θ = ±60° to the layer. Each hardens as τ0 + Hγ with H = G/10, and stores ½ G L² (s·∇γ)².
The mean slip obeys Hγ̄/(τ |cos 2θ| − τ0) = 1 − tanh(kh)/(kh), with k² = H/(G L² sin²θ).
"""

import numpy as np
from common import ACROSS_LAYER, YIELD_STRAIN, finish, metal, new_plot, options, sheared_layer

import sgp_dolfinx as sgp

args = options(__doc__, length_ratio=0.2)
G, tau0, theta = 1 / YIELD_STRAIN / 2.6, 1.0, np.radians(60)
H, tau, schmid = G / 10, 3.0, abs(np.cos(2 * theta))
systems = [((np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))) for angle in (theta, -theta)]
crystal = metal(
    length_scale=args.length_ratio, theory=sgp.GurtinCrystal(systems=systems), hardening=sgp.LinearHardening(modulus=H)
)
result = sheared_layer(crystal, sgp.Traction(boundary="top", x=tau)).solve()

free_slip = (tau * schmid - tau0) / H  # with no wall near
mean_slip = (result.curve["top_displacement_x"][-1] - tau / G) / (2 * schmid)
k = np.sqrt(H / G) / (args.length_ratio * np.sin(theta))

axes = new_plot(ACROSS_LAYER, "slip, over that with no wall near", f"Double slip, L/h = {args.length_ratio:g}")
if result.fields:
    y, slip = result.probe_line("slip", (0, 0), (0, 1))
    axes.plot(y, np.abs(slip[:, 0]) / free_slip, label="finite elements", lw=3)
    axes.plot(y, 1 - np.cosh(k * y) / np.cosh(k), "k--", label="exact")
finish(axes, args.out / "double_slip_layer.png", f"computed {mean_slip / free_slip:.6g} exact {1 - np.tanh(k) / k:.6g}")
