"""Curves of runs, over one another and beside measured ones."""

import warnings
from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgp_dolfinx.files.results import Result
from sgp_dolfinx.measurements.curve import Curve
from sgp_dolfinx.plotting.columns import choose_columns
from sgp_dolfinx.plotting.figures import as_label, axis_label, colours, new_figure
from sgp_dolfinx.plotting.sources import Source, Sources, read_sources

_LEGEND_INSIDE, _LONGEST_LEGEND = 6, 60  # entries


def _label(label: str, result: Result) -> str:
    sigma_p, status = result.summary.get("sigma_p"), result.summary.get("status")
    notes = [] if sigma_p is None else [f"σp = {sigma_p:.4g}"]
    text = ", ".join(filter(None, [label, *notes])) or "computed"
    return as_label(fill(text if status == "complete" else f"{text} ({status})", 80))


def _draw_bare_matrix(axes: Axes, result: Result) -> None:
    matrix, stress = result.summary["case"]["matrix"], result.curve["Sigma_matrix"]
    strain = result.curve["Ep_e"] + stress * 2 * (1 + matrix["poisson_ratio"]) / (3 * matrix["youngs_modulus"])
    axes.plot(np.r_[0, strain], np.r_[0, stress], "k--", lw=1, label="bare matrix")


def _draw_measured(axes: Axes, label: str, curve: Curve, colour: Any) -> None:
    size = 4 if curve.used.sum() < 200 else 1.5
    used = curve.strain[curve.used], curve.stress[curve.used]
    axes.plot(*used, "o", color=colour, markersize=size, fillstyle="none", zorder=1.5, label=as_label(label))


def _draw_left_out(axes: Axes, curves: list[Curve]) -> None:
    """Within the view that the rest has set, since a faulty reading may lie anywhere."""
    points = np.concatenate([np.column_stack([curve.strain, curve.stress])[~curve.used] for curve in curves])
    if len(points):
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*points.T, "x", color="0.65", markersize=3, zorder=1, label="measured, left out")


def _mark_zero(axes: Axes) -> None:
    """Lines through the origin, where values of both signs are shown."""
    box = axes.dataLim.frozen()
    if box.x0 < 0 < box.x1 or box.y0 < 0 < box.y1:
        axes.axhline(0, color="0.3", lw=0.6, zorder=1)
        axes.axvline(0, color="0.3", lw=0.6, zorder=1)


def _add_legend(figure: Figure, axes: Axes, place: Any) -> None:
    labels = axes.get_legend_handles_labels()[1]
    if len(labels) > _LONGEST_LEGEND:
        axes.set_title(f"{len(labels)} curves, from blue to red in their order", loc="right", fontsize="small")
    elif len(labels) > _LEGEND_INSIDE or max(map(len, labels), default=0) > 50:
        legend = figure.legend(loc="outside lower center", fontsize="small")
        figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
    elif labels:
        axes.legend(loc=place)


def overlay(sources: Sources, x: str | None, y: str | None) -> Figure:
    x, y = choose_columns(sources, x, y)
    figure, results = new_figure(6.4, 4.4), [result for _, result in sources.computed]
    axes, palette = figure.subplots(), iter(colours(len(results) + len(sources.measured)))
    for label, result in sources.computed:
        axes.plot(result.curve[x], result.curve[y], ".-", color=next(palette), label=_label(label, result))
    if len(results) == 1 and (x, y) == ("E_e", "Sigma_e"):
        _draw_bare_matrix(axes, results[0])
    for label, curve in sources.measured:
        _draw_measured(axes, label, curve, next(palette))
    _mark_zero(axes)
    if sources.measured:
        _draw_left_out(axes, [curve for _, curve in sources.measured])
        axes.set(xlabel="true strain", ylabel="true stress")
    else:
        axes.set(xlabel=axis_label(x), ylabel=axis_label(y))
    axes.set_title(as_label("\n".join(sources.notes)), loc="left", fontsize="small")
    axes.locator_params(axis="x", nbins=6)  # small strains have long labels
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    axes.grid(alpha=0.3)
    _add_legend(figure, axes, "lower right" if (x, y) == ("E_e", "Sigma_e") else "best")
    return figure


def plot_curves(results: Mapping[str, Source], *, x: str | None = None, y: str | None = None) -> Figure:
    """Overlay curves under their labels: of a `Result`, the folder of a run or a sweep, or a `Measurement`.

    `x` and `y` name columns of the curve. By default a unit cell shows effective values; but signed ones if any run
    reverses, and axial ones beside a measurement. A run on a user's mesh shows its main load.
    """
    sources = read_sources(results)
    figure = overlay(sources, x, y)
    for warning in sources.warnings():
        warnings.warn(warning, stacklevel=2)
    return figure
