"""Figure 14: hardening of the matrix and of the interface."""

from typing import Any

import numpy as np

from paper.study import EPS0, HARD, SHEAR_MODULUS, Study, draw_curve
from paper.style import ALPHA0, ALPHA1, SPACING, explain, shades

EXPONENTS = [0, 0.1, 0.2]
# The paper's caption repeats 0.04 and 0.08 where its rising order needs 0.4 and 0.8.
ALPHA1_VALUES = [0, 0.004, 0.01, 0.02, 0.04, 0.08, 0.2, 0.4, 0.8, 2]
INTERFACES = {"b": (0.98, 0.3861), "c": (0.49, 0.1931)}  # α0 and Lp/ℓ of each row of panels
LOADING = {"strain": 0.1, "steps": 25}  # with fewer steps, the chords would cut the knees


def _bare(axes: Any, exponent: float, colour: str) -> None:
    plastic = np.linspace(0, 48, 100)
    stress = (1 + plastic) ** exponent
    axes.plot(np.r_[0, plastic + stress / (3 * SHEAR_MODULUS * EPS0)], np.r_[0, stress], "-.", color=colour, lw=1)


def _micro_hard(axes: Any, results: np.ndarray) -> None:
    for exponent, result, colour in zip(EXPONENTS, results, ("C0", "C1", "C3"), strict=True):
        draw_curve(axes, result, color=colour, label=f"$N$ = {exponent}")
        _bare(axes, exponent, colour)
    explain(axes, "k-.", "matrix alone")


def _by_interface_hardening(axes: Any, results: np.ndarray, exponent: float) -> None:
    for alpha1, result, colour in zip(ALPHA1_VALUES, results, shades(10), strict=True):
        draw_curve(axes, result, "--" if alpha1 == 0.04 else "-", color=colour)
    _bare(axes, exponent, "k")


def _legend(axes: Any, example: Any) -> None:
    """One for all panels, in the place of a panel. The highest curve comes first."""
    for alpha1, line in reversed(list(zip(ALPHA1_VALUES, example.lines, strict=False))):
        axes.plot([], [], color=line.get_color(), ls=line.get_linestyle(), label=f"{ALPHA1} = {alpha1}")
    explain(axes, "k-.", "matrix alone")
    axes.legend(title="in (b) and (c)", loc="center", ncols=2, fontsize=12)
    axes.set_axis_off()


def curves(study: Study) -> None:
    titles = [
        f"({row}) {ALPHA0} = {alpha}, {SPACING} = {ratio}, $N$ = {N}"
        for row, (alpha, ratio) in INTERFACES.items()
        for N in EXPONENTS
    ]
    a, key, spare, *panels = study.panels(f"(a) micro-hard, {SPACING} = 0.3941", "", "", *titles, columns=3)
    spare.remove()
    hard = study.results(alpha0=HARD, spacing=0.3941, N=EXPONENTS, **LOADING)
    _micro_hard(a, hard)
    results = np.vstack(
        [
            study.results(alpha0=alpha, spacing=ratio, N=EXPONENTS, alpha1=ALPHA1_VALUES, **LOADING)
            for alpha, ratio in INTERFACES.values()
        ]
    )
    for axes, row, exponent in zip(panels, results, 2 * EXPONENTS, strict=True):
        _by_interface_hardening(axes, row, exponent)
    _legend(key, panels[0])

    def gain(results: np.ndarray) -> str:
        """Of Σe over the bare matrix, from Ep_e = 4 ε0 to 20 ε0."""
        rises = [np.diff(np.interp([4 * EPS0, 20 * EPS0], r.curve["Ep_e"], r.curve["h_p"]))[0] for r in results]
        return ", ".join(f"{rise:.3f}" for rise in rises)

    study.claim("rise of h_p/σ0 for N = 0, 0.1, 0.2: micro-hard", "grows with N", gain(hard))
    study.claim("the same for α0 = 0.49, α1 = 0", "independent of N", gain(results[3:, 0]))
    study.claim("the same for α0 = 0.49, α1 = 0.04", "larger", gain(results[3:, 4]))
    same_cell = study.results(alpha0=HARD, spacing=0.3861, **LOADING).item()
    ends = [r.summary["final_Sigma_e"] for r in (results[0, -1], same_cell)]
    study.claim("final Σe at α0 = 0.98, α1 = 2, N = 0, over micro-hard", "approaches 1", f"{ends[0] / ends[1]:.3f}")
    # The knee is where the line of early hardening meets that of the last step.
    curve, summary = results[3, 4].curve, results[3, 4].summary
    slope, intercept = np.polyfit(curve["Ep_e"][-2:], curve["Sigma_e"][-2:], 1)
    knee = (intercept - summary["yield_stress"]) / (summary["hardening_slope"] - slope) / EPS0
    expected = (1 - 0.49) / (0.04 * SHEAR_MODULUS * EPS0)
    study.claim("Ep_e/ε0 at the knee: α0 = 0.49, α1 = 0.04, N = 0", f"where ψ = ℓσ0: {expected:.1f}", f"{knee:.1f}")
