"""The subcommands and their arguments. Nothing slow is imported, so `--help` answers at once."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from sgp_dolfinx import __version__

_EXAMPLES = {
    "init": ["sgp init case.toml"],
    "run": [
        "sgp run case.toml --out results/first",
        "mpirun -n 2 sgp run case.toml --out results/fine --tolerance 0.002",
    ],
    "sweep": ["mpirun -n 2 sgp sweep study.toml --out results/study"],
    "predict": ["sgp predict case.toml --burgers-vector 0.000286"],
    "fit": ["sgp fit yield_stresses.csv --matrix-yield-stress 120"],
    "fit-curves": [
        "sgp fit-curves case.toml test.csv --vary interface.alpha0",
        "sgp fit-curves a.toml a.csv b.toml b.csv --vary matrix.length_scale",
    ],
    "mesh": ["sgp mesh part.msh --scale 0.001"],
    "plot": [
        "sgp plot results/first results/second --out both.png",
        "sgp plot results/study -x interface.alpha0",
        "sgp plot results/first --data test.csv --area 12.5 --gauge-length 25",
    ],
    "check": ["sgp check gudmundson", "sgp check my_theory.py:BackStress modulus=1000"],
    "doctor": ["sgp doctor"],
}
_FIRST_STEPS = [*_EXAMPLES["init"], _EXAMPLES["run"][0], "sgp run --help"]


def _with_examples(lines: list[str]) -> dict[str, Any]:
    """A parser's options, for a help that ends with these lines as they are."""
    epilog = "\n  ".join([f"example{'s' * (len(lines) > 1)}:", *lines])
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter}


def _add_measurement_options(command: argparse.ArgumentParser) -> None:
    """One for each field of `Measurement`."""
    group = command.add_argument_group("reading the data", "Give each once for all curves, or once for each curve.")
    add = partial(group.add_argument, action="append")
    add("--specimen", metavar="WHICH", help="one of several curves in a file: its sheet's name, or its number")
    add("--strain-column", metavar="WHICH", help="of strain or extension: its heading, or its number from 1")
    add("--stress-column", metavar="WHICH", help="of stress or force: its heading, or its number from 1")
    add("--strain-unit", metavar="UNIT", help="of that column, such as %% or um/m, if the file does not say")
    add("--stress-unit", metavar="UNIT", help="of that column, such as ksi or kN, if the file does not say")
    add("--case-unit", metavar="UNIT", help="the case's unit of stress, such as MPa; the data are converted to it")
    add("--area", type=float, metavar="A", help="turns force into stress; in mm², or in in² if the force is in pounds")
    add("--gauge-length", type=float, metavar="L", help="turns extension into strain; in the extension's unit")
    add("--measure", choices=("engineering", "true"), help="default: as the headings say, or else true")
    add("--compliance", type=float, metavar="C", help="the machine's strain for each unit of stress, to take off")
    add("--strain-window", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the true strains to use, as ratios")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="sgp", description="Strain gradient plasticity on FEniCSx.", **_with_examples(_FIRST_STEPS)
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, **_with_examples(_EXAMPLES[name])
        )

    init = command("init", "write a commented case file")
    init.add_argument("case", nargs="?", type=Path, default=Path("case.toml"), help="default: case.toml")

    run, sweep = (
        command("run", "solve a case"),
        command("sweep", "solve every combination in a case's [sweep] table"),
    )
    for sub in (run, sweep):
        sub.add_argument("case", type=Path, help="a case file, such as `sgp init` writes")
        sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
        sub.add_argument("--quiet", action="store_true", help="no progress bar")
    run.add_argument("--verify", action="store_true", help="estimate the error from a finer mesh and finer steps")
    run.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="refine until the relative error of σp, or of the loads, is below X",
    )
    run.add_argument("--max-unknowns", type=int, metavar="N", help="where that refinement stops; default 1,000,000")
    run.add_argument(
        "--save-every", type=int, metavar="N", help="also save the fields at every Nth step, as fields.pvd for ParaView"
    )
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    earlier.add_argument("--overwrite", action="store_true", help="replace what DIR holds")
    sweep.add_argument(
        "--ranks-per-case", type=int, default=1, metavar="N", help="the MPI ranks that solve each case; default 1"
    )

    predict = command("predict", "print the closed forms for a case")
    predict.add_argument("case", type=Path, help="the case file of a unit cell")
    predict.add_argument(
        "--burgers-vector", type=float, metavar="B", help="adds Orowan–Ashby; in the case's unit of length"
    )

    fit = command("fit", "fit α0ℓ of the strengthening law to measured yield stresses")
    fit.add_argument("data", type=Path, help="a table of volume_fraction, particle_radius and yield_stress")
    fit.add_argument("--matrix-yield-stress", type=float, metavar="S", help="in the unit of the data's yield_stress")

    curves = command("fit-curves", "fit a case's parameters to measured stress–strain curves")
    curves.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="CASE DATA",
        help="a case file and its curve; repeat for each specimen",
    )
    curves.add_argument("--vary", nargs="+", required=True, metavar="KEY", help="such as interface.alpha0")
    curves.add_argument("--quiet", action="store_true", help="no progress line")
    _add_measurement_options(curves)
    for sub in (fit, curves):
        sub.add_argument("--plot", type=Path, metavar="FILE", help="default: <data>_fit.png in this folder")
        sub.add_argument("--no-plot", action="store_true", help="draw nothing")

    mesh = command("mesh", "list a mesh's groups, size and quality, and draw it")
    mesh.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a mesh; then any files with more groups")
    mesh.add_argument("--scale", type=float, default=1.0, metavar="S", help="multiplies the coordinates")
    mesh.add_argument("--plot", type=Path, metavar="FILE", help="default: <mesh>_mesh.png in this folder")
    mesh.add_argument("--no-plot", action="store_true", help="draw nothing")
    for sub in (predict, fit, curves, mesh):
        sub.add_argument("--json", action="store_true", help="print JSON, for a program to read")

    plot = command("plot", "draw the curves of runs and measurements, or a sweep's σp")
    plot.add_argument("runs", nargs="*", type=Path, metavar="DIR", help="the folder of a run, or of a sweep")
    plot.add_argument("--out", type=Path, default=Path("curves.png"), metavar="FILE", help="default: curves.png")
    plot.add_argument("-x", metavar="COLUMN", help="of curve.csv; for a sweep, also a swept key")
    plot.add_argument("-y", metavar="COLUMN", help="of curve.csv; for a sweep, also of results.csv")
    plot.add_argument(
        "--data",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a measured tensile curve; repeat for more",
    )
    _add_measurement_options(plot)

    check = command("check", "test a theory or an interface law on small patches")
    check.add_argument("law", metavar="FILE.py:Class", help="or the kind of a shipped one, such as gudmundson")
    check.add_argument(
        "settings", nargs="*", metavar="NAME=VALUE", help="its parameters, and those of the material as material.NAME"
    )

    command("doctor", "check the installation, and say how to mend it")
    return top
