"""Fit α0ℓ of the strengthening law to measured yield stresses."""

from argparse import Namespace
from dataclasses import asdict

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.printing import print_values, save_plot, with_interval


def main(args: Namespace) -> int:
    fit = sgp.fit_strengthening(args.data, matrix_yield_stress=args.matrix_yield_stress)
    if not args.no_plot:
        save_plot(fit.plot(), args.plot, args.data)
    values = asdict(fit)
    if not args.json:
        values = {}
        for suffix, part in ({"": fit} | {f" of {name}": series for name, series in fit.series.items()}).items():
            values[f"alpha0_length{suffix}"] = with_interval(part.alpha0_length, part.confidence_interval, part.unit)
            values[f"residuals{suffix}"] = " ".join(f"{residual:.4g}" for residual in part.residuals)
    print_values(values, fit.warnings, args.json)
    return 0
