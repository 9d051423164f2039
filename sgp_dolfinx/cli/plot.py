"""Draw the curves of runs and measurements, or a sweep's σp."""

from argparse import Namespace

from sgp_dolfinx.cli.measurements import measurements
from sgp_dolfinx.cli.printing import print_warning
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.sweeps import TABLE, is_a_sweeps
from sgp_dolfinx.plotting import plot_sweep, save
from sgp_dolfinx.plotting.curves import Sources, overlay


def _sources(args: Namespace) -> Sources:
    sources = Sources()
    for folder in args.runs:
        sources.add(str(folder), folder)
    for test in measurements(args, args.data):
        # One file may hold several specimens.
        which = [f"{key} {getattr(test, key)}" for key in ("specimen", "stress_column") if getattr(test, key)]
        sources.add(", ".join([str(test.data), *which]), test)
    return sources


def main(args: Namespace) -> int:
    if not args.runs and not args.data:
        raise InputError("give the folder of a run or a sweep, or measured data with --data")
    if len(args.runs) == 1 and is_a_sweeps(args.runs[0] / TABLE) and not measurements(args, args.data):
        figure = plot_sweep(args.runs[0], x=args.x, y=args.y)
    else:
        sources = _sources(args)
        figure = overlay(sources, args.x, args.y)
        for label, curve in sources.measured:
            print(f"{label}:", *curve.notes, sep="\n  ")
        for warning in sources.warnings():
            print_warning(warning)
    save(figure, args.out)
    print(f"wrote {args.out}")
    return 0
