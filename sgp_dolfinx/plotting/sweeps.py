"""A number of each case in a sweep, against the swept keys."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.sweeps import LAST_COLUMNS, Row, StoredSweep, read_sweep, short_value
from sgp_dolfinx.plotting.curves import Sources, missing_cases, overlay
from sgp_dolfinx.plotting.figures import as_label, axis_label, colours, new_figure

_CLOSED_FORM = "closed_form_sigma_p"
_IN_WORDS = {"": "nan", "True": "1", "False": "0"}
_WIDE = 20.0  # positive values that span this ratio get a logarithmic axis
_LONGEST_LEGEND, _PANELS_IN_A_ROW = 20, 3


@dataclass(frozen=True)
class _Quantity:
    """`values` go by the sweep's row, and are NaN where a case has none. So does `closed_form`."""

    label: str
    values: np.ndarray
    closed_form: np.ndarray


def _numbers(rows: list[Row], name: str) -> np.ndarray:
    cells = [row.get(name, "") for row in rows]
    return np.array([float(_IN_WORDS.get(cell, cell)) for cell in cells])


def _quantity(sweep: StoredSweep, name: str) -> _Quantity:
    """A column of results.csv, or the last value of a column of the curves."""
    rows, nothing = sweep.rows, np.full(len(sweep.rows), np.nan)
    in_table = [column for column in rows[0] if column not in (*sweep.keys, *LAST_COLUMNS)]
    if name in in_table:
        closed_form = _numbers(rows, _CLOSED_FORM) if name == "sigma_p" else nothing
        return _Quantity(axis_label(name), _numbers(rows, name), closed_form)
    if name not in (in_curve := sweep.result(sweep.finished[0]).curve):
        raise InputError(f"{sweep.folder}: there is no number '{name}'; {suggestion(name, [*in_table, *in_curve])}")
    ends = [sweep.result(row).curve.get(name, [np.nan])[-1] if row["status"] == "ok" else np.nan for row in rows]
    return _Quantity(f"{axis_label(name)}, at the end", np.array(ends), nothing)


def _is_wide(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() >= _WIDE * values.min())


def _places(axes: Axes, rows: list[Row], key: str) -> tuple[np.ndarray, bool]:
    """Where each row lies along the axis, which is set up to match; and whether those places are the key's numbers."""
    try:
        places = np.array([float(row[key]) for row in rows])
    except ValueError:
        names = list(dict.fromkeys(row[key] for row in rows))
        axes.set_xticks(range(len(names)), [as_label(fill(short_value(name), 20)) for name in names])
        axes.set_xlim(-0.5, len(names) - 0.5)
        return np.array([names.index(row[key]) for row in rows]), False
    if _is_wide(places):
        axes.set_xscale("log")
    return places, True


def _follows(rows: list[Row], other: str, key: str) -> bool:
    """Whether `key` fixes the value of `other`, as in a list of changes that varies both at once."""
    return len({(row[key], row[other]) for row in rows}) == len({row[key] for row in rows})


def _lines(rows: list[Row], keys: list[str]) -> list[list[int]]:
    """The numbers of the rows that agree in all `keys`."""
    lines = defaultdict(list)
    for number, row in enumerate(rows):
        lines[tuple(row[key] for key in keys)].append(number)
    return list(lines.values())


def _add_legend(axes: Axes, keys: list[str], count: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    title = as_label(fill(", ".join(keys), 45))
    if count > _LONGEST_LEGEND:
        handles, labels, title = handles[count:], labels[count:], f"{count} lines, for the values of\n{title}"
    if labels or title:
        axes.legend(handles, labels, title=title, fontsize="small", title_fontsize="small", ncols=1 + (count > 8))


def _draw(axes: Axes, sweep: StoredSweep, key: str, quantity: _Quantity) -> None:
    rows, others = sweep.rows, [other for other in sweep.varied if other != key]
    following = [other for other in others if _follows(rows, other, key)]
    apart = [other for other in others if other not in following]
    (places, is_number), lines = _places(axes, rows, key), _lines(rows, apart)
    computed: dict[str, Any] = {"marker": "o", "markersize": 8, "fillstyle": "none", "ls": "-" if is_number else ""}
    predicted: dict[str, Any] = {"marker": "x", "markersize": 5, "lw": 1, "ls": "--" if is_number else ""}
    for line, colour in zip(lines, colours(len(lines)), strict=True):
        line = sorted(line, key=lambda number: places[number])
        label = ", ".join(short_value(rows[line[0]][other]) for other in apart) or "computed"
        axes.plot(places[line], quantity.values[line], color=colour, label=as_label(label), **computed)
        axes.plot(places[line], quantity.closed_form[line], color=colour, **predicted)
    if np.isfinite(quantity.closed_form).any():
        axes.plot([], [], color="0.3", label="closed form", **predicted)
    if axes.get_xscale() == "log" and _is_wide(np.r_[quantity.values, quantity.closed_form]):
        axes.set_yscale("log")
    xlabel = f"{key}, with {' and '.join(following)} changing too" if following else key
    axes.set(xlabel=as_label(fill(xlabel, 55)), ylabel=quantity.label)
    axes.grid(alpha=0.3)
    _add_legend(axes, apart, len(lines))


def _against_keys(sweep: StoredSweep, keys: list[str], name: str) -> Figure:
    quantity = _quantity(sweep, name)
    shown = int(np.isfinite(quantity.values).sum())
    if not shown:
        raise InputError(f"{sweep.folder}: no case has a value of '{name}'; name another number as y")
    columns, rows = min(len(keys), _PANELS_IN_A_ROW), -(-len(keys) // _PANELS_IN_A_ROW)
    figure = new_figure(1.2 + 4.6 * columns, 4.4 * rows)
    for number, key in enumerate(keys, 1):
        _draw(figure.add_subplot(rows, columns, number), sweep, key, quantity)
    if missing := missing_cases(sweep, shown, f"failed, pending, or without {name}"):
        figure.suptitle(as_label(missing), fontsize="small")
    return figure


def _shows_curves(sweep: StoredSweep, x: str | None, y: str | None) -> bool:
    columns = sweep.result(sweep.finished[0]).curve
    if x is None:
        return y in columns if y else not any(row.get("sigma_p") for row in sweep.rows)
    if x not in sweep.keys and x not in columns:
        known = suggestion(x, [*sweep.keys, *columns])
        raise InputError(f"{sweep.folder}: '{x}' is neither a swept key nor a column of the curves; {known}")
    return x not in sweep.keys


def plot_sweep(folder: str | Path, *, x: str | None = None, y: str | None = None) -> Figure:
    """σp against each swept key, beside the closed form; or, if the cases have no σp, their curves.

    `x` picks one key, and `y` another column of results.csv. Against a key, a column of the curves is shown by its
    last value; otherwise such a column, as `x` or `y`, asks for the curves.
    """
    if not isinstance(folder, str | Path):
        raise InputError(f"give the sweep's folder, which was its `out`, not a {type(folder).__name__}")
    sweep = read_sweep(Path(folder))
    if not _shows_curves(sweep, x, y):
        return _against_keys(sweep, [x] if x else sweep.varied, y or "sigma_p")
    sources = Sources()
    sources.add_sweep("", sweep)
    return overlay(sources, x, y)
