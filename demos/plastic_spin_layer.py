"""A layer with plastic spin, sheared between micro-hard walls; --chi is the weight χ of the spin in the dissipation.

Slip along the layer stores no dislocations, but it spins. So the defect energy drives the layer towards that mode, and
with no hardening the stress tends to τ/τ0 = √(1 + 3χ/2).
"""

from math import sqrt

from common import NEARLY_RIGID, finish_limit_load, metal, new_plot, options, sheared_layer

import sgp_dolfinx as sgp

args = options(__doc__, allow_zero=True, chi=2 / 3)
exact = sqrt(1 + 1.5 * args.chi)
material = metal(youngs_modulus=NEARLY_RIGID, length_scale=1.0, theory=sgp.GurtinDistortion(spin_weight=args.chi))
yield_shear = 1 / sqrt(3) / material.shear_modulus
shear = 8 * exact * yield_shear
curve = sheared_layer(material, sgp.Displacement(boundary="top", x=shear)).solve().curve

stress = curve["top_force_x"] / 0.1 * sqrt(3)  # the mesh is 0.1 wide
axes = new_plot("shear strain, over that at yield", "τ/τ0", f"Plastic spin, χ = {args.chi:.3g}")
finish_limit_load(axes, args.out / "plastic_spin_layer.png", curve["top_displacement_x"] / yield_shear, stress, exact)
