"""Figure 12, and one that the paper lacks: elastic mismatch."""

import numpy as np

import sgp_dolfinx as sgp
from paper.fraction import SPACINGS
from paper.study import Study, span
from paper.style import MISMATCH, RISE, SIGMA_P, SPACING, explain, shades

RATIOS = np.array([1e-3, 1e-2, 0.1, 0.3, 1, 3, 10, 100, 1e3])


def moduli(study: Study) -> None:
    a, b = study.panels("(a)", "(b)")
    sigma = study.values(spacing=SPACINGS, g=RATIOS)
    for ratio, row, colour in zip(SPACINGS, sigma, shades(4), strict=True):
        a.semilogx(RATIOS, row / row[4], ".-", color=colour, label=f"matched {RISE} = {row[4]:.2f}")
        b.semilogx(RATIOS, row - row[4], ".-", color=colour, label=f"{SPACING} = {ratio}")
    a.set(xlabel=MISMATCH, ylabel=f"{SIGMA_P} over its matched value")
    b.set(xlabel=MISMATCH, ylabel=f"change of {RISE}")
    change = sigma[:, -1] - sigma[:, 4]
    relative = change / sigma[:, 4]
    study.claim(
        "relative gain from a rigid particle, Lp/ℓ = 0.1 and 1",
        "larger at 1",
        f"{relative[0]:.1%} and {relative[-1]:.1%}",
    )
    study.claim("absolute gain over σ0, Lp/ℓ = 0.1 and 1", "larger at 0.1", f"{change[0]:.3f} and {change[-1]:.3f}")


def formula(study: Study) -> None:
    a, b = study.panels("(a) yield stress", "(b) hardening slope")
    dense, errors = np.geomspace(1e-3, 1e3, 200), []
    for k, (ratio, results) in enumerate(zip(SPACINGS, study.results(spacing=SPACINGS, g=RATIOS), strict=True)):
        common = {"volume_fraction": 0.02, "poisson_ratio": 0.3}
        cell = common | {
            "yield_stress": 1,
            "alpha0": 0.49,
            "length_scale": 1,
            "particle_radius": results[0].summary["particle_radius"],
        }
        computed = np.array([result.summary["yield_stress"] for result in results])
        predicted = sgp.closed_form.mismatch_yield_stress(shear_modulus_ratio=dense, **cell)
        a.semilogx(dense, predicted / np.interp(1, dense, predicted), "k", lw=0.8)
        a.plot(RATIOS, computed / computed[4], f"C{k}o", mfc="none", label=f"{SPACING} = {ratio}")
        b.semilogx(RATIOS, [result.summary["hardening_slope"] * 2.6 / 500 for result in results], f"C{k}o", mfc="none")
        errors.append(sgp.closed_form.mismatch_yield_stress(shear_modulus_ratio=RATIOS, **cell) / computed - 1)
    b.plot(dense, sgp.closed_form.hardening_slope(shear_modulus=1, shear_modulus_ratio=dense, **common), "k", lw=0.8)
    explain(a, "k-", "formula")
    a.set(xlabel=MISMATCH, ylabel=r"$\sigma_\mathrm{y}$ over its matched value")
    b.set(xlabel=MISMATCH, ylabel=r"slope over $G_\mathrm{m}$")
    study.claim("mismatch formula's σy over the cell's, less 1", "no formula", span(errors, ".2%"))
