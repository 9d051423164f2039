"""A field in colours, on the body as it was or as it has deformed."""

from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.results import Columns, Result
from sgp_dolfinx.files.vtu import MESH_ARRAYS
from sgp_dolfinx.plotting import sections
from sgp_dolfinx.plotting.figures import as_label, new_figure

Limits = tuple[float | None, float | None]

_LOG_RANGE = 1e-4  # of the peak; below it lies the creep that flow laws allow before yield
_SIGNED = 0.05  # of the peak; less than this of the other sign may be the overshoot of a fit
_UNIFORM = 1e-6  # of the value; a smaller range would colour the solver's error

_FEW_TRIANGLES = 5000  # Matplotlib blends colours, not values, so large triangles would show colours off the scale
_FEW_CELLS = 3000  # more edges would hide the field


def _holds_slips(name: str) -> bool:
    """Only the name tells: three slips are stored like a vector, and nine like a tensor."""
    return name.removesuffix("s").endswith("slip")


def axis_names(result: Result) -> tuple[str, str, str]:
    """In the order of a tensor's indices."""
    case = result.summary.get("case", {})
    mesh = case["mesh"] if isinstance(case.get("mesh"), dict) else {}
    is_cylinder = "cell" in case and case["cell"].get("shape") != "box"
    is_axisymmetric = is_cylinder or "axisymmetric" in (case.get("kinematics"), mesh.get("kinematics"))
    return ("r", "z", "phi") if is_axisymmetric else ("x", "y", "z")


def _by_axes(name: str, values: np.ndarray, axes: tuple[str, ...]) -> dict[str, int]:
    """The place of each named component among a node's entries."""
    if _holds_slips(name) or values.shape[1:] not in ((2,), (3,), (3, 3), (3, 3, 3)):
        return {}
    indices = product(axes[: values.shape[1]], repeat=values.ndim - 1)
    return {"".join(index): place for place, index in enumerate(indices)}


def _count_of_numbered(name: str, values: np.ndarray) -> int:
    """A symmetric tensor has none: its component 1 could be taken for a principal value."""
    is_symmetric = values.ndim == 3 and np.allclose(values, values.mT, rtol=0, atol=1e-9 * np.abs(values).max())
    return 0 if is_symmetric and not _holds_slips(name) else values[0].size


def _place(name: str, values: np.ndarray, component: str | int | None, axes: tuple[str, ...]) -> int:
    named, count = _by_axes(name, values, axes), _count_of_numbered(name, values)
    if isinstance(component, str) and (spelt := component.lower().replace("φ", "phi")) in named:
        return named[spelt]
    if isinstance(component, Integral) and not isinstance(component, bool) and 1 <= int(component) <= count:
        return int(component) - 1
    choices = ", ".join(f"'{key}'" for key in named) or f"a number from 1 to {count}"
    fault = "is a tensor, and needs a component" if component is None else f"has no component {component!r}"
    raise InputError(f"the field '{name}' {fault}; give {choices}")


def scalar_values(
    fields: Columns, name: str, component: str | int | None, axes: tuple[str, ...]
) -> tuple[np.ndarray, str]:
    """The values by node, and what to call them."""
    known = [key for key in fields if key not in MESH_ARRAYS]
    if name not in known:
        raise InputError(f"no field '{name}'; {suggestion(str(name), known)}")
    values, label = fields[name], name.replace("_", " ").replace("von mises", "von Mises")
    if values.ndim == 1:
        if component is not None and not (_holds_slips(name) and component == 1):
            raise InputError(f"the field '{name}' is a scalar, and has no component {component!r}")
        return values, label
    entries = values.reshape(len(values), -1)
    if component is None and (values.ndim == 2 or _holds_slips(name)):
        return np.linalg.norm(entries, axis=1), f"magnitude of {label}"
    return entries[:, _place(name, values, component, axes)], f"{label} {component}".replace("phi", "φ")


@dataclass(frozen=True)
class ColourScale:
    """`extend` names the ends of the colour bar that values lie beyond."""

    norm: Normalize
    colours: str
    extend: Any


def checked_limits(limits: Any, log: bool) -> Limits:
    try:
        low, high = (None if end is None else float(end) for end in ((None, None) if limits is None else limits))
    except (TypeError, ValueError):
        raise InputError(f"limits should be (low, high), each a number or None, not {limits!r:.60}") from None
    given = [end for end in (low, high) if end is not None]
    if not np.isfinite(given).all() or np.any(np.diff(given) <= 0):
        raise InputError(f"limits must be finite, with the lower one first, not {limits!r}")
    if log and min(given, default=1) <= 0:
        raise InputError(f"limits must be above zero on a log scale, not {limits!r}")
    return low, high


def _log_range(least: float, most: float, limits: Limits, label: str) -> tuple[float, float]:
    if most <= 0 or (limits[0] is None and least < -_SIGNED * most):
        advice = "" if most <= 0 else "; give limits to show its positive part"
        raise InputError(f"a log scale needs positive values, but {label} runs from {least:.3g} to {most:.3g}{advice}")
    return max(least, _LOG_RANGE * min(most, limits[1] or most)), most


def _linear_range(least: float, most: float, limits: Limits) -> tuple[float, float]:
    peak = max(-least, most)
    return (-peak, peak) if limits == (None, None) and min(-least, most) > _SIGNED * peak else (least, most)


def colour_scale(values: np.ndarray, limits: Limits, log: bool, label: str) -> ColourScale:
    """A range that is symmetric about zero gets colours that show the sign."""
    least, most = float(values.min()), float(values.max())
    low, high = _log_range(least, most, limits, label) if log else _linear_range(least, most, limits)
    if high - low <= _UNIFORM * abs(high):
        low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
    low, high = (own if given is None else given for own, given in zip((low, high), limits, strict=True))
    if low >= high:
        raise InputError(f"limits {limits} leave no range, since {label} runs from {least:.3g} to {most:.3g}")
    extend = [["neither", "max"], ["min", "both"]][least < low][most > high]
    return ColourScale((LogNorm if log else Normalize)(low, high), "RdBu_r" if low == -high else "viridis", extend)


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
