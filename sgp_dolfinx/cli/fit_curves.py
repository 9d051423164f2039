"""Fit a case's parameters to measured stress–strain curves."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.printing import print_values, save_plot, with_interval
from sgp_dolfinx.parameters import KeyedError


def _measurements(args: Namespace, files: list[Path]) -> list[sgp.Measurement]:
    """An option given once holds for every specimen. Otherwise there is one for each."""
    keys: list[dict[str, object]] = [{"data": file} for file in files]
    for name in sgp.Measurement.model_fields:
        given = getattr(args, name, None) or []
        if len(given) not in (0, 1, len(files)):
            raise sgp.InputError(f"give --{name.replace('_', '-')} once, or once for each of the {len(files)} curves")
        for own, value in zip(keys, given * len(files), strict=False):
            own[name] = value
    try:
        return [sgp.Measurement(**own) for own in keys]  # type: ignore[arg-type]
    except KeyedError as error:
        problem = error.problem.removesuffix(" (in Measurement)")
        raise sgp.InputError(f"--{error.key.replace('_', '-')}: {problem}") from None


def main(args: Namespace) -> int:
    if len(args.files) % 2:
        raise sgp.InputError("give a case file and a data file for each specimen")
    cases, files = args.files[::2], args.files[1::2]
    fit = sgp.fit_curves(list(zip(cases, _measurements(args, files), strict=True)), args.vary, progress=not args.quiet)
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
