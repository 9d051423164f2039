"""The `sgp` command: one subcommand, and one message for each fault."""

import gc
import os
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import Any

from sgp_dolfinx.cli.arguments import parser
from sgp_dolfinx.cli.printing import escape_what_cannot_be_printed, print_message
from sgp_dolfinx.errors import InputError, Interrupted, SGPError
from sgp_dolfinx.machine import caches, launcher, signals
from sgp_dolfinx.mesh.formats import gmsh_process
from sgp_dolfinx.storage import curve_picture

# These may run on many ranks, and choose where to stop. A signal ends any other command at once.
_SOLVING = ("run", "sweep", "fit-curves")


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


@contextmanager
def _loading_libraries() -> Iterator[None]:
    """What they make stays to the end, so the garbage collector need never look at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(args: Namespace) -> int:
    caches.prepare_for_matplotlib()
    if args.command == "run" and launcher.is_first_task():
        gmsh_process.start_ahead()
        curve_picture.start_ahead()
    if args.command in _SOLVING:
        import_module("sgp_dolfinx.parallel")  # first, since it loads MPI and PETSc without losing a signal
    with nullcontext() if args.command in _SOLVING else signals.at_once():
        with _loading_libraries():
            command = import_module(f"sgp_dolfinx.cli.{args.command.replace('-', '_')}")
        return int(command.main(args))


def _message(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        message = f"sgp: {str(error) or 'interrupted'}"
    elif isinstance(error, OSError) and error.filename:
        message = f"sgp: error: {error.filename}: {error.strerror}"
    elif isinstance(error, ImportError):
        message = f"sgp: error: {error}; `sgp doctor` says how to mend the installation"
    elif isinstance(error, SGPError | OSError):
        message = f"sgp: error: {error}"
    else:
        return "".join(traceback.format_exception(error))
    return ". ".join([message, *getattr(error, "__notes__", [])])


def _report(error: BaseException) -> int:
    """Print the fault once, and return the exit status."""
    status = 130 if isinstance(error, KeyboardInterrupt) else 2 if isinstance(error, InputError) else 1
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.size == 1:
        print_message(_message(error))
    elif isinstance(error, SGPError | OSError | Interrupted) and _all_fail(mpi.COMM_WORLD):
        if mpi.COMM_WORLD.rank == 0:
            print_message(_message(error))
    else:
        print(f"rank {mpi.COMM_WORLD.rank}: {_message(error)}", file=sys.stderr, flush=True)
        import_module("sgp_dolfinx.parallel").abort(status)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a run failed, 2 bad input, 130 stopped by a signal."""
    escape_what_cannot_be_printed()
    args = parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with signals.handled():
        try:
            return _run(args)
        except (Exception, KeyboardInterrupt) as error:
            return _report(error)
