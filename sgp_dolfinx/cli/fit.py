"""Fit α0ℓ of the strengthening law to measured yield stresses."""

from argparse import Namespace
from dataclasses import asdict

import sgp_dolfinx as sgp
from sgp_dolfinx.cli.printing import print_table, print_values, save_plot, with_interval
from sgp_dolfinx.studies.fit_strengthening import StrengtheningFit


def _print_fit(fit: StrengtheningFit, suffix: str) -> None:
    print_values({f"alpha0_length{suffix}": with_interval(fit.alpha0_length, fit.confidence_interval, fit.unit)}, [])
    if not fit.series:  # or else each row is listed with its series
        print_table({"measured rise": fit.measured, "predicted rise": fit.predicted, "residual": fit.residuals})


def main(args: Namespace) -> int:
    fit = sgp.fit_strengthening(args.data, matrix_yield_stress=args.matrix_yield_stress)
    if not args.no_plot:
        save_plot(fit.plot(), args.plot, args.data)
    if not args.json:
        _print_fit(fit, "")
        for name, series in fit.series.items():
            print()
            _print_fit(series, f" of {name}")
    print_values(asdict(fit) if args.json else {}, fit.warnings, args.json)
    return 0
