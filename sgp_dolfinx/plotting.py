"""Pictures of results. They are Matplotlib figures that need no display."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.atomic import replacing
from sgp_dolfinx.files.results import Result

_COMPONENTS = ("rr", "xx", "yy", "zz", "xy", "xz", "yz")
_LABELS = {
    "E_e": "effective strain Ee",
    "Sigma_e": "effective stress Σe",
    "Ep_e": "effective plastic strain Ep_e",
    **{f"E_{ij}": f"strain E_{ij}" for ij in _COMPONENTS},
    **{f"Sigma_{ij}": f"stress Σ_{ij}" for ij in _COMPONENTS},
}
# Quadratic cells in VTK's node order, cut into triangles.
_TRIANGLES = {
    6: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    9: [(a, b, 8) for a, b in zip((0, 4, 1, 5, 2, 6, 3, 7), (4, 1, 5, 2, 6, 3, 7, 0), strict=True)],
}
_TETRAHEDRA = {
    10: [
        (0, 4, 6, 7),
        (1, 4, 5, 8),
        (2, 5, 6, 9),
        (3, 7, 8, 9),
        (4, 9, 5, 6),
        (4, 9, 6, 7),
        (4, 9, 7, 8),
        (4, 9, 8, 5),
    ],
    27: [(0, 6, a, b) for a, b in zip((1, 2, 3, 7, 4, 5), (2, 3, 7, 4, 5, 1), strict=True)],
}


def save(figure: Figure, path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg"):
        raise InputError(f"{path}: a picture's name must end in .png, .pdf, .svg, .eps or .jpg")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(Path(path)) as scratch:
        figure.savefig(scratch, dpi=110)


def as_label(text: str) -> str:
    """Matplotlib would read $ as mathematics, and hide a label that starts with an underscore."""
    return text.replace("$", r"\$").lstrip("_")


def _reverses(result: Result) -> bool:
    factor = result.curve["load_factor"]
    return bool(np.any(np.diff(np.abs(factor)) < 0) or factor.min() < 0 < factor.max())


def _default_columns(results: list[Result]) -> tuple[str, str]:
    """Effective values have no sign and would fold a loop, so one run that reverses decides for all."""
    result = next(filter(_reverses, results), results[0])
    curve = result.curve
    if "Sigma_e" not in curve:
        forces = [name for name in curve if name.endswith("conjugate_force") and np.any(curve[name])]
        if forces:
            return "load_factor", forces[0]
        moved = [name for name in curve if "_displacement_" in name]
        return max(moved, key=lambda name: np.ptp(curve[name]), default="mean_plastic_strain"), "load_factor"
    if _reverses(result):
        stress = max(
            (name for name in curve if name[:6] == "Sigma_" and len(name) == 8),
            key=lambda n: np.ptp(curve[n]),
        )
        return stress.replace("Sigma", "E"), stress
    return "E_e", "Sigma_e"


def plot_curves(results: Mapping[str, Result], *, x: str | None = None, y: str | None = None) -> Figure:
    """Overlay results under their labels. `x` and `y` name columns of the curve."""
    figure = Figure(figsize=(6.4, 4.4))
    axes = figure.add_axes((0.14, 0.12, 0.82, 0.82))
    defaults = _default_columns(list(results.values()))
    x, y = x or defaults[0], y or defaults[1]
    for label, result in results.items():
        curve, summary = result.curve, result.summary
        for name in (x, y):
            if name not in curve:
                raise InputError(f"{label}: the curve has no column '{name}'; {suggestion(name, curve)}")
        notes = [label, f"σp = {summary['sigma_p']:.4g}" if summary.get("sigma_p") is not None else ""]
        notes.append("" if summary.get("status") == "complete" else f"({summary.get('status')})")
        axes.plot(
            curve[x],
            curve[y],
            ".-",
            label=as_label(" ".join(filter(None, notes))) or "computed",
        )
        if len(results) == 1 and (x, y) == ("E_e", "Sigma_e"):
            matrix = summary["case"]["matrix"]
            stress = curve["Sigma_matrix"]
            strain = np.r_[
                0, curve["Ep_e"] + stress * 2 * (1 + matrix["poisson_ratio"]) / (3 * matrix["youngs_modulus"])
            ]
            axes.plot(
                strain,
                np.r_[0, stress],
                "k--",
                lw=1,
                label="bare matrix",
            )
    axes.set(xlabel=_LABELS.get(x, x), ylabel=_LABELS.get(y, y))
    axes.locator_params(axis="x", nbins=6)  # small strains have long labels
    axes.grid(alpha=0.3)
    axes.legend(loc="best" if any(map(_reverses, results.values())) else "lower right")
    return figure


def _cut(points: np.ndarray, tetrahedra: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the plane meets the tetrahedra: rows of (x, y, z, value), and the triangles between them."""
    corners = points[tetrahedra]
    corners = np.take_along_axis(corners, np.argsort(corners[..., 2], axis=1)[..., None], axis=1)
    below = np.sum(corners[..., 2] < z, axis=1)
    cuts = {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}
    pieces = []
    for count, triangles in cuts.items():
        for triangle in triangles:
            low, high = (corners[below == count][:, [int(edge[k]) for edge in triangle.split()]] for k in (0, 1))
            pieces.append(low + (high - low) * ((z - low[..., 2]) / (high - low)[..., 2])[..., None])
    rows = np.concatenate(pieces).reshape(-1, 4)
    return rows, np.arange(len(rows)).reshape(-1, 3)


