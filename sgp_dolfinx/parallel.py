"""Sums over ranks, and work that one rank does for all."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.errors import Interrupted
from sgp_dolfinx.machine import launcher, signals

with signals.kept_from_libraries():
    from mpi4py import MPI

    from petsc4py import PETSc  # noqa: F401  (loaded here, so that it cannot take the signals later)


def abort(status: int) -> None:
    """End all ranks, once the launcher has had time to pass on this one's message."""
    sys.stderr.flush()
    time.sleep(2)
    MPI.COMM_WORLD.Abort(status)


def _abort_on_uncaught_errors() -> None:
    """A script that dies on one rank would leave the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(*error: Any) -> None:
        report(*error)
        abort(1)

    sys.excepthook = report_and_abort


if MPI.COMM_WORLD.size > 1:
    _abort_on_uncaught_errors()


@cache
def warn_once_of_lone_copies() -> None:
    """It is no error: the copies may have been given different cases on purpose."""
    if warning := launcher.lone_rank_warning(MPI.COMM_WORLD.size):
        print(f"warning: {warning}", file=sys.stderr, flush=True)


def total(comm: MPI.Comm, values: ArrayLike) -> Array:
    """The sum of `values` over ranks, on every rank."""
    result = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op=MPI.SUM)
    return result


def anywhere(comm: MPI.Comm, flag: Any) -> bool:
    """Whether `flag` is true on any rank."""
    return bool(total(comm, bool(flag)) if comm.size > 1 else flag)


def joined(comm: MPI.Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """The rows of all ranks, on every rank."""
    return np.concatenate(comm.allgather(rows) if comm.size > 1 else [rows])


def in_order_on_root(
    comm: MPI.Comm, numbers: Index, arrays: Mapping[str, NDArray[Any]]
) -> dict[str, NDArray[Any]] | None:
    """All ranks' rows of each array, sorted by their `numbers`; None but on rank 0."""
    all_numbers, whole = comm.gather(numbers), {}
    order = all_numbers and np.argsort(np.concatenate(all_numbers))
    for name, rows in arrays.items():
        if parts := comm.gather(rows) if comm.size > 1 else [rows]:
            whole[name] = np.concatenate(parts)[order]
    return whole if comm.rank == 0 else None


def streamed_to_root(comm: MPI.Comm, items: Iterable[bytes], consume: Callable[[Iterator[bytes]], None]) -> None:
    """Rank 0 gets every rank's items, one at a time. If it fails, it still takes the rest, and then all ranks raise."""
    channel = comm.Dup()

    def arriving() -> Iterator[bytes]:
        yield from items
        for rank in range(1, comm.size):
            yield from iter(partial(channel.recv, source=rank), None)

    def work() -> None:
        stream = arriving()
        try:
            consume(stream)
        finally:
            deque(stream, maxlen=0)

    if comm.rank:
        for item in chain(items, [None]):
            channel.ssend(item, dest=0)
    try:
        on_root(comm, work)
    finally:
        channel.Free()


def _wait_for_all(comm: MPI.Comm) -> None:
    """Asleep, if it takes a while. MPI would keep a core busy that a compiler or a mesher could use."""
    arrival, bedtime = comm.Ibarrier(), time.monotonic() + 0.01
    while not arrival.Test():
        if time.monotonic() > bedtime:
            time.sleep(0.001)


def on_all[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work`, which must not communicate, on each rank; an error or a stop on any is raised on all."""
    result: Any = None
    fault = None
    try:
        with signals.at_once():
            result = work()
    except (Exception, Interrupted) as error:
        fault = error
    if comm.size > 1:
        _wait_for_all(comm)
    if anywhere(comm, fault is not None):
        first = next(f for f in comm.allgather(fault) if f is not None)
        raise fault or first
    return result


def stop_if_asked(comm: MPI.Comm) -> None:
    """Raise Interrupted on all ranks, if any has had a signal."""
    on_all(comm, lambda: None)


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0; every rank gets its result or its error."""
    result: Any = on_all(comm, work if comm.rank == 0 else lambda: None)
    return comm.bcast(result) if comm.size > 1 else result
