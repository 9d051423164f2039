"""Curves of runs and of sweeps, over one another and beside measured ones."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.main_loads import main_loads
from sgp_dolfinx.files.results import Result, load_result
from sgp_dolfinx.files.sweeps import TABLE, StoredSweep, is_a_sweeps, label_of, read_sweep
from sgp_dolfinx.measurements.curve import Curve, mismatch_warnings, usable_curve
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.measurements.readings import read_readings
from sgp_dolfinx.plotting.figures import as_label, axis_label, colours, new_figure

_LEGEND_INSIDE, _LONGEST_LEGEND = 6, 60  # entries
Source = Result | Measurement | str | Path


def missing_cases(sweep: StoredSweep, shown: int, reason: str = "failed or pending") -> str:
    missing = len(sweep.rows) - shown
    return f"{missing} of the sweep's {len(sweep.rows)} cases not shown: {reason}" if missing else ""


@dataclass
class Sources:
    """`computed` and `measured` curves with their labels, and `notes` on what is missing."""

    computed: list[tuple[str, Result]] = field(default_factory=list)
    measured: list[tuple[str, Curve]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, label: str, source: Source) -> None:
        if isinstance(source, Result):
            self.computed.append((label, source))
        elif isinstance(source, Measurement):
            self.measured.append((label, usable_curve(read_readings(source), source)))
        elif not isinstance(source, str | Path):
            raise InputError(f"{label}: give a Result, a Measurement or a folder, not a {type(source).__name__}")
        elif Path(source).is_file():
            raise InputError(
                f"{source} is a file, not the folder of a run or a sweep. "
                "Give measured data with --data, or in Python as sgp.Measurement(data=...)"
            )
        elif is_a_sweeps(Path(source) / TABLE):
            self.add_sweep(label, read_sweep(Path(source)))
        else:
            self.computed.append((label, load_result(source, fields=False)))

    def add_sweep(self, label: str, sweep: StoredSweep) -> None:
        prefix, keys = f"{label}: " if label else "", sweep.varied
        self.computed += [(prefix + label_of(row, keys), sweep.result(row)) for row in sweep.finished]
        if missing := missing_cases(sweep, len(sweep.finished)):
            self.notes.append(prefix + missing)

    def warnings(self) -> list[str]:
        """About the measurements themselves, and their units beside those of the first unit cell."""
        cases = [result.summary.get("case", {}) for _, result in self.computed]
        matrix = next((case["matrix"] for case in cases if "matrix" in case), None)
        found = []
        for _, curve in self.measured:
            units = mismatch_warnings(curve, matrix["youngs_modulus"], matrix["yield_stress"]) if matrix else []
            found += [f"{curve.name}: {warning}" for warning in (*units, *curve.warnings)]
        return found


def _reverses(result: Result) -> bool:
    factor = result.curve["load_factor"]
    return bool(np.any(np.diff(np.abs(factor)) < 0) or factor.min() < 0 < factor.max())


def _is_a_cell(result: Result) -> bool:
    return "Sigma_e" in result.curve


def _default_columns(results: list[Result]) -> tuple[str, str]:
    """Effective values have no sign and would fold a loop, so one run that reverses decides for all."""
    result = next(filter(_reverses, results), results[0])
    if not _is_a_cell(result):
        loads = main_loads(result)
        return (loads[0].motion, loads[0].force) if loads else ("load_factor", "mean_plastic_strain")
    if not _reverses(result):
        return "E_e", "Sigma_e"
    curve = result.curve
    components = [name.removeprefix("Sigma_") for name in curve if re.fullmatch("Sigma_[rxyz]{2}", name)]
    # The component that does most work: a stress that is large may have no strain of its own.
    main = max(components, key=lambda ij: np.ptp(curve[f"Sigma_{ij}"]) * np.ptp(curve[f"E_{ij}"]))
    return f"E_{main}", f"Sigma_{main}"


def _beside_a_tensile_test(sources: Sources, x: str | None, y: str | None) -> tuple[str, str]:
    """A test gives the strain along its axis, which the effective strain is not."""
    for label, result in sources.computed:
        is_uniaxial = result.summary.get("case", {}).get("loading", {}).get("kind") == "uniaxial"
        if not (is_uniaxial or (x and y)):
            raise InputError(
                f"{label}: measured data are a tensile test, and this run is not a unit cell under uniaxial load. "
                "Name the columns that hold its strain and stress with x and y"
            )
        if _is_a_cell(result) and not re.fullmatch(r"E_([rxyz])\1 Sigma_\1\1", f"{x or 'E_zz'} {y or 'Sigma_zz'}"):
            raise InputError(
                "measured data are the strain and stress along one axis, so x and y must be a pair such as "
                f"E_zz and Sigma_zz, not {x or 'E_zz'} and {y or 'Sigma_zz'}"
            )
    if not sources.computed and (x or y):
        raise InputError("x and y name columns of a run; those of measured data are strain_column and stress_column")
    return x or "E_zz", y or "Sigma_zz"


def choose_columns(sources: Sources, x: str | None, y: str | None) -> tuple[str, str]:
    """Those that are given, or else the defaults. Every run must have both."""
    if sources.measured:
        x, y = _beside_a_tensile_test(sources, x, y)
    else:
        defaults = _default_columns([result for _, result in sources.computed])
        x, y = x or defaults[0], y or defaults[1]
    for label, result in sources.computed:
        for name in (x, y):
            if name not in result.curve:
                raise InputError(f"{label}: the curve has no column '{name}'; {suggestion(name, result.curve)}")
    return x, y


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
    axes.plot(*curve.points(), "o", color=colour, markersize=size, fillstyle="none", zorder=1.5, label=as_label(label))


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
    if not isinstance(results, Mapping) or not results:
        raise InputError('give one curve or more under their labels, as in plot_curves({"first": result})')
    sources = Sources()
    for label, source in results.items():
        sources.add(str(label), source)
    figure = overlay(sources, x, y)
    for warning in sources.warnings():
        warnings.warn(warning, stacklevel=2)
    return figure
