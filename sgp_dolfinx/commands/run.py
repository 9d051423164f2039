from argparse import Namespace
from typing import Any

from mpi4py import MPI

import sgp_dolfinx as sgp
from sgp_dolfinx.commands.printing import print_values

_SHOWN = ("sigma_p", "closed_form_sigma_p", "yield_stress", "hardening_slope", "final_E_e", "final_Sigma_e")


def main(args: Namespace) -> int:
    try:
        result = sgp.run(
            args.case,
            args.out,
            verify=args.verify,
            overwrite=args.overwrite,
            resume=args.resume,
            progress=not args.quiet,
        )
    except sgp.ConvergenceError as error:
        raise sgp.ConvergenceError(f"{args.case}: {error}. The steps so far are in {args.out}") from None
    if MPI.COMM_WORLD.rank == 0:
        summary = result.summary
        values: dict[str, Any] = {name: summary[name] for name in _SHOWN if name in summary}
        estimate = dict(summary.get("error_estimate", {}))
        values |= {f"error of {name}": error for name, error in (estimate.pop("curve", {}) | estimate).items()}
        print_values(values, summary["warnings"])
        work = f"{summary['unknowns']} unknowns, {summary['steps']} steps, {summary['newton_iterations']} iterations"
        print(f"{work}, {summary['solve_seconds']:.2f} s; results in {args.out}")
    return 0
