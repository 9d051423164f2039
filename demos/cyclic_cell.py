"""A load cycle of the unit cell. The two interfaces agree on first loading, and differ on reversal.

The energetic one stores work and gives it back, so it strengthens like a back stress: reversed flow starts
at −σ0 + σp. The dissipative one resists flow either way: it starts at −σ0 − σp.
"""

import numpy as np
from common import finish, new_plot, options

import sgp_dolfinx as sgp

args = options(__doc__)
axes, lines = new_plot("E_zz", "Σ_zz/σ0"), []
for kind in ("energetic", "dissipative"):
    case = sgp.Case(
        cell={"volume_fraction": 0.02, "spacing_ratio": 0.4},
        matrix={"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
        interface={"kind": kind, "alpha0": 0.49},
        loading={"strain": 0.014, "path": [1, -1, 1]},
    )
    result = sgp.run(case)
    curve = result.curve
    axes.plot(curve["E_zz"], curve["Sigma_zz"], ".-", label=kind)
    peak, reverse = np.interp([0.014, 0.024], curve["time"], curve["Sigma_zz"])
    lines.append(f"{kind}: sigma_p {result.sigma_p:.4f} peak {peak:.4f} reversed {reverse:.4f}")
finish(axes, args.out / "cyclic_cell.png", *lines)