def plot_field(
    result: Result,
    name: str = "effective_plastic_strain",
    *,
    z: float | None = None,
    axes: Axes | None = None,
) -> Figure:
    """A scalar field of the last state: over the mesh in 2D; in 3D, on the plane `z` (by default half-way up).

    Regions where the field is zero throughout are grey.
    """
    if result.fields is None:
        raise InputError("this result has no fields; only rank 0 holds them")
    fields = result.fields
    scalars = [key for key, values in fields.items() if values.ndim == 1 and key != "region"]
    if name not in scalars:
        raise InputError(f"no scalar field '{name}'; {suggestion(name, scalars)}")
    axes = axes or Figure(figsize=(6, 4.8), layout="constrained").subplots()
    cells, rows = fields["cells"], np.column_stack([fields["points"], fields[name]])
    active = np.isin(fields["region"], fields["region"][np.any(fields[name][cells], axis=1)])
    for part in (False, True):
        if cells.shape[1] in _TRIANGLES:
            shown, triangles = rows, cells[active == part][:, _TRIANGLES[cells.shape[1]]].reshape(-1, 3)
        else:
            low, high = rows[:, 2].min(), rows[:, 2].max()
            level = np.clip((low + high) / 2 if z is None else z, low + 1e-9 * (high - low), high)
            shown, triangles = _cut(rows, cells[active == part][:, _TETRAHEDRA[cells.shape[1]]].reshape(-1, 4), level)
        if len(triangles):
            mesh, used = Triangulation(shown[:, 0], shown[:, 1], triangles), shown[triangles, 3]
            colours = {"vmin": used.min(), "vmax": used.max()} if part else {"cmap": "Greys", "vmin": -1, "vmax": 3}
            image = axes.tripcolor(mesh, shown[:, 3], shading="gouraud", **colours)
            if part:
                axes.figure.colorbar(image, ax=axes, label=name.replace("_", " "))
    if cells.shape[1] in _TRIANGLES and len(cells) < 3000:
        outline = fields["points"][
            cells[:, [0, 3, 1, 4, 2, 5, 0] if cells.shape[1] == 6 else [0, 4, 1, 5, 2, 6, 3, 7, 0]]
        ]
        axes.plot(outline[..., 0].T, outline[..., 1].T, "k", lw=0.25)
    axes.set_aspect("equal")
    axes.margins(0)
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    return figure
