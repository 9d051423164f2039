"""Time and memory against size, ranks and steps. Each run is a process of its own; use an idle machine.

python benchmarks/scaling.py 2d | ranks | 3d | steps | sweep
"""

import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import pairwise
from math import log
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

STRONG = Path(__file__).parents[1] / "tests/data/cases/strong.toml"
# Large runs take two steps that end well after yield: an elastic solve, the knee, and steady flow.
SHORT = {"numerics.steps": 2, "numerics.adaptive": False, "interface.alpha0": 0.49, "loading.strain": 0.02}
OCTANT = SHORT | {"cell.shape": "box", "numerics.linear_solver": "iterative"}
SWEEP = {"interface.alpha0": [0.1 * k for k in range(1, 10)], "cell.spacing_ratio": [0.1 * k for k in range(1, 11)]}


def child(job: dict[str, Any]) -> None:
    from mpi4py import MPI

    import sgp_dolfinx as sgp

    def gigabytes() -> float:
        return MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)

    case, memory = sgp.read_case(STRONG), []
    if "out" in job:
        began = perf_counter()
        sgp.sweep(case, job["out"], job["values"])
        figures = {"seconds": perf_counter() - began}
    else:
        folder = job.pop("folder", None)
        summary = sgp.run(case.changed(job), folder, on_step=lambda _: memory.append(gigabytes())).summary
        keys = "unknowns", "newton_iterations", "krylov_iterations", "solve_seconds", "final_Sigma_e"
        figures = {key: summary[key] for key in keys} | {"peak_GB": gigabytes()}
        figures["seconds_per_iteration"] = summary["solve_seconds"] / summary["newton_iterations"]
        if len(memory) > 100:
            figures |= {"GB_at_step_100": memory[99], f"GB_at_step_{len(memory)}": memory[-1]}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


def launch(label: str, ranks: int, job: dict[str, Any]) -> dict[str, float]:
    print(f"{label}, {ranks} ranks: ", end="", flush=True)
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, json.dumps(job)]
    figures = json.loads(subprocess.run(command, timeout=3600, check=True, stdout=subprocess.PIPE).stdout)
    print(", ".join(f"{key} {value:.8g}" for key, value in figures.items() if value is not None), flush=True)
    return figures


def compare_ranks(label: str, seconds: str, job: Callable[[], dict[str, Any]], repeats: int) -> None:
    """Runs on one and two ranks take turns, so that a drift in the machine's speed reaches both."""
    pairs = [[launch(label, ranks, job())[seconds] for ranks in (1, 2)] for _ in range(repeats)]
    ratios = [one / two for one, two in pairs]
    print(f"two ranks over one: median {median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["2d"]:
            runs = [launch("2D", 1, SHORT | {"mesh.refinement": refinement}) for refinement in (2.3, 6.8, 21.5)]
            for key in ("seconds_per_iteration", "peak_GB"):
                slopes = [log(b[key] / a[key]) / log(b["unknowns"] / a["unknowns"]) for a, b in pairwise(runs)]
                print(f"exponents of {key}:", *(f"{slope:.2f}" for slope in slopes))
        case ["ranks"]:
            compare_ranks("2D, default steps", "solve_seconds", lambda: {"mesh.refinement": 6.8}, 5)
        case ["3d"]:
            for solver in ("iterative", "direct"):
                launch(f"3D {solver}", 2, OCTANT | {"mesh.refinement": 3.9, "numerics.linear_solver": solver})
        case ["steps"]:
            launch("1000 steps", 1, {"numerics.steps": 1000, "numerics.adaptive": False})
        case ["sweep"]:
            with tempfile.TemporaryDirectory() as out:
                compare_ranks("90 cases", "seconds", lambda: {"out": tempfile.mkdtemp(dir=out), "values": SWEEP}, 3)
        case [job] if job.startswith("{"):
            child(json.loads(job))
        case _:
            sys.exit(__doc__)
