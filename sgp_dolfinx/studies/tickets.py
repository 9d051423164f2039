"""Hand out a sweep's cases to groups of ranks as they fall idle. A shared counter spares a master rank."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

# An answer may have to wait until rank 0 next calls MPI, so a group asks for its next case before it solves this one.
# Near the end that would leave some groups idle while others hold two, so it stops this many rounds before.
LAST_ROUNDS = 3


class _Counter:
    """An integer on rank 0 of `comm`, which any rank can fetch and raise in one step."""

    def __init__(self, comm: MPI.Intracomm, start: int) -> None:
        self._one, self.fetched = np.ones(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
        size = self._one.itemsize
        self._window = MPI.Win.Allocate(size if comm.rank == 0 else 0, size, comm=comm)
        self._window.Lock_all(MPI.MODE_NOCHECK)
        if comm.rank == 0:
            self._window.Put(start * self._one, 0)
            self._window.Flush(0)
        comm.Barrier()

    def fetch_and_raise(self) -> MPI.Request:
        """`fetched` holds the old value once the request is complete."""
        return self._window.Rget_accumulate(self._one, self.fetched, 0)

    def free(self) -> None:
        self._window.Unlock_all()
        self._window.Free()


def tickets(comm: MPI.Intracomm, group: MPI.Intracomm, count: int) -> Iterator[int]:
    """Each number below `count` goes to one group. A group's first is its own number among the groups."""
    groups, ticket = comm.size // group.size, comm.rank // group.size
    counter = _Counter(comm, start=groups)

    def ask() -> MPI.Request:
        """The group's first rank asks for all of it."""
        return counter.fetch_and_raise() if group.rank == 0 else MPI.Request()

    while ticket < count:
        asked_ahead = ask() if ticket + LAST_ROUNDS * groups < count else None
        yield ticket
        (ask() if asked_ahead is None else asked_ahead).Wait()
        ticket = group.bcast(int(counter.fetched[0]))
    counter.free()
