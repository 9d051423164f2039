"""What a command leaves: a short summary in the terminal, and a plot."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def print_values(values: Mapping[str, Any], warnings: Sequence[str], as_json: bool = False) -> None:
    """Warnings go to standard error, and into the JSON too."""
    if as_json:
        print(json.dumps({**values, "warnings": list(warnings)}, indent=1))
    else:
        width = max(map(len, values), default=0)
        for name, value in values.items():
            print(f"{name:{width}}  {'none' if value is None else value if isinstance(value, str) else f'{value:.6g}'}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def with_interval(value: float, interval: Sequence[float] | None, unit: str = "") -> str:
    bounds = f"95 % interval {interval[0]:.4g} to {interval[1]:.4g}" if interval else "no interval"
    return f"{value:.6g} {unit}".strip() + f"  ({bounds})"


def save_plot(figure: "Figure", path: Path | None, data: Path) -> None:
    """Without a `path`, the plot is named after the `data`, and the command does not fail for want of it."""
    from sgp_dolfinx.plotting import save  # Matplotlib is slow to load

    try:
        save(figure, path or Path(f"{data.stem}_fit.png"))
    except OSError as error:
        if path:
            raise
        print(f"warning: no plot: {error.filename}: {error.strerror}; choose a place with --plot", file=sys.stderr)
