from argparse import Namespace
from dataclasses import asdict

from mpi4py import MPI

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.printing import print_values, with_interval


def main(args: Namespace) -> int:
    if len(args.files) % 2:
        raise sgp.InputError("give a case file and a data file for each specimen")
    fit = sgp.fit_curves(list(zip(args.files[::2], args.files[1::2], strict=True)), args.vary)
    lines = {key: with_interval(value, fit.confidence_intervals[key]) for key, value in fit.values.items()}
    if MPI.COMM_WORLD.rank == 0:
        print_values(asdict(fit) if args.json else lines | {"rms_residual": fit.rms_residual}, fit.warnings, args.json)
    return 0
