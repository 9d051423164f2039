"""Solve time against the stock baseline, and the cost of everything around the solve. Run it on an idle machine.

python benchmarks/speed.py
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import baseline
from threadpoolctl import threadpool_limits

import sgp_dolfinx as sgp
from sgp_dolfinx.cell.model import cell_mesh

STRONG = Path(__file__).parents[1] / "tests/data/cases/strong.toml"
REFERENCE = 3.84243


def best(run: Callable[[], dict[str, Any]], key: str = "solve_seconds") -> dict[str, Any]:
    """The fastest of five; the first also warms the form cache."""
    return min((run() for _ in range(5)), key=lambda result: result[key])


def timed(*arguments: str) -> dict[str, float]:
    began = perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, timeout=300)
    return {"seconds": perf_counter() - began}


def overhead() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        whole = timed("-m", "sgp_dolfinx", "run", str(STRONG), "--out", out)["seconds"]
        return {"seconds": whole - json.loads(Path(out, "summary.json").read_text())["solve_seconds"]}


default = sgp.read_case(STRONG)
fine = default.changed({"mesh.refinement": 2.3})
with threadpool_limits(1):
    runs = {
        "baseline": best(lambda: baseline.solve(fine, cell_mesh(fine, MPI.COMM_WORLD))),
        "same mesh": best(lambda: sgp.run(fine).summary),
        "default": best(lambda: sgp.run(default).summary),
    }
for name, run in runs.items():
    print(
        f"{name:10} {run['unknowns']:5} unknowns {run['newton_iterations']:3} iterations {run['solve_seconds']:6.3f} s "
        f"{runs['baseline']['solve_seconds'] / run['solve_seconds']:5.1f}×  σp {run['sigma_p']:.5f} "
        f"({run['sigma_p'] / REFERENCE - 1:+.3%})"
    )
bare = best(lambda: timed("-c", "import mpi4py.MPI, dolfinx.fem.petsc, gmsh, matplotlib.pyplot"), "seconds")["seconds"]
around = best(overhead, "seconds")["seconds"]
print(f"start-up, meshing and output {around:.2f} s; bare import {bare:.2f} s; ratio {around / bare:.2f}")
