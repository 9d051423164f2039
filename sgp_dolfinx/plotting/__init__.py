"""Pictures of results. They are Matplotlib figures that need no display, and show by themselves in a notebook."""

from sgp_dolfinx.plotting.curves import plot_curves
from sgp_dolfinx.plotting.fields import plot_field
from sgp_dolfinx.plotting.figures import as_label, new_figure, save
from sgp_dolfinx.plotting.sweeps import plot_sweep

__all__ = ["as_label", "new_figure", "plot_curves", "plot_field", "plot_sweep", "save"]
