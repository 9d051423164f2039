"""Fit a case's parameters to measured stress–strain curves."""

from argparse import Namespace
from dataclasses import asdict

from mpi4py import MPI

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.measurements import measurements
from sgp_dolfinx.cli.printing import print_values, save_plot, with_interval


def main(args: Namespace) -> int:
    if len(args.files) % 2:
        raise sgp.InputError("give a case file and a data file for each specimen")
    cases, files = args.files[::2], args.files[1::2]
    fit = sgp.fit_curves(list(zip(cases, measurements(args, files), strict=True)), args.vary, progress=not args.quiet)
    if MPI.COMM_WORLD.rank > 0:
        return 0
    lines = {key: with_interval(value, fit.confidence_intervals[key]) for key, value in fit.values.items()}
    if args.json:
        print_values(asdict(fit), fit.warnings, as_json=True)
    else:
        print(*fit.notes, sep="\n")
        print_values(lines | {"rms_residual": fit.rms_residual}, fit.warnings)
    if not args.no_plot:
        save_plot(fit.plot(), args.plot, files[0])
    return 0
