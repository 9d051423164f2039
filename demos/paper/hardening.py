"""Figure 14: hardening of the matrix and of the interface."""

import numpy as np

from paper.study import EPS0, HARD, SHEAR_MODULUS, Study, draw_curve

EXPONENTS = [0, 0.1, 0.2]
# The paper's caption repeats 0.04 and 0.08 where its rising order needs 0.4 and 0.8.
ALPHA1 = [0, 0.004, 0.01, 0.02, 0.04, 0.08, 0.2, 0.4, 0.8, 2]
STRAIN = 0.1


def _bare(axes: object, exponent: float) -> None:
    plastic = np.linspace(0, 48, 100)
    stress = (1 + plastic) ** exponent
    axes.plot(np.r_[0, plastic + stress / (3 * SHEAR_MODULUS * EPS0)], np.r_[0, stress], "k-.", lw=0.8)


def curves(study: Study) -> None:
    titles = [f"({p}) α0 = {alpha}, N = {N}" for p, alpha in (("b", 0.98), ("c", 0.49)) for N in EXPONENTS]
    *panels, a = study.panels(*titles, "(a) micro-hard; dash-dotted: bare matrix", columns=3)
    hard = study.results(alpha0=HARD, spacing=0.3941, N=EXPONENTS, strain=STRAIN)
    for exponent, result in zip(EXPONENTS, hard, strict=True):
        draw_curve(a, result, label=f"N = {exponent}")
        _bare(a, exponent)
    results = np.vstack(
        [
            study.results(alpha0=alpha, spacing=ratio, N=EXPONENTS, alpha1=ALPHA1, strain=STRAIN)
            for alpha, ratio in ((0.98, 0.3861), (0.49, 0.1931))
        ]
    )
    for axes, row, exponent in zip(panels, results, 2 * EXPONENTS, strict=True):
        for alpha1, result in zip(ALPHA1, row, strict=True):
            draw_curve(
                axes, result, "--" if alpha1 == 0.04 else "-", label=f"α1 = {alpha1}" if axes is panels[3] else None
            )
        _bare(axes, exponent)

    def gain(results: np.ndarray) -> str:
        """Of Σe over the bare matrix, from Ep_e = 4 ε0 to 20 ε0."""
        rises = [np.diff(np.interp([4 * EPS0, 20 * EPS0], r.curve["Ep_e"], r.curve["h_p"]))[0] for r in results]
        return ", ".join(f"{rise:.3f}" for rise in rises)

    study.claim("rise of h_p/σ0 for N = 0, 0.1, 0.2: micro-hard", "grows with N", gain(hard))
    study.claim("the same for α0 = 0.49, α1 = 0", "independent of N", gain(results[3:, 0]))
    study.claim("the same for α0 = 0.49, α1 = 0.04", "larger", gain(results[3:, 4]))
    same_cell = study.results(alpha0=HARD, spacing=0.3861, strain=STRAIN).item()
    ends = [r.summary["final_Sigma_e"] for r in (results[0, -1], same_cell)]
    study.claim("final Σe at α0 = 0.98, α1 = 2, N = 0, over micro-hard", "approaches 1", f"{ends[0] / ends[1]:.3f}")
    # The knee is where the line of early hardening meets that of the last step.
    curve, summary = results[3, 4].curve, results[3, 4].summary
    slope, intercept = np.polyfit(curve["Ep_e"][-2:], curve["Sigma_e"][-2:], 1)
    knee = (intercept - summary["yield_stress"]) / (summary["hardening_slope"] - slope) / EPS0
    expected = (1 - 0.49) / (0.04 * SHEAR_MODULUS * EPS0)
    study.claim("Ep_e/ε0 at the knee: α0 = 0.49, α1 = 0.04, N = 0", f"where ψ = ℓσ0: {expected:.1f}", f"{knee:.1f}")
