"""A run's curve.png. Matplotlib is slow to load, so this may run in a process that has done that meanwhile."""

from pathlib import Path
from typing import TYPE_CHECKING

from sgp_dolfinx.machine import caches

if TYPE_CHECKING:  # the command imports this module before anything slow
    from sgp_dolfinx.files.results import Result

PLOTTING = "sgp_dolfinx.plotting"
# In small portions, since a mesh may have to be made in between.
MODULES = ("numpy", "matplotlib", "matplotlib.axis", "matplotlib.figure", "matplotlib.backends.backend_agg", PLOTTING)


def save_curve(result: "Result", path: Path) -> None:
    caches.prepare_for_matplotlib()
    from sgp_dolfinx.plotting import plot_curves, save

    save(plot_curves({"": result}), path)
