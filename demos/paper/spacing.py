"""Figures 6, 7, 8 and 13: particle spacing, interface strength and the cell's shape."""

import numpy as np

import sgp_dolfinx as sgp
from paper.study import EPS0, HARD, Study, draw_curve, log_slope, span


def curves(study: Study) -> None:
    spacings = [10, 1, 0.464, 0.215, 0.1]
    results = study.results(alpha0=[0.245, 0.98], spacing=spacings, strain=0.032)
    for axes, row in zip(study.panels("(a) α0 = 0.245", "(b) α0 = 0.98"), results, strict=True):
        for ratio, result in zip(spacings, row, strict=True):
            draw_curve(axes, result, label=f"Lp/ℓ = {ratio}")
    axes.plot(15, np.interp(15 * EPS0, result.curve["E_e"], result.curve["Sigma_e"]), "ro")
    study.claim("σp/σ0 at α0 = 0.98, Lp/ℓ = 0.1", "3.86", f"{result.sigma_p:.3f}")


def strengthening(study: Study) -> None:
    a, b = study.panels("(a)", "(b) crosses: micro-hard")
    spacings, alphas = np.logspace(-2, 1, 7), [0.001, 0.01, 0.05, 0.245, 0.49, 0.98, 1.225, HARD]
    sigma = study.values(alpha0=alphas, spacing=spacings)
    for alpha, row in zip(alphas, sigma, strict=True):
        a.loglog(spacings, np.where(row > 0, row, np.nan), "rx" if alpha == HARD else ".-", label=f"α0 = {alpha}")
    a.set(xlabel="Lp/ℓ", ylabel="σp/σ0")
    slopes = [log_slope(spacings[row > 0.05], row[row > 0.05]) for row in sigma[2:]]
    study.claim("slope in Lp/ℓ, where σp > 0.05 σ0", "−1", span(slopes))
    study.claim("σp at α0 = 1.225 over micro-hard, Lp/ℓ ≤ 1", "1", span(sigma[-2, :5] / sigma[-1, :5], ".4f"))

    spacings, alphas = [0.1, 0.215, 0.464, 1], [0, 0.245, 0.49, 0.735, 0.98, 1, 1.1, 1.225]
    sigma = study.values(spacing=spacings, alpha0=[*alphas, HARD])
    for ratio, row in zip(spacings, sigma, strict=True):
        b.plot(alphas, row[:-1], ".-", label=f"Lp/ℓ = {ratio}")
        b.plot(1.3, row[-1], "rx")
    b.set(xlabel="α0", ylabel="σp/σ0")
    study.claim("linear in α0: σp(0.98)/σp(0.49)", "2", span(sigma[:, 4] / sigma[:, 2]))
    study.claim("saturation: σp(α0 = 1) over micro-hard", "1", span(sigma[:, 5] / sigma[:, -1]))


def _profile(result: sgp.Result, level: float) -> tuple[np.ndarray, np.ndarray]:
    """r/R, and ℓ ∂εp_e/∂r along z = 0 at Ee = level × ε0."""
    strain, profile = result.curve["E_e"], result.gradient_profile
    by_step = profile["gradient"].reshape(len(strain), -1)
    radii = profile["r"][: by_step.shape[1]] / result.fields["points"][:, 0].max()
    return radii, np.array([np.interp(level * EPS0, strain, column) for column in by_step.T])


def gradients(study: Study) -> None:
    titles = "(a) solid: Lp/ℓ = 0.1, dashed: 1", "(b) Ee = 15 ε0", "(c) six load levels", "(d) α0 = 0.98, Ee = 15 ε0"
    a, b, c, d = study.panels(*titles, columns=2)
    alphas, scatter = [0.245, 0.49, 0.735, 0.98, 1.225], []
    results = study.results(alpha0=alphas, spacing=[0.1, 1], strain=0.054, first_layer=0.002)
    for k, pair in enumerate(results):
        shapes = []
        for result, style in zip(pair, (f"C{k}-", f"C{k}--"), strict=True):
            strain, at_wall = result.curve["E_e"] / EPS0, result.curve["interface_gradient"]
            a.semilogy(strain, at_wall, style, label=f"α0 = {alphas[k]}" if result is pair[0] else None)
            b.semilogy(*_profile(result, 15), style)
            for level in (6, 10, 14, 18, 22, 26):
                radii, gradient = _profile(result, level)
                shapes.append(gradient / np.interp(level, strain, at_wall))
                c.plot(radii, shapes[-1], style, lw=0.7)
        scatter.append(np.ptp(shapes, axis=0).max())
    a.set(xlabel="Ee/ε0", ylabel="ℓ ∂εp_e/∂ρ on the interface", ylim=(1e-4, 1e4))
    b.set(xlabel="r/R", ylabel="ℓ ∂εp_e/∂ρ at z = 0")
    b.axvline(0.03 ** (1 / 3), color="r", ls="-.")
    c.set(xlabel="r/R", ylabel="over its mean on the interface")
    study.claim("self-similar gradients: widest spread for one α0 ≤ 0.98", "curves collapse", span(scatter[:4]))

    result = study.results(alpha0=0.98, strain=0.0313).item()
    sgp.plot_field(result, axes=d)
    d.set(xlabel="r/ℓ", ylabel="z/ℓ")
    fields = result.fields
    cells = fields["cells"][fields["region"] == 1]
    x, y = (fields["points"][cells[:, :4], k] for k in (0, 1))
    volumes = x.mean(axis=1) * np.abs(np.sum(x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1), axis=1))
    strain = fields["effective_plastic_strain"][cells[:, 8]]
    share = np.average(strain > 0.99 * strain.max(), weights=volumes)
    study.claim("share of the matrix with εp_e within 1 % of its peak", "a majority", f"{share:.0%}")


def aspect_ratio(study: Study) -> None:
    a, b = study.panels("(a) solid: centre spacing, dashed: surface", "(b)")
    xi = np.array([0.25, 0.35, 0.5, 0.7, 1, 1.25, 1.5, 1.75, 2, 3, 4])
    sigma = study.values(measure=["center", "surface"], spacing=[0.1, 1], xi=xi)
    relative = sigma / sigma[..., [4]]
    for measure, style, rows in zip(("center", "surface"), ("-", "--"), relative, strict=True):
        variation = sgp.closed_form.spacing_variation(volume_fraction=0.02, aspect_ratio=xi, measure=measure)
        for k, row in enumerate(rows):
            a.semilogx(xi, row, f"C{k}{style}", label=f"Lp/ℓ = {(0.1, 1)[k]}, {measure}")
            b.plot(variation, row, f"C{k}.{style}")
    chi = sgp.closed_form.chi(xi) / sgp.closed_form.chi(1)
    a.semilogx(xi, chi, "r-.", label="χ(ξ)/χ(1)")
    a.set_xticks([0.25, 0.5, 1, 2, 4], ["1/4", "1/2", "1", "2", "4"])
    a.minorticks_off()
    a.set(xlabel="ξ = H/R", ylabel="σp over its value at ξ = 1")
    b.set(xlabel="coefficient of variance C_V", ylabel="σp over its value at ξ = 1")
    study.claim("σp(ξ)/σp(1) over χ(ξ)/χ(1), Lp/ℓ = 0.1", "1", span(relative[0, 0] / chi, ".4f"))
    study.claim("ξ of least strengthening", "1.5", f"{xi[sigma[0, 0].argmin()]:g}")
    study.claim(
        "biaxial σp over uniaxial, all ξ", "1", span(study.values(loading="biaxial", xi=xi) / sigma[0, 0], ".4f")
    )
