"""A release, from git, and the working tree, in turn on the same tasks. Use an idle machine.

python benchmarks/against_release.py [--commit COMMIT] [warm] [reference] [sweep] [command] [random] [3d]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from scaling import OCTANT, STRONG, SWEEP

ROOT, RELEASE = Path(__file__).parents[1], "3e9e949"
TURNS = {"warm": 5, "reference": 3, "sweep": 1, "command": 7, "random": 1, "3d": 1}  # the fastest of each side counts


def in_this_process(task: str, scratch: str) -> dict[str, float]:
    """With whichever version is on the path. A first run fills the caches."""
    from mpi4py import MPI

    from robustness import random_case

    import sgp_dolfinx as sgp

    case = sgp.read_case(STRONG)
    reference = [sgp.read_case(path) for path in sorted(Path(STRONG).parent.glob("*.toml"))]
    warm_ups = {"random": map(random_case, range(100, 124)), "3d": [case.changed(OCTANT | {"mesh.refinement": 0.5})]}
    for each in (warm_ups | {"reference": reference}).get(task, [case]):
        sgp.run(each)
    began, figures = perf_counter(), {}
    if task == "warm":
        for k in range(10):
            sgp.run(case.changed({"interface.alpha0": 0.89 + 0.01 * k}))
    elif task == "reference":
        figures["iterations"] = sum(sgp.run(each).summary["newton_iterations"] for each in reference)
    elif task == "sweep":
        assert set(sgp.sweep(case, scratch, SWEEP)["status"]) == {"ok"}
    elif task == "random":
        summaries = [sgp.run(random_case(seed)).summary for seed in range(100)]
        iterations = [summary["newton_iterations"] for summary in summaries]
        rejected = sum(summary.get("rejected_iterations", float("nan")) for summary in summaries)
        figures = {"iterations": sum(iterations), "most": max(iterations), "rejected": rejected}
    else:
        summary = sgp.run(case.changed(OCTANT | {"mesh.refinement": 9.0})).summary
        kilobytes = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        figures = {key: summary[key] for key in ("unknowns", "solve_seconds", "final_Sigma_e")}
        figures["kB an unknown"] = 1.024 * kilobytes / summary["unknowns"]
    return {"seconds": perf_counter() - began} | figures if MPI.COMM_WORLD.rank == 0 else {}


def timed(task: str, source: Path) -> dict[str, float]:
    options = {
        "env": os.environ | {"PYTHONPATH": str(source)},
        "check": True,
        "stdout": subprocess.PIPE,
        "timeout": 3600,
    }
    with tempfile.TemporaryDirectory() as scratch:
        if task == "command":
            began = perf_counter()
            subprocess.run(
                [sys.executable, "-m", "sgp_dolfinx", "run", STRONG, "--out", ".", "--quiet"], cwd=scratch, **options
            )
            return {"seconds": perf_counter() - began}
        launcher = ["mpirun", "-n", "2"] if task == "3d" else []
        return json.loads(
            subprocess.run([*launcher, sys.executable, __file__, "--child", task, scratch], **options).stdout
        )


def compare(commit: str, tasks: list[str]) -> None:
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(
            ["git", "archive", commit, "sgp_dolfinx"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        for task in tasks:
            turns = [[timed(task, source) for source in (Path(release), ROOT)] for _ in range(TURNS[task])]
            old, new = (min(side, key=lambda figures: figures["seconds"]) for side in zip(*turns, strict=True))
            details = "; ".join(f"{key} {old[key]:.7g} → {new[key]:.7g}" for key in old)
            print(f"{task}: {old['seconds'] / new['seconds']:.2f}× ({details})", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--child", task, scratch]:
            if figures := in_this_process(task, scratch):
                print(json.dumps(figures))
        case ["--commit", commit, *tasks] if set(tasks) <= set(TURNS):
            compare(commit, tasks or list(TURNS))
        case tasks if set(tasks) <= set(TURNS):
            compare(RELEASE, tasks or list(TURNS))
        case _:
            sys.exit(__doc__)
