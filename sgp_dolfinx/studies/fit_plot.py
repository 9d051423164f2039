"""The picture of a fit to stress–strain curves."""

import numpy as np
from matplotlib.figure import Figure

from sgp_dolfinx.plotting import as_label, new_figure
from sgp_dolfinx.studies.fit_specimen import FittedCurve

_MARGIN = 2.0  # rows that were left out are shown up to this many times the fitted strain


def plot_fit(curves: list[FittedCurve], residuals: list[list[float]], values: dict[str, float]) -> Figure:
    figure = new_figure(6.4, 5.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    reach = _MARGIN * max(curve.model_strain[-1] for curve in curves)
    height = _MARGIN * max(max(curve.model_stress) for curve in curves)
    left_out = []
    for number, (curve, residual) in enumerate(zip(curves, residuals, strict=True)):
        points, used = np.column_stack([curve.strain, curve.stress]), np.array(curve.used)
        style = {"color": f"C{number}", "markersize": 6 if used.sum() < 200 else 2}
        above.plot(*points[used].T, ".", label=as_label(curve.name[-50:]), **style)
        above.plot(curve.model_strain, curve.model_stress, "k", lw=1, zorder=3, label=None if number else "fitted cell")
        below.plot(points[used, 0], residual, ".", **style)
        in_view = (points[:, 0] > -reach / 4) & (points[:, 0] < reach) & (np.abs(points[:, 1]) < height)
        left_out.append(points[~used & in_view])
    if len(shown := np.concatenate(left_out)):
        above.plot(*shown.T, "x", color="0.65", markersize=3, zorder=1, label="left out")
    above.set_title(", ".join(f"{key} = {value:.4g}" for key, value in values.items()), fontsize="medium", wrap=True)
    above.set(ylabel="true stress")
    above.legend(loc="lower right")
    below.axhline(0, color="k", lw=0.8)
    below.set(xlabel="true strain", ylabel="data − fit")
    below.locator_params(axis="x", nbins=6)
    for axes in (above, below):
        axes.grid(alpha=0.3)
    return figure
