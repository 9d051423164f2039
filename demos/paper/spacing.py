"""Figures 6, 7, 8 and 13: particle spacing, interface strength and the cell's shape."""

from typing import Any

import numpy as np

import sgp_dolfinx as sgp
from paper.study import EPS0, HARD, SHARP, Study, draw_curve, log_slope, span
from paper.style import ALPHA0, RISE, SIGMA_P, SPACING, STRAIN, explain, mark_values, shades

GRADIENT = r"$\nabla_\rho\varepsilon^\mathrm{p}_\mathrm{e}$"


def curves(study: Study) -> None:
    spacings = [10, 1, 0.464, 0.215, 0.1]
    results = study.results(alpha0=[0.245, 0.98], spacing=spacings, strain=0.032, step_tolerance=SHARP)
    panels = study.panels(f"(a) {ALPHA0} = 0.245", f"(b) {ALPHA0} = 0.98")
    for axes, row in zip(panels, results, strict=True):
        for ratio, result, colour in zip(spacings, row, shades(5)[::-1], strict=True):
            draw_curve(axes, result, color=colour, label=f"{SPACING} = {ratio}" if axes is panels[0] else None)
    axes.plot(15, np.interp(15 * EPS0, result.curve["E_e"], result.curve["Sigma_e"]), "ro")
    study.claim("σp/σ0 at α0 = 0.98, Lp/ℓ = 0.1", "3.86", f"{result.sigma_p:.3f}")


def strengthening(study: Study) -> None:
    a, b = study.panels("(a) rate-independent flow", "(b)")
    spacings, alphas = np.logspace(-2, 1, 10), [0.001, 0.01, 0.05, 0.245, 0.49, 0.98, 1.225]
    # The paper's viscoplastic law flows 0.001 σ0 below the yield stress: more than the weakest interfaces add.
    sigma = study.values(alpha0=[*alphas, HARD], spacing=spacings, flow="rate_independent")
    for alpha, row, colour in zip(alphas, sigma[:-1], shades(7), strict=True):
        a.loglog(spacings, row, ".--" if alpha > 1 else ".-", color=colour, label=f"{ALPHA0} = {alpha}")
    a.loglog(spacings, sigma[-1], "rx", label="micro-hard")
    a.set(xlabel=SPACING, ylabel=RISE, ylim=(1e-4, 3e3))
    a.legend(ncols=2, loc="upper right", columnspacing=1)
    slopes = [log_slope(spacings[row > 0.05], row[row > 0.05]) for row in sigma[2:]]
    study.claim("slope in Lp/ℓ, where σp > 0.05 σ0", "−1", span(slopes))
    study.claim("σp at α0 = 1.225 over micro-hard, Lp/ℓ ≤ 1", "1", span(sigma[-2, :7] / sigma[-1, :7], ".4f"))

    spacings, alphas = [0.1, 0.215, 0.464, 1], [0, 0.245, 0.49, 0.735, 0.98, 1, 1.1, 1.225]
    sigma = study.values(spacing=spacings, alpha0=[*alphas, HARD])
    for ratio, row, colour in zip(spacings, sigma, shades(4), strict=True):
        b.plot(alphas, row[:-1], ".-", color=colour, label=f"{SPACING} = {ratio}")
    b.plot(np.full(4, 1.3), sigma[:, -1], "rx", label="micro-hard")
    b.set(xlabel=ALPHA0, ylabel=RISE)
    study.claim("linear in α0: σp(0.98)/σp(0.49)", "2", span(sigma[:, 4] / sigma[:, 2]))
    study.claim("saturation: σp(α0 = 1) over micro-hard", "1", span(sigma[:, 5] / sigma[:, -1]))


def _profile(result: sgp.Result, level: float) -> tuple[np.ndarray, np.ndarray]:
    """r/R, and ℓ ∂εp_e/∂r along z = 0 at Ee = level × ε0."""
    strain, profile = result.curve["E_e"], result.gradient_profile
    by_step = profile["gradient"].reshape(len(strain), -1)
    radii = profile["r"][: by_step.shape[1]] / result.fields["points"][:, 0].max()
    return radii, np.array([np.interp(level * EPS0, strain, column) for column in by_step.T])


