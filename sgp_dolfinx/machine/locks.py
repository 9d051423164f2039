"""One writer at a time in a folder, also where `flock` is missing or is not seen by other nodes.

Besides taking `flock`, a writer keeps a claim in the folder: a file that names its host and process, and that it
touches every second. A claim is dead if that process is gone, or if nobody touches it. But a writer cannot touch its
claim during a long call into a library, and may then be taken for dead. So it must `confirm` before each write.
"""

import fcntl
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from sgp_dolfinx.errors import InputError, SGPError

_CLAIM = ".sgp-lock-"
TOUCH_SECONDS = 1.0
WATCH_SECONDS = 20.0  # how long another's claim is watched for a touch
ABANDONED_SECONDS = 600.0  # one as old as this is not watched; it is far more than the nodes' clocks differ by


def try_flock(descriptor: int, wait: bool = False) -> bool:
    """Take `flock`, if the file system has it. Raises BlockingIOError if another holds it, unless we `wait`."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _last_touch(claim: Path) -> float:
    with claim.open("rb") as file:  # opening makes NFS ask its server
        return os.fstat(file.fileno()).st_mtime


def _process_is_gone(claim: Path) -> bool:
    """Only a process on this host can be known to be."""
    host, _, process = claim.read_text(errors="replace").partition(" ")
    if host != socket.gethostname() or not process.isdecimal():
        return False
    try:
        os.kill(int(process), 0)  # sends nothing
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _is_alive(claim: Path) -> bool:
    with suppress(FileNotFoundError):  # its writer has ended meanwhile
        touched, deadline = _last_touch(claim), time.monotonic() + WATCH_SECONDS
        if time.time() - touched > ABANDONED_SECONDS:
            return False
        while time.monotonic() < deadline and not _process_is_gone(claim):
            if _last_touch(claim) != touched:
                return True
            time.sleep(TOUCH_SECONDS / 10)
    return False


class FolderLock:
    """Call `release` even if `acquire` has failed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Absolute, since compiling a form changes the working directory for a while.
        self._claim = folder.absolute() / f"{_CLAIM}{uuid.uuid4().hex}"
        self._dead_claims: set[Path] = set()
        self._descriptor: int | None = None
        self._unwritable: OSError | None = None
        self._released = threading.Event()

    def acquire(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._folder, os.O_RDONLY)
            try_flock(self._descriptor)
            while not self._claimed_alone():
                self._claim.unlink()
                time.sleep(random.SystemRandom().uniform(0, TOUCH_SECONDS))  # so that one of us comes first
        except BlockingIOError:
            raise InputError(f"{self._folder}: another run is writing to this folder") from None
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be the output folder ({error.strerror})") from None
        threading.Thread(target=self._keep_touching, daemon=True).start()

    def _new_claims(self) -> set[Path]:
        return set(self._claim.parent.glob(f"{_CLAIM}*")) - self._dead_claims - {self._claim}

    def _claimed_alone(self) -> bool:
        """False if another run has made its claim at the same moment."""
        for claim in self._new_claims():
            if _is_alive(claim):
                raise BlockingIOError
            self._dead_claims.add(claim)
        try:
            self._claim.write_text(f"{socket.gethostname()} {os.getpid()}")
        except OSError as error:
            self._unwritable = OSError(error.errno, error.strerror, str(self._folder))
            return True  # a finished result can still be read
        return not self._new_claims()

    def _keep_touching(self) -> None:
        while not self._released.wait(TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(self._claim)

    def confirm(self) -> None:
        """Raise unless we may write. Any writer that we took for dead may no longer."""
        if self._unwritable:
            raise self._unwritable
        try:
            _last_touch(self._claim)
        except FileNotFoundError:
            raise SGPError(f"{self._folder}: another run has taken over this folder, or it was deleted") from None
        while self._dead_claims:
            self._dead_claims.pop().unlink(missing_ok=True)

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            self._claim.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None
