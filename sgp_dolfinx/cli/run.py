from argparse import Namespace
from typing import Any

from mpi4py import MPI

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.printing import print_values

_SHOWN = (
    "sigma_p",
    "closed_form_sigma_p",
    "yield_stress",
    "hardening_slope",
    "final_E_e",
    "final_Sigma_e",
    "mesh_error",
)


def main(args: Namespace) -> int:
    try:
        result = sgp.run(
            args.case,
            args.out,
            verify=args.verify,
            tolerance=args.tolerance,
            max_unknowns=args.max_unknowns,
            overwrite=args.overwrite,
            resume=args.resume,
            progress=not args.quiet,
        )
    except sgp.ConvergenceError as error:
        error.args = (f"{args.case}: {error}",)
        raise
    summary = result.summary
    estimate = dict(summary.get("error_estimate", {}))
    finer_run_failed = estimate.pop("failure", None)
    if MPI.COMM_WORLD.rank == 0:
        values: dict[str, Any] = {name: summary[name] for name in _SHOWN if name in summary}
        if "relative" in estimate:
            values["relative error"] = estimate.pop("relative")
        values |= {f"error of {name}": error for name, error in (estimate.pop("curve", {}) | estimate).items()}
        closed_form = [f"closed_form_sigma_p: {warning}" for warning in summary.get("closed_form_warnings", [])]
        print_values(values, summary["warnings"] + closed_form)
        work = f"{summary['unknowns']} unknowns, {summary['steps']} steps, {summary['newton_iterations']} iterations"
        print(f"{work}, {summary['solve_seconds']:.2f} s; results in {args.out}")
    return 1 if finer_run_failed else 0
