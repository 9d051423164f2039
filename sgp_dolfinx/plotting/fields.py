"""A field in colours, on the body as it was or as it has deformed."""

from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import Columns, Result
from sgp_dolfinx.plotting import sections
from sgp_dolfinx.plotting.colour_scale import Limits, checked_limits, colour_scale
from sgp_dolfinx.plotting.components import axis_names, scalar_values
from sgp_dolfinx.plotting.figures import as_label, new_figure

_FEW_TRIANGLES = 5000  # Matplotlib blends colours, not values, so large triangles would show colours off the scale
_FEW_CELLS = 3000  # more edges would hide the field


def _checked_magnification(result: Result, given: Any) -> float:
    if given is None:
        return float(bool(result.summary.get("finite_strain")))
    if not (isinstance(given, Real) and 0 <= float(given) < np.inf):
        raise InputError(f"magnification should be a number, zero for the undeformed body or more, not {given!r:.60}")
    return float(given)


def _level(heights: np.ndarray, z: float | None) -> tuple[float, float]:
    """The height nearest to `z` that the body has, and one just inside the body to cut at."""
    low, high = heights.min(), heights.max()
    level = float(np.clip((low + high) / 2 if z is None else z, low, high))
    return level, float(np.clip(level, low + 1e-9 * (high - low), high - 1e-9 * (high - low)))


def _sections(fields: Columns, rows: np.ndarray, z: float | None) -> tuple[np.ndarray, np.ndarray, str]:
    """By (triangle, corner, x y value): the regions where the field is zero, and the rest. Then the plane's name."""
    cells, regions = fields["cells"], fields["region"]
    is_active = np.isin(regions, regions[np.any(rows[cells, 2], axis=1)])
    if sections.is_plane(cells):
        return sections.triangles(rows, cells[~is_active]), sections.triangles(rows, cells[is_active]), ""
    level, inside = _level(fields["points"][:, 2], z)
    idle, active = (
        sections.cut(rows, cells[part], fields["points"][:, 2] - inside) for part in (~is_active, is_active)
    )
    if not len(idle) + len(active):
        raise InputError(f"the plane z = {level:.4g} does not meet the body; give another z")
    return idle, active, f"on the plane z = {level:.4g}"


def _paint(axes: Axes, corners: np.ndarray, **colours: Any) -> Collection:
    x, y, values = corners.reshape(-1, 3).T
    mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    return axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **colours)


def _paint_values(axes: Axes, corners: np.ndarray, limits: Limits, log: bool, label: str, notes: str) -> None:
    scale = colour_scale(corners[..., 2], limits, log, label)
    while len(corners) < _FEW_TRIANGLES:
        corners = sections.quartered(corners)
    if log:  # Matplotlib would leave a hole where a value is not positive
        corners[..., 2] = np.maximum(corners[..., 2], scale.norm.vmin or 0)
    image = _paint(axes, corners, norm=scale.norm, cmap=scale.colours)
    bar = axes.figure.colorbar(image, ax=axes, extend=scale.extend, label=as_label(f"{label}\n{notes}".strip()))
    if not log:
        bar.ax.ticklabel_format(scilimits=(-3, 5), useOffset=False, useMathText=True)


def _draw_edges(axes: Axes, fields: Columns, points: np.ndarray, is_deformed: bool) -> None:
    edges, is_outer = sections.edges(fields["cells"])
    shown = edges if len(fields["cells"]) < _FEW_CELLS else edges[is_outer]
    axes.plot(*sections.as_one_line(points[shown]), "k", lw=0.25)
    if is_deformed:
        axes.plot(*sections.as_one_line(fields["points"][edges[is_outer]]), color="0.45", lw=0.8, ls=":")


def _new_axes(corners: np.ndarray) -> Axes:
    """In a figure whose height suits the body's shape."""
    width, height = np.ptp(corners[..., :2], axis=(0, 1))
    figure = new_figure(6.4, float(np.clip(0.7 + 4.4 * height / width, 3, 5.4)))
    if height > 0.4 * width:  # beside a flatter body, this would shrink the colour bar to nothing
        figure.set_layout_engine("compressed")  # the plain one can push a tall body's labels off the page
    return figure.subplots()


def plot_field(
    result: Result,
    name: str = "effective_plastic_strain",
    *,
    component: str | int | None = None,
    limits: Limits | None = None,
    log: bool = False,
    magnification: float | None = None,
    z: float | None = None,
    axes: Axes | None = None,
) -> Figure:
    """A field of the last state: over the mesh in 2D; in 3D, on the plane `z` (by default half-way up).

    `component` names axes, such as "y", "xy" or "rz", or is a slip's number from 1. Without it, a vector is shown by
    its magnitude. `limits` are the (low, high) ends of the colours; either may be None. `log` spaces them by ratios.
    The body is moved by `magnification` times its displacement: by default 0, but 1 after a run at finite strain.
    Regions where the field is zero throughout are grey.
    """
    if result.fields is None:
        raise InputError("this result has no fields: a run has them once it is finished, and only on rank 0")
    fields, names = result.fields, axis_names(result)
    limits, factor = checked_limits(limits, log), _checked_magnification(result, magnification)
    values, label = scalar_values(fields, name, component, names)
    if not np.isfinite(values).all():
        raise InputError(f"{label} is not finite at {np.sum(~np.isfinite(values))} of {len(values)} nodes")
    points = fields["points"] + factor * fields["displacement"] if factor else fields["points"]
    idle, active, plane = _sections(fields, np.column_stack([points[:, :2], values]), z)
    shape = "" if not factor else "deformed" if factor == 1 else f"displacements × {factor:g}"
    notes = ", ".join(filter(None, [plane, shape]))

    axes = axes or _new_axes(np.concatenate([idle, active]))
    if len(idle):
        _paint(axes, idle, cmap="Greys", vmin=-1, vmax=3)
    if len(active):
        _paint_values(axes, active, limits, log, label, notes)
    else:
        axes.set_title(as_label(f"{label} is zero throughout\n{notes}".strip()), fontsize="medium")
    if sections.is_plane(fields["cells"]):
        _draw_edges(axes, fields, points, bool(factor))
    axes.set(aspect="equal", xlabel=axes.get_xlabel() or names[0], ylabel=axes.get_ylabel() or names[1])
    axes.margins(0)
    figure = axes.figure.figure  # also of a subfigure
    assert isinstance(figure, Figure)
    return figure
