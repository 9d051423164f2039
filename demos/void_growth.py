"""A void grows in an axisymmetric cell at a fixed triaxiality of the true stress. Small voids grow more slowly.

The check is a nearly hydrostatic load, with no hardening and no gradients. While the plastic zone lies well inside the
cell, its shape does not matter, and it acts as a hollow sphere. With the void fraction f and the void's volume V,

    Σm = (2/3) σ0 (1 + ln z − f z),   where z = E (1 − V0/V)/(3 (1 − ν) σ0) is the plastic zone's volume over V.
"""

import numpy as np
from common import finish, options
from matplotlib.figure import Figure

import sgp_dolfinx as sgp

args = options(__doc__, void_fraction=0.001)
cell = sgp.Case(
    cell={"volume_fraction": args.void_fraction, "particle_radius": 1},
    matrix={
        "youngs_modulus": 500,
        "poisson_ratio": 0.3,
        "yield_stress": 1,
        "length_scale": 0,
        "hardening_exponent": 0.1,
    },
    particle={"kind": "void"},
    flow={"kind": "rate_independent"},
    loading={"kind": "triaxial", "triaxiality": 1, "strain": 0.3, "finite_strain": True},
    mesh={"refinement": 0.5},
)


def growth_of(curve: dict[str, np.ndarray]) -> np.ndarray:
    """V/V0. The cell's own volume grows as exp(tr E)."""
    volume = curve["volume_fraction"] * np.exp(curve["E_zz"] + 2 * curve["E_rr"])
    return volume / volume[0]


panels, lines = Figure(figsize=(10, 3.8), layout="constrained").subplots(1, 3, sharey=True), []
for axes, triaxiality in zip(panels, (1, 2, 3), strict=True):
    growths = []
    for length in (0, 0.25, 1):
        curve = sgp.run(cell.changed({"loading.triaxiality": triaxiality, "matrix.length_scale": length})).curve
        growth = growth_of(curve)
        axes.semilogy(curve["E_e"], growth, label=f"r/ℓ = {1 / length:g}" if length else "no gradients")
        growths.append(np.interp(0.08, curve["E_e"], growth))
    axes.set(title=f"triaxiality {triaxiality}", xlabel="effective strain Ee")
    lines.append(f"T={triaxiality}: V/V0 at Ee=0.08, for r/ℓ=∞,4,1: " + " ".join(f"{each:.3f}" for each in growths))
panels[0].set_ylabel("volume of the void, V/V0")

hydrostatic = {"cell.volume_fraction": 1e-4, "matrix.hardening_exponent": 0, "loading.triaxiality": 100}
curve = sgp.run(cell.changed(hydrostatic | {"loading.strain": 1.05})).curve
mean_stress, fraction = (curve["Sigma_zz"][-1] + 2 * curve["Sigma_rr"][-1]) / 3, curve["volume_fraction"][-1]
zone = 500 * (1 - 1 / growth_of(curve)[-1]) / (3 * 0.7)
exact = 2 / 3 * (1 + np.log(zone) - fraction * zone)
lines.append(f"mean stress at V/V0={growth_of(curve)[-1]:.1f}: computed {mean_stress:.4f} exact {exact:.4f}")
finish(panels[0], args.out / "void_growth.png", *lines)