def gradients(study: Study) -> None:
    a, b, c, d = study.panels(
        "(a) on the interface",
        f"(b) along $z$ = 0, at {STRAIN} = 15",
        f"(c) along $z$ = 0, at {STRAIN} = 6, 10, …, 26",
        f"(d) {ALPHA0} = 0.98, {SPACING} = 0.1, {STRAIN} = 15",
        columns=2,
    )
    alphas, scatter, wall = [0.245, 0.49, 0.735, 0.98, 1.225], [], np.cbrt(1.5 * 0.02)
    results = study.results(alpha0=alphas, spacing=[0.1, 1], strain=0.054, first_layer=0.002)
    for alpha, pair, colour in zip(alphas, results, shades(5), strict=True):
        shapes = []
        for result, style in zip(pair, ("-", "--"), strict=True):
            strain, at_wall = result.curve["E_e"] / EPS0, result.curve["interface_gradient"]
            a.semilogy(strain, at_wall, style, color=colour)
            # The curves part within a hundredth of the radius from the interface, which a linear axis would hide.
            radii, gradient = _profile(result, 15)
            b.loglog(radii / wall - 1, gradient, style, color=colour)
            for level in (6, 10, 14, 18, 22, 26):
                shapes.append(_profile(result, level)[1] / np.interp(level, strain, at_wall))
                c.plot(radii, shapes[-1], style, color=colour, lw=0.7)
        b.plot([], [], color=colour, label=f"{ALPHA0} = {alpha}")
        scatter.append(np.ptp(shapes, axis=0).max())
    explain(b, "k-", f"{SPACING} = 0.1")
    explain(b, "k--", f"{SPACING} = 1")
    legend = b.legend(title="in (a) to (c)", title_fontsize=10, loc="center left", bbox_to_anchor=(1, 0.5))
    legend.set_in_layout(False)  # it has room above the colour bar
    a.set(xlabel=STRAIN, ylabel=rf"$\ell\,${GRADIENT}", xlim=(0, 26), ylim=(1e-4, 1e4))
    b.set(xlabel=r"distance from the interface, $(r - r_\mathrm{p})/r_\mathrm{p}$", ylabel=rf"$\ell\,${GRADIENT}")
    b.set(ylim=(1e-4, 10))
    c.set(xlabel="$r/R$", ylabel=f"{GRADIENT} over its mean on the interface")
    study.claim("self-similar gradients: widest spread for one α0 ≤ 0.98", "curves collapse", span(scatter[:4]))
    _plastic_strain(study, d)


def _plastic_strain(study: Study, axes: Any) -> None:
    result = study.results(alpha0=0.98, strain=0.0313).item()
    figure = sgp.plot_field(result, axes=axes)
    figure.axes[-1].set_ylabel(r"$\varepsilon^\mathrm{p}_\mathrm{e}$")  # of the colour bar
    axes.set(xlabel=r"$r/\ell$", ylabel=r"$z/\ell$")
    fields = result.fields
    cells = fields["cells"][fields["region"] == 1]
    x, y = (fields["points"][cells[:, :4], k] for k in (0, 1))
    volumes = x.mean(axis=1) * np.abs(np.sum(x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1), axis=1))
    strain = fields["effective_plastic_strain"][cells[:, 8]]
    share = np.average(strain > 0.99 * strain.max(), weights=volumes)
    study.claim("share of the matrix with εp_e within 1 % of its peak", "a majority", f"{share:.0%}")


def aspect_ratio(study: Study) -> None:
    a, b = study.panels("(a)", "(b)")
    xi = np.array([0.25, 0.35, 0.5, 0.7, 1, 1.25, 1.5, 1.75, 2, 3, 4])
    sigma = study.values(measure=["center", "surface"], spacing=[0.1, 1], xi=xi)
    relative, between = sigma / sigma[..., [4]], {"center": "between centres", "surface": "between surfaces"}
    for measure, style, rows in zip(("center", "surface"), ("-", "--"), relative, strict=True):
        variation = sgp.closed_form.spacing_variation(volume_fraction=0.02, aspect_ratio=xi, measure=measure)
        for k, row in enumerate(rows):
            a.semilogx(xi, row, f"C{k}{style}", label=f"{SPACING} = {(0.1, 1)[k]}, {between[measure]}")
            b.plot(variation, row, f"C{k}.{style}")
    chi = sgp.closed_form.chi(xi) / sgp.closed_form.chi(1)
    a.semilogx(xi, chi, "r-.", label=r"$\chi(\xi)/\chi(1)$")
    mark_values(a, [0.25, 0.5, 1, 2, 4])
    a.set(xlabel=r"$\xi = H/R$", ylabel=rf"{SIGMA_P} over its value at $\xi$ = 1")
    b.set(xlabel=r"coefficient of variance $C_\mathrm{V}$", ylabel=a.get_ylabel())
    b.text(0.5, 0.8, r"$\xi < 1$", transform=b.transAxes)
    b.text(0.8, 0.4, r"$\xi > 1$", transform=b.transAxes)
    study.claim("σp(ξ)/σp(1) over χ(ξ)/χ(1), Lp/ℓ = 0.1", "1", span(relative[0, 0] / chi, ".4f"))
    study.claim("ξ of least strengthening", "1.5", f"{xi[sigma[0, 0].argmin()]:g}")
    study.claim(
        "biaxial σp over uniaxial, all ξ", "1", span(study.values(loading="biaxial", xi=xi) / sigma[0, 0], ".4f")
    )
