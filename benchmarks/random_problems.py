"""Random problems on the shipped meshes, with each shipped theory in turn, at default settings. None may fail.

mpirun -n 2 python benchmarks/random_problems.py [--count 200]
"""

import argparse
import sys
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import sgp_dolfinx as sgp

MESHES = Path(__file__).parents[1] / "meshes"
DOUBLE_SLIP = [((1, 2), (-2, 1)), ((1, -2), (2, 1))]


@cache
def mesh(name: str) -> sgp.Mesh:
    return sgp.Mesh.read(MESHES / f"{name}.geo", comm=MPI.COMM_SELF)


def theories(rng: np.random.Generator, length: float, modulus: float) -> list[sgp.Theory]:
    one, two, three = length * rng.uniform(0.2, 1, 3)
    return [
        sgp.Gudmundson(energetic_length=rng.choice([0, one / 5])),
        sgp.FleckWillis(length_1=one, length_2=two, length_3=three),
        sgp.Aifantis(),
        sgp.J2(),
        sgp.GurtinDistortion(spin_weight=rng.uniform(0.1, 2), dissipative_length=rng.choice([0, one])),
        sgp.GurtinCrystal(systems=DOUBLE_SLIP),
        sgp.Micromorphic(coupling_modulus=modulus * rng.uniform(0.02, 1)),
        sgp.CMSG(),
        sgp.NyeEnergy(),
        sgp.RankOneEnergy(),
    ]


def random_problem(seed: int) -> tuple[str, sgp.Problem, list[float]]:
    """A bicrystal in plane strain that is pulled and sheared, or a hollow sphere that is expanded unevenly."""
    rng = np.random.default_rng(seed)
    length, modulus = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(2.3, 3.3)
    theory, strain = theories(rng, length, modulus)[seed % 10], rng.uniform(3, 15) / modulus
    hardening = sgp.PowerHardening(exponent=rng.choice([0, rng.uniform(0.02, 0.3)]))
    keys: dict[str, Any] = {"youngs_modulus": modulus, "poisson_ratio": rng.uniform(0.2, 0.44), "length_scale": length}
    soft, hard = (
        sgp.Plastic(**keys, yield_stress=s, theory=theory, hardening=hardening) for s in (1, rng.uniform(1, 2))
    )
    laws, strength = (sgp.DissipativeInterface, sgp.EnergeticInterface, sgp.JumpInterface), rng.uniform(0.1, 1)
    walls = [sgp.MicroFree(), sgp.MicroHard(), *(law(alpha0=strength) for law in laws)]
    wall = walls[0 if theory.is_local(soft) else rng.integers(len(walls))]
    if seed // 10 % 2:
        load = sgp.Displacement(boundary="inner", r=(0, 3 * strain, 0), z=(0, 0, 3 * strain * rng.uniform(-1, 1)))
        body = {"kinematics": "axisymmetric", "regions": {"shell": soft}, "interfaces": {"inner": wall}}
        problem = sgp.Problem(mesh("shell"), **body, conditions=[sgp.Symmetry(boundary="bottom"), load])
    else:
        load = sgp.Displacement(boundary="top", x=strain * rng.uniform(-1, 1), y=strain)
        body = {
            "kinematics": "plane_strain",
            "regions": {"soft": soft, "hard": hard},
            "interfaces": {"grain_boundary": wall},
        }
        problem = sgp.Problem(
            mesh("bicrystal"), **body, conditions=[sgp.Displacement(boundary="bottom", x=0, y=0), load]
        )
    words = f"{type(theory).__name__}, {body['kinematics']}, {type(wall).__name__}, ℓ {length:.2g}"
    return words, problem, [1.0] if rng.random() < 0.7 else [1.0, -0.5]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    args, world, iterations = parser.parse_args(), MPI.COMM_WORLD, []
    for seed in np.array_split(args.first + np.arange(args.count), world.size)[world.rank].tolist():
        words, problem, path = random_problem(seed)
        try:
            summary = problem.solve(path).summary
        except sgp.SGPError as error:
            print(f"{seed:4} {words}: FAILED: {error}", flush=True)
            continue
        iterations.append(summary["newton_iterations"])
        print(f"{seed:4} {words}: {iterations[-1]} iterations, {summary['solve_seconds']:.1f} s", flush=True)
    iterations = [count for part in world.allgather(iterations) for count in part]
    if world.rank == 0:
        print(f"{args.count - len(iterations)} of {args.count} failed")
        print("iterations (median, 90th percentile, most):", np.percentile(iterations, [50, 90, 100]))
    return int(len(iterations) < args.count)


if __name__ == "__main__":
    sys.exit(main())
