"""How much memory this process's job may use on its node, and how to give some back."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's control group and of all above it. Slurm sets the limit on the job, a few levels up."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2
            mount, file = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount, file = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            yield mount / level / file


def node_bytes(root: Path = Path("/")) -> int:
    """The least of the physical memory and the control groups' limits. `root` is where /proc and /sys are."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):  # only Linux has control groups
        for file in _limit_files(root):
            with suppress(OSError, ValueError):  # a container hides some levels, and "max" is no limit
                limits.append(int(file.read_text()))
    return min(limits)


def return_freed_memory() -> None:
    """glibc keeps what small arrays have freed, and takes new memory for PETSc's large ones."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
