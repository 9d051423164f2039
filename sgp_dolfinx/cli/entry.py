"""The `sgp` command: one subcommand, and one message for each fault."""

import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from sgp_dolfinx.cli.arguments import parser
from sgp_dolfinx.errors import InputError, Interrupted, SGPError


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
    args = parser().parse_args(argv)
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
