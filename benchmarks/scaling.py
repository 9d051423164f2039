"""Time and memory against size, ranks and steps. Each run is a process of its own; use an idle machine.

python benchmarks/scaling.py 2d | ranks | 3d | steps | sweep
"""

import json
import resource
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

STRONG = Path(__file__).parents[1] / "tests/data/cases/strong.toml"
# Large runs take two steps that end well after yield: an elastic solve, the knee, and steady flow.
SHORT = {"numerics.steps": 2, "numerics.adaptive": False, "interface.alpha0": 0.49, "loading.strain": 0.02}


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
        summary = sgp.run(case.changed(job), on_step=lambda _: memory.append(gigabytes())).summary
        keys = "unknowns", "newton_iterations", "krylov_iterations", "solve_seconds", "final_Sigma_e"
        figures = {key: summary[key] for key in keys} | {"peak_GB": gigabytes()}
        figures["seconds_per_iteration"] = summary["solve_seconds"] / summary["newton_iterations"]
        if len(memory) > 100:
            figures |= {"GB_at_step_100": memory[99], f"GB_at_step_{len(memory)}": memory[-1]}
    if MPI.COMM_WORLD.rank == 0:
        print(", ".join(f"{key} {value:.8g}" for key, value in figures.items() if value is not None), flush=True)


def launch(label: str, ranks: int, job: dict[str, Any]) -> None:
    print(f"{label}, {ranks} ranks: ", end="", flush=True)
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(["mpirun", "-n", str(ranks), sys.executable, __file__, json.dumps(job)], timeout=3600)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["2d"]:
            for refinement, ranks in ((2.3, 1), (6.8, 1), (21.5, 1)):
                launch("2D", ranks, SHORT | {"mesh.refinement": refinement})
        case ["ranks"]:
            for ranks in (1, 2):
                launch("2D, default steps", ranks, {"mesh.refinement": 6.8})
        case ["3d"]:
            for solver in ("iterative", "direct"):
                for refinement in (3.9, 9.0):
                    job = {"cell.shape": "box", "mesh.refinement": refinement, "numerics.linear_solver": solver}
                    launch(f"3D {solver}", 2, SHORT | job)
        case ["steps"]:
            launch("1000 steps", 1, {"numerics.steps": 1000, "numerics.adaptive": False})
        case ["sweep"]:
            values = {
                "interface.alpha0": [0.1 * k for k in range(1, 10)],
                "cell.spacing_ratio": [0.1 * k for k in range(1, 11)],
            }
            for ranks in (1, 2):
                with tempfile.TemporaryDirectory() as out:
                    launch("90 cases", ranks, {"out": out, "values": values})
        case [job] if job.startswith("{"):
            child(json.loads(job))
        case _:
            sys.exit(__doc__)
