"""The cost of a Newton iteration at finite strain over that at small strain; and with --compile, the cold compile time.

Each body takes the same equal steps both ways, to a strain of 1 %, where the two solutions are nearly one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sgp_dolfinx as sgp

CELL = Path(__file__).parents[1] / "tests/data/cases/hardening.toml"
LOCAL = {"theory.kind": "j2", "interface": None}
BOX = {"cell.shape": "box", "cell.faces": "flat"}
BODIES = {
    "the paper's cell": {},
    "the same, refined 4 times": {"mesh.refinement": 4},
    "J2, axisymmetric": LOCAL | {"mesh.refinement": 2},
    "3D cell": BOX,
    "J2, 3D": BOX | LOCAL | {"mesh.refinement": 0.5},
}


def solve(name: str, is_finite: bool, steps: int = 4) -> dict:
    loading = {"loading": {"strain": 0.0025 * steps, "finite_strain": is_finite}}
    numerics = {"numerics": {"steps": steps, "adaptive": False}}
    return sgp.run(sgp.read_case(CELL).changed(BODIES[name] | loading | numerics)).summary


def seconds_per_iteration(name: str, is_finite: bool) -> tuple[float, int]:
    solve(name, is_finite, steps=1)  # compiles
    summary = solve(name, is_finite)
    return summary["solve_seconds"] / summary["newton_iterations"], summary["unknowns"]


def cold_and_warm_seconds(name: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        seconds = []
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, __file__, "--once", name], env=os.environ | {"XDG_CACHE_HOME": cache}, check=True
            )
            seconds.append(time.perf_counter() - began)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compile", action="store_true")
    parser.add_argument("--once", help=argparse.SUPPRESS)
    parser.add_argument("bodies", nargs="*", default=list(BODIES))
    args = parser.parse_args()
    if args.once:
        solve(args.once, True, steps=1)
    elif args.compile:
        for name in ("3D cell", "J2, 3D"):
            cold, warm = cold_and_warm_seconds(name)
            print(f"{name}: compiles for {cold - warm:.0f} s")
    else:
        for name in args.bodies:
            (small, unknowns), (finite, _) = (seconds_per_iteration(name, is_finite) for is_finite in (False, True))
            print(f"{name}, {unknowns} unknowns: {1e3 * small:.1f} and {1e3 * finite:.1f} ms, {finite / small:.2f}×")


if __name__ == "__main__":
    main()
