"""What the figures share: their type, the paper's symbols, and a few marks."""

from typing import Any

import numpy as np
from matplotlib import colormaps

STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 12,
    "axes.titlesize": 12,
    "axes.titlelocation": "left",
    "axes.labelsize": 13,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}
ALPHA0, ALPHA1, FRACTION = r"$\alpha_0$", r"$\alpha_1$", "$f$"
SPACING, MISMATCH = r"$L_\mathrm{p}/\ell$", r"$G_\mathrm{p}/G_\mathrm{m}$"
SIGMA_P, RISE = r"$\sigma_\mathrm{p}$", r"$\sigma_\mathrm{p}/\sigma_0$"
STRAIN, STRESS = r"$E_\mathrm{e}/\varepsilon_0$", r"$\Sigma_\mathrm{e}/\sigma_0$"


def shades(count: int) -> np.ndarray:
    """Colours for the values of a parameter, in their order."""
    return colormaps["viridis"](np.linspace(0, 0.88, count))


def explain(axes: Any, style: str, label: str) -> None:
    """An entry in the legend for a style of line or marker."""
    axes.plot([], [], style, label=label)


def mark_values(axes: Any, values: Any) -> None:
    """Ticks at these values alone, for a logarithmic x axis of few decades."""
    axes.set_xticks(values, [f"{value:g}" for value in values])
    axes.set_xticks([], minor=True)
