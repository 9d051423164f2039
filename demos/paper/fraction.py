"""Figures 9 to 11: volume fraction, at a fixed spacing between centres or between surfaces."""

import numpy as np

import sgp_dolfinx as sgp
from paper.study import HARD, SHEAR_MODULUS, Study, draw_curve, log_slope, span

FRACTIONS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1])
ALPHAS, SPACINGS = [0.245, 0.49, 0.98], [0.1, 0.215, 0.464, 1]


def grid(study: Study, measure: str) -> np.ndarray:
    """σp by (α0, spacing, f)."""
    return study.values(alpha0=ALPHAS, spacing=SPACINGS, f=FRACTIONS, measure=measure)


def strengthening(study: Study, measure: str) -> None:
    a, b, c = study.panels(
        "(a) α0 = 0.49, Lp/ℓ = 0.464",
        "(b) α0 = 0.245 (dots), 0.49, 0.98 (solid)",
        "(c) Lp/ℓ = 0.464; crosses: micro-hard",
    )
    results = study.results(f=FRACTIONS, spacing=0.464, measure=measure, strain=0.03)
    for f, result in zip(FRACTIONS, results, strict=True):
        draw_curve(a, result, label=f"f = {f}")
    a.set_xlim(right=1.35 * a.get_xlim()[1])  # room for the legend
    sigma = grid(study, measure)
    for rows, style in zip(sigma, (":", "--", "-"), strict=True):
        for k, row in enumerate(rows):
            b.loglog(FRACTIONS, row, f"C{k}.{style}", label=f"Lp/ℓ = {SPACINGS[k]}" if style == "-" else None)
    b.set(xlabel="f", ylabel="σp/σ0")
    fractions, alphas = [0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1], [0, 0.49, 0.98, 1, 1.225]
    for f, row in zip(
        fractions, study.values(f=fractions, alpha0=[*alphas, HARD], spacing=0.464, measure=measure), strict=True
    ):
        c.plot(alphas, row[:-1], ".-", label=f"f = {f}")
        c.plot(1.3, row[-1], "rx")
    c.set(xlabel="α0", ylabel="σp/σ0")

    slopes = np.array([result.summary["hardening_slope"] for result in results])
    fitted = sgp.closed_form.paper_hardening_slope(shear_modulus=SHEAR_MODULUS, volume_fraction=FRACTIONS)
    study.claim("hardening slope over Gm (1.3 f + 3.2 f²)", "1", span(slopes / fitted))
    if measure == "center":
        study.claim(
            "hardening slope over Gm f, at f = 0.001",
            "1.3",
            f"{slopes[0] / SHEAR_MODULUS / 0.001:.3f} (Eshelby: 1.571)",
        )
        study.claim(
            "slope in f, from 0.001 to 0.1", "2/3", span([log_slope(FRACTIONS, row) for row in sigma.reshape(12, -1)])
        )


def slopes(study: Study) -> None:
    a, b = study.panels("(a) α0 = 0.49; solid: centre spacing, dashed: surface", "(b) symbols: α0 = 0.49, Lp/ℓ = 0.1")
    center, surface = (grid(study, measure)[1] for measure in ("center", "surface"))
    for k, ratio in enumerate(SPACINGS):
        a.loglog(FRACTIONS, center[k], f"C{k}-", label=f"Lp/ℓ = {ratio}")
        a.loglog(FRACTIONS, surface[k], f"C{k}--")
    a.set(xlabel="f", ylabel="σp/σ0")
    f, middles = np.geomspace(0.001, 0.1, 100), np.sqrt(FRACTIONS[1:] * FRACTIONS[:-1])
    phi = 1 - np.cbrt(1.5 * f)
    predicted = 2 / 3 - (1 - phi) / (3 * phi)
    b.semilogx(f, phi, "k:", label="φ = Lp,ss/Lp,cc")
    b.semilogx(f, np.full_like(f, 2 / 3), "C0", label="centre: 2/3")
    b.semilogx(f, 2 / 3 + f / (1 - f), "r--", label="2/3 + f/(1 − f)")
    b.semilogx(f, predicted, "C1", label="surface")
    computed = [np.diff(np.log(rows[0])) / np.diff(np.log(FRACTIONS)) for rows in (center, surface)]
    b.plot(middles, computed[0], "C0o", middles, computed[1], "C1s")
    b.set(xlabel="f", ylabel="φ, and the slope of log σp in log f")
    for k in (0, -1):
        study.claim(
            f"surface-to-surface slope at f = {middles[k]:.2g}",
            f"{np.interp(middles[k], f, predicted):.3f}",
            f"{computed[1][k]:.3f}",
        )
