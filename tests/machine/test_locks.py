"""One writer at a time, on file systems whose `flock` is missing or is not seen by other nodes."""

import errno
import fcntl
import os
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from support import case

import sgp_dolfinx as sgp
from sgp_dolfinx.machine import locks


@pytest.fixture(params=["missing", "local to a node"], autouse=True)
def weak_flock(request, monkeypatch):
    def flock(*_):
        if request.param == "missing":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "TOUCH_SECONDS", 0.02)


def test_a_run_on_another_node_is_refused(tmp_path, monkeypatch):
    def intrude(_):
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        with pytest.raises(sgp.InputError, match="another run is writing"):
            sgp.run(case(), tmp_path, overwrite=True)

    assert sgp.run(case("weak"), tmp_path, on_step=intrude).sigma_p == sgp.load_result(tmp_path).sigma_p
    assert not list(tmp_path.glob(".*"))


def test_of_several_that_start_at_once_one_gets_the_folder(tmp_path):
    start, all_locks = threading.Barrier(6), [locks.FolderLock(tmp_path) for _ in range(6)]

    def gets_it(lock):
        start.wait()
        with suppress(sgp.InputError):
            lock.acquire()
            return True
        return False

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(gets_it, all_locks)) == 1
    for lock in all_locks:
        lock.release()


@pytest.mark.parametrize("owner", ["ended here", "long silent", "silent while watched"])
def test_a_dead_writers_claim_is_taken_over(owner, tmp_path, monkeypatch):
    claim = tmp_path / ".sgp-lock-dead"
    with subprocess.Popen(["true"]) as ended:
        claim.write_text(f"{socket.gethostname() if owner == 'ended here' else 'another-node'} {ended.pid}")
    if owner == "long silent":
        os.utime(claim, (0, 0))
    if owner == "silent while watched":
        monkeypatch.setattr(locks, "WATCH_SECONDS", 0.05)
    else:
        monkeypatch.setattr(locks.time, "sleep", lambda _: pytest.fail("there is no need to wait"))
    lock = locks.FolderLock(tmp_path)
    lock.acquire()
    lock.confirm()
    lock.release()
    assert not os.listdir(tmp_path)


def test_a_writer_that_was_taken_for_dead_writes_nothing_more(tmp_path, monkeypatch):
    def take_over(_):
        other = locks.FolderLock(tmp_path)
        other.acquire()
        other.confirm()
        other.release()

    monkeypatch.setattr(locks, "WATCH_SECONDS", 0)
    with pytest.raises(sgp.SGPError, match="another run has taken over"):
        sgp.run(case("weak"), tmp_path, on_step=take_over)
    assert not os.listdir(tmp_path)


def test_a_read_only_folder_gives_its_result_and_refuses_a_run_before_it_starts(tmp_path, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    first = sgp.run(case("weak"), tmp_path)
    monkeypatch.setattr(Path, "write_text", read_only)
    assert sgp.run(case("weak"), tmp_path, resume=True).sigma_p == first.sigma_p
    with pytest.raises(OSError, match="Read-only"):
        sgp.run(case(), tmp_path, overwrite=True, on_step=lambda _: pytest.fail("it has started"))
