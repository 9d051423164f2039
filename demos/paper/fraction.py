"""Figures 9 to 11: volume fraction, at a fixed spacing between centres or between surfaces."""

import numpy as np

import sgp_dolfinx as sgp
from paper.study import HARD, SHARP, SHEAR_MODULUS, Study, draw_curve, log_slope, span
from paper.style import ALPHA0, FRACTION, RISE, SPACING, explain, shades

FRACTIONS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1])
ALPHAS, SPACINGS = [0.245, 0.49, 0.98], [0.1, 0.215, 0.464, 1]


def grid(study: Study, measure: str) -> np.ndarray:
    """σp by (α0, spacing, f)."""
    return study.values(alpha0=ALPHAS, spacing=SPACINGS, f=FRACTIONS, measure=measure)


def strengthening(study: Study, measure: str) -> None:
    a, b, c = study.panels(f"(a) {ALPHA0} = 0.49, {SPACING} = 0.464", "(b)", f"(c) {SPACING} = 0.464")
    results = study.results(f=FRACTIONS, spacing=0.464, measure=measure, strain=0.03, step_tolerance=SHARP)
    for f, result, colour in zip(FRACTIONS, results, shades(7), strict=True):
        draw_curve(a, result, color=colour, label=f"{FRACTION} = {f}")
    a.legend(ncols=2, loc="lower right")
    sigma = grid(study, measure)
    for rows, style in zip(sigma, (":", "--", "-"), strict=True):
        for ratio, row, colour in zip(SPACINGS, rows, shades(4), strict=True):
            b.loglog(FRACTIONS, row, style, color=colour, label=f"{SPACING} = {ratio}" if style == "-" else None)
    for alpha, style in zip(ALPHAS, ("k:", "k--", "k-"), strict=True):
        explain(b, style, f"{ALPHA0} = {alpha}")
    b.set(xlabel=FRACTION, ylabel=RISE, ylim=(0.007, 60))
    b.legend(ncols=2, loc="upper left")
    fractions, alphas = [0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1], [0, 0.49, 0.98, 1, 1.225]
    by_alpha = study.values(f=fractions, alpha0=[*alphas, HARD], spacing=0.464, measure=measure)
    for f, row, colour in zip(fractions, by_alpha, shades(7), strict=True):
        c.plot(alphas, row[:-1], ".-", color=colour, label=f"{FRACTION} = {f}")
    c.plot(np.full(7, 1.3), by_alpha[:, -1], "rx", label="micro-hard")
    c.set(xlabel=ALPHA0, ylabel=RISE)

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
    a, b = study.panels(f"(a) {ALPHA0} = 0.49", f"(b) symbols: the cell at {ALPHA0} = 0.49, {SPACING} = 0.1")
    center, surface = (grid(study, measure)[1] for measure in ("center", "surface"))
    for k, (ratio, colour) in enumerate(zip(SPACINGS, shades(4), strict=True)):
        a.loglog(FRACTIONS, center[k], color=colour, label=f"{SPACING} = {ratio}")
        a.loglog(FRACTIONS, surface[k], "--", color=colour)
    explain(a, "k-", "between centres")
    explain(a, "k--", "between surfaces")
    a.set(xlabel=FRACTION, ylabel=RISE, ylim=(0.015, 20))
    a.legend(ncols=2, loc="upper left", columnspacing=1)
    f, middles = np.geomspace(0.001, 0.1, 100), np.sqrt(FRACTIONS[1:] * FRACTIONS[:-1])
    phi = 1 - np.cbrt(1.5 * f)
    predicted = 2 / 3 - (1 - phi) / (3 * phi)
    b.semilogx(f, phi, "k:", label=r"$\phi = L_\mathrm{pss}/L_\mathrm{pcc}$")
    b.semilogx(f, np.full_like(f, 2 / 3), "C0", label="between centres: 2/3")
    b.semilogx(f, 2 / 3 + f / (1 - f), "r--", label="$2/3 + f/(1 - f)$")
    b.semilogx(f, predicted, "C1", label="between surfaces")
    computed = [np.diff(np.log(rows[0])) / np.diff(np.log(FRACTIONS)) for rows in (center, surface)]
    b.plot(middles, computed[0], "C0o", middles, computed[1], "C1s")
    b.set(xlabel=FRACTION, ylabel=r"$\phi$, and $\partial\log\sigma_\mathrm{p}/\partial\log f$")
    for k in (0, -1):
        study.claim(
            f"surface-to-surface slope at f = {middles[k]:.2g}",
            f"{np.interp(middles[k], f, predicted):.3f}",
            f"{computed[1][k]:.3f}",
        )
