"""What all pictures share: the figure itself, its labels and colours, and its file."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.atomic import replacing

_COMPONENTS = ("rr", "xx", "yy", "zz", "xy", "xz", "yz")
_LABELS = {
    "E_e": "effective strain Ee",
    "Sigma_e": "effective stress Σe",
    "Ep_e": "effective plastic strain Ep_e",
    "sigma_p": "rise in yield stress σp",
    **{f"E_{ij}": f"strain E_{ij}" for ij in _COMPONENTS},
    **{f"Sigma_{ij}": f"stress Σ_{ij}" for ij in _COMPONENTS},
}
_DISTINCT_COLOURS = 10  # in Matplotlib's cycle


class _ShownFigure(Figure):
    """A notebook draws a plain `Figure` only once pyplot has been used.

    Pyplot does not know this figure, so it is not drawn a second time when the notebook's cell ends.
    """

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """The size is in inches."""
    return _ShownFigure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg"):
        raise InputError(f"{path}: a picture's name must end in .png, .pdf, .svg, .eps or .jpg")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(Path(path)) as scratch:
        figure.savefig(scratch, dpi=110)


def as_label(text: str) -> str:
    """Matplotlib would read $ as mathematics, and hide a label that starts with an underscore."""
    return text.replace("$", r"\$").lstrip("_")


def axis_label(column: str) -> str:
    return _LABELS.get(column, as_label(column))


def colours(count: int) -> list[Any]:
    """No two are the same."""
    if count <= _DISTINCT_COLOURS:
        return [f"C{number}" for number in range(count)]
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))
