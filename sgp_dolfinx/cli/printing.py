"""What a command leaves: a short summary in the terminal, and a plot."""

import codecs
import json
import sys
from collections.abc import Mapping, Sequence
from io import TextIOWrapper
from pathlib import Path
from shutil import get_terminal_size
from textwrap import fill
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONG_WARNING = 400  # characters


def _escaped(error: UnicodeError) -> tuple[str | bytes, int]:
    """A file name that could not be decoded goes out as the bytes that it was."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)


def escape_what_cannot_be_printed() -> None:
    """Standard output may be ASCII, as in a batch job. Standard error escapes other characters by itself."""
    codecs.register_error("sgp_escape", _escaped)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="sgp_escape")


def print_message(message: str) -> None:
    """To standard error. A terminal gets lines that fit it; a log keeps each message on one line, to search for."""
    if sys.stderr.isatty() and "\n" not in message:
        width = get_terminal_size().columns
        message = fill(message, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    print(message, file=sys.stderr)


def print_warning(warning: str) -> None:
    """A long one is a list, such as that of the steps in reading a file, and gets a line for each item."""
    first, *items = warning.split("; ") if len(warning) > _LONG_WARNING else [warning]
    for line in (f"warning: {first}", *(f"  {item}" for item in items)):
        print_message(line)


def print_values(values: Mapping[str, Any], warnings: Sequence[str], as_json: bool = False) -> None:
    """Warnings go to standard error, and into the JSON too."""
    if as_json:
        print(json.dumps({**values, "warnings": list(warnings)}, indent=1))
    else:
        width = max(map(len, values), default=0)
        for name, value in values.items():
            print(f"{name:{width}}  {'none' if value is None else value if isinstance(value, str) else f'{value:.6g}'}")
    for warning in warnings:
        print_warning(warning)


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    """A header, and then a line for each row. Numbers get four digits."""
    cells = [[name, *(v if isinstance(v, str) else f"{v:.4g}" for v in values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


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
        print_warning(f"no plot: {error.filename}: {error.strerror}; choose a place with --plot")
