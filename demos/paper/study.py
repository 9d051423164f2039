"""Runs the paper's cells as sweeps, and keeps the figures and the claims."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure

import sgp_dolfinx as sgp
from paper.style import STRAIN, STRESS, STYLE

EPS0, SHEAR_MODULUS = 0.002, 500 / 2.6
HARD = "micro-hard"
SHARP = 0.002  # a step tolerance at which no chord is seen to cut the knee at yield
BASE = sgp.Case(
    cell={"volume_fraction": 0.02, "spacing_ratio": 0.1},
    matrix={"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
    interface={"alpha0": 0.49},
)
KEYS = {
    "f": "cell.volume_fraction",
    "spacing": "cell.spacing_ratio",
    "measure": "cell.spacing_measure",
    "xi": "cell.aspect_ratio",
    "N": "matrix.hardening_exponent",
    "g": "particle.shear_modulus_ratio",
    "alpha0": "interface.alpha0",
    "alpha1": "interface.alpha1",
    "loading": "loading.kind",
    "strain": "loading.strain",
    "steps": "numerics.steps",
    "step_tolerance": "numerics.step_tolerance",
    "flow": "flow.kind",
    "n": "flow.exponent",
    "rate": "flow.reference_rate",
    "first_layer": "mesh.first_layer",
}


def draw_curve(axes: Any, result: sgp.Result, *style: str, **options: Any) -> None:
    axes.plot(result.curve["E_e"] / EPS0, result.curve["Sigma_e"], *style, **options)
    axes.set(xlabel=STRAIN, ylabel=STRESS)
    axes.lines[-1].sticky_edges.x[:] = axes.lines[-1].sticky_edges.y[:] = [0]  # no margin below zero


def log_slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def span(values: Any, style: str = ".3f") -> str:
    return f"{np.min(values):{style}} to {np.max(values):{style}}"


class Study:
    def __init__(self, out: Path) -> None:
        self.out, self.root, self._claims = out, MPI.COMM_WORLD.rank == 0, []
        rcParams.update(STYLE)

    def start(self, name: str) -> None:
        self._name = name
        if self.root:
            print(f"Figure {name}", flush=True)

    def _sweep(self, axes: dict[str, Any]) -> tuple[dict[str, Any], tuple[int, ...]]:
        grids = {name: np.array(values, dtype=object) for name, values in axes.items()}
        shape = tuple(size for grid in grids.values() for size in grid.shape)
        points = []
        for index in np.ndindex(shape):
            place = iter(index)
            point = {KEYS[name]: grid[next(place)] if grid.ndim else grid.item() for name, grid in grids.items()}
            if point.get("interface.alpha0") == HARD:
                point["interface.kind"] = "micro_hard"
            points.append(point)
        table = sgp.sweep(BASE, self.out / "runs", points, progress=True)
        if set(table["status"]) != {"ok"}:
            raise sgp.SGPError("; ".join(filter(None, table["error"])))
        return table, shape

    def values(self, column: str = "sigma_p", **axes: Any) -> np.ndarray:
        """A summary's number for every combination, with one axis for each list."""
        table, shape = self._sweep(axes)
        return table[column].reshape(shape)

    def results(self, **axes: Any) -> np.ndarray:
        table, shape = self._sweep(axes)
        return np.array([sgp.load_result(self.out / "runs" / folder) for folder in table["folder"]]).reshape(shape)

    def panels(self, *titles: str, columns: int | None = None) -> list[Any]:
        columns = columns or len(titles)
        rows = -(-len(titles) // columns)
        self._figure = Figure(figsize=(4.6 * columns, 3.9 * rows), layout="constrained")
        return [self._figure.add_subplot(rows, columns, k, title=title) for k, title in enumerate(titles, 1)]

    def claim(self, what: str, paper: str, ours: str) -> None:
        self._claims.append(f"| {self._name} | {what} | {paper} | {ours} |")

    def save(self) -> None:
        for axes in self._figure.axes:
            if axes.get_legend_handles_labels()[0] and not axes.get_legend():
                axes.legend()
        if self.root:
            self.out.mkdir(parents=True, exist_ok=True)
            for suffix in ("png", "pdf"):
                self._figure.savefig(self.out / f"figure_{self._name}.{suffix}", dpi=120 if suffix == "png" else 300)

    def write_claims(self) -> None:
        table = "\n".join(["| Figure | Claim | Paper | Here |", "|---|---|---|---|", *self._claims])
        if self.root:
            (self.out / "claims.md").write_text(table + "\n", encoding="utf-8")
            print(table)
