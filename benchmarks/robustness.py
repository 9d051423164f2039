"""Random unit cells at default settings. Every one must converge and give a yield stress.

mpirun -n 2 python benchmarks/robustness.py [--count 300] [--verify]
"""

import argparse
import sys

from mpi4py import MPI

import numpy as np

import sgp_dolfinx as sgp


def random_case(seed: int) -> sgp.Case:
    rng = np.random.default_rng(seed)

    def logarithmic(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def often_zero(value: float) -> float:
        return value if rng.random() < 0.5 else 0.0

    while True:
        f, xi = logarithmic(0.001, 0.15), logarithmic(0.3, 4)
        if (1.5 * xi * f) ** (1 / 3) < 0.999 * min(1, xi):
            break
    energetic = {"alpha0": rng.uniform(0, 1.3), "alpha1": often_zero(logarithmic(0.004, 2))}
    return sgp.Case(
        cell={"volume_fraction": f, "spacing_ratio": logarithmic(0.01, 1000), "aspect_ratio": xi},
        matrix={
            "youngs_modulus": 500,
            "poisson_ratio": rng.uniform(0.2, 0.49),
            "yield_stress": 1,
            "hardening_exponent": often_zero(rng.uniform(0, 0.3)),
            "length_scale": 1,
        },
        particle={"shear_modulus_ratio": logarithmic(1e-3, 1e3)},
        interface={"kind": "micro_hard"} if rng.random() < 0.2 else energetic,
        loading={"kind": str(rng.choice(["uniaxial", "biaxial"]))},
        flow={"kind": str(rng.choice(["ramberg_osgood", "rate_independent"]))},
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--verify", action="store_true", help="also estimate each σp's error")
    args, world, rows = parser.parse_args(), MPI.COMM_WORLD, []
    for seed in range(args.first + world.rank, args.first + args.count, world.size):
        try:
            result = sgp.run(random_case(seed), verify=args.verify, comm=MPI.COMM_SELF)
            summary, sigma_p = result.summary, result.sigma_p
        except sgp.SGPError as error:
            print(f"{seed:4} FAILED: {error}", flush=True)
            continue
        error = summary.get("error_estimate", {}).get("sigma_p", np.nan)
        rows.append((summary["newton_iterations"], summary["solve_seconds"], error / (0.005 * abs(sigma_p) + 0.001)))
        print(
            f"{seed:4} σp {sigma_p:10.5f} ± {error:.1e}  {summary['unknowns']:6} unknowns {rows[-1][0]:5} iterations",
            flush=True,
        )
    rows = [row for part in world.allgather(rows) for row in part]
    if world.rank == 0:
        print(f"{args.count - len(rows)} of {args.count} failed")
        for name, values in zip(("iterations", "seconds", "error/(0.5 % + 0.001 σ0)"), np.transpose(rows), strict=True):
            print(name, "(median, 90th percentile, most):", np.percentile(values, [50, 90, 100]).round(3))
    return int(len(rows) < args.count)


if __name__ == "__main__":
    sys.exit(main())
