"""The `sgp` command: its arguments, and one message for each fault."""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from sgp_dolfinx import __version__
from sgp_dolfinx.errors import InputError, Interrupted, SGPError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sgp", description="Strain gradient plasticity on FEniCSx.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    init = command("init", "write a commented case file")
    init.add_argument("case", nargs="?", type=Path, default=Path("case.toml"))

    run, sweep = (
        command("run", "solve a case"),
        command("sweep", "solve every combination in a case's [sweep] table"),
    )
    for sub in (run, sweep):
        sub.add_argument("case", type=Path)
        sub.add_argument("--out", type=Path, required=True, metavar="DIR")
        sub.add_argument("--quiet", action="store_true", help="no progress bar")
    run.add_argument("--verify", action="store_true", help="estimate the error from a finer mesh and finer steps")
    run.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="refine until the relative error of σp, or of the loads, is below X",
    )
    run.add_argument("--max-unknowns", type=int, metavar="N", help="where that refinement stops; default 1,000,000")
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    earlier.add_argument("--overwrite", action="store_true", help="replace what DIR holds")
    sweep.add_argument("--ranks-per-case", type=int, default=1, metavar="N")

    predict = command("predict", "print the closed forms for a case")
    predict.add_argument("case", type=Path)
    predict.add_argument(
        "--burgers-vector", type=float, metavar="B", help="adds Orowan–Ashby; in the case's unit of length"
    )

    fit = command("fit", "fit α0ℓ of the strengthening law to measured yield stresses")
    fit.add_argument("data", type=Path)
    fit.add_argument("--matrix-yield-stress", type=float, metavar="S", help="in the unit of the data's yield_stress")
    fit.add_argument("--plot", type=Path, metavar="FILE", help="default: <data>_fit.png in this folder")
    fit.add_argument("--no-plot", action="store_true")

    curves = command("fit-curves", "fit a case's parameters to measured stress–strain curves")
    curves.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="CASE DATA",
        help="a case file and its curve; repeat for each specimen",
    )
    curves.add_argument("--vary", nargs="+", required=True, metavar="KEY", help="such as interface.alpha0")
    for sub in (predict, fit, curves):
        sub.add_argument("--json", action="store_true")

    plot = command("plot", "overlay the curves of finished runs")
    plot.add_argument("runs", nargs="+", type=Path, metavar="DIR")
    plot.add_argument("--out", type=Path, default=Path("curves.png"), metavar="FILE")
    plot.add_argument("-x", metavar="COLUMN")
    plot.add_argument("-y", metavar="COLUMN")

    command("doctor", "check the installation, and say how to mend it")
    return parser


def _all_fail(world: Any) -> bool:
    """Whether every rank gets here soon; if not, the others are waiting for this one and must be aborted."""
    others, deadline = [rank for rank in range(world.size) if rank != world.rank], time.monotonic() + 5
    requests = [world.isend(None, rank, tag=911) for rank in others] + [
        world.irecv(source=rank, tag=911) for rank in others
    ]
    while not requests[0].Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a run failed, 2 bad input, 130 stopped by a signal."""
    args = _parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return int(import_module(f"sgp_dolfinx.cli.{args.command.replace('-', '_')}").main(args))
    except (Exception, KeyboardInterrupt) as error:
        mpi = sys.modules.get("mpi4py.MPI")
        world = mpi.COMM_WORLD if mpi else None
        message = f"sgp: error: {error}"
        if isinstance(error, OSError) and error.filename:
            message = f"sgp: error: {error.filename}: {error.strerror}"
        elif isinstance(error, ImportError):
            message += "; `sgp doctor` says how to mend the installation"
        elif isinstance(error, KeyboardInterrupt):
            message = f"sgp: {error or 'interrupted'}"
        elif not isinstance(error, SGPError | OSError):
            message = traceback.format_exc()
        status = 130 if isinstance(error, KeyboardInterrupt) else 2 if isinstance(error, InputError) else 1
        if (
            world is None
            or world.size == 1
            or (isinstance(error, SGPError | OSError | Interrupted) and _all_fail(world))
        ):
            if world is None or world.rank == 0:
                print(message, file=sys.stderr)
            return status
        print(f"rank {world.rank}: {message}", file=sys.stderr, flush=True)
        import_module("sgp_dolfinx.parallel").abort(status)
        return status
