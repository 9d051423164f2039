"""What the demos share: their options, a matrix material, and their last lines."""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure

import sgp_dolfinx as sgp

MESHES = Path(__file__).parents[1] / "meshes"
YIELD_STRAIN = 0.002
ACROSS_LAYER = "y/h, from the middle to the wall"
# Limit loads belong to a rigid–plastic solid, which an elastic one approaches only after many yield strains.
NEARLY_RIGID = 1e6


def options(description: str | None, *, allow_zero: bool = False, **defaults: float) -> argparse.Namespace:
    """A positive number for each keyword, and --out."""

    def positive(text: str) -> float:
        if not 0 <= float(text) < float("inf") or not (float(text) or allow_zero):
            raise argparse.ArgumentTypeError("must be a positive number")
        return float(text)

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=positive, default=default, help=f"default {default}")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for the plot")
    return parser.parse_args()


def metal(**changes: Any) -> sgp.Plastic:
    """σ0 = 1; by default perfectly plastic and rate independent, in Gudmundson's theory."""
    return sgp.Plastic(**{"youngs_modulus": 1 / YIELD_STRAIN, "poisson_ratio": 0.3, "yield_stress": 1} | changes)


def sheared_layer(material: sgp.Plastic, load: sgp.Traction | sgp.Displacement) -> sgp.Problem:
    """Half of an endless layer between micro-hard walls: y = 0 is its middle, and y = 1 the loaded wall."""
    return sgp.Problem(
        sgp.Mesh.read(MESHES / "layer.geo", splits=1),
        kinematics="plane_strain",
        regions={"layer": material},
        interfaces={"top": sgp.MicroHard()},
        conditions=[
            sgp.Periodic(boundary="left", opposite="right"),
            sgp.Displacement(boundary="bottom", x=0, y=0),
            load,
        ],
    )


def new_plot(xlabel: str, ylabel: str, title: str = "", xscale: str = "linear") -> Any:
    return Figure(layout="constrained").add_subplot(xlabel=xlabel, ylabel=ylabel, title=title, xscale=xscale)


def finish(axes: Any, path: Path, *lines: str) -> None:
    """On rank 0, save the plot and print the lines."""
    if MPI.COMM_WORLD.rank == 0:
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
        path.parent.mkdir(parents=True, exist_ok=True)
        axes.figure.savefig(path)
        print(*lines, sep="\n")


def finish_limit_load(axes: Any, path: Path, x: Any, load: Any, exact: float, *lines: str) -> None:
    first = 1 if axes.get_xscale() == "log" else 0  # the curve starts at zero
    axes.plot(x[first:], load[first:], ".-", label="finite elements")
    axes.axhline(exact, color="k", ls="--", label="exact limit load")
    finish(axes, path, *lines, f"computed {load[-1]:.6f} exact {exact:.6f}")
