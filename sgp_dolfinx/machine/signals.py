"""Ctrl-C and SIGTERM as a request to stop, which is met where all ranks can stop together and nothing is lost.

While signals are `handled`, the first one is only noted. It raises `Interrupted` in a block that may stop `at_once`,
or at the next `parallel.stop_if_asked`; but never in a `postponed` block. A second one stops the process anywhere.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sgp_dolfinx.errors import Interrupted

_STOPPING = (signal.SIGINT, signal.SIGTERM)
# MPI and PETSc put handlers of their own on these as they load, even on one that `nohup` has set to be ignored.
_TAKEN_BY_LIBRARIES = (*_STOPPING, signal.SIGHUP, signal.SIGQUIT)
ECHO_SECONDS = 1.0  # `timeout` and launchers may deliver one signal twice: to the process, and to its group


@dataclass
class _State:
    handled: bool = False
    at_once: bool = False
    postponed: bool = False
    asked_at: float | None = None


_state = _State()


def _in_main_thread() -> bool:
    """No other may set a handler."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def kept_from_libraries() -> Iterator[None]:
    """Hold signals back while libraries load; then give them to the handlers that Python knows of."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _TAKEN_BY_LIBRARIES)
    try:
        yield
    finally:
        for number in _TAKEN_BY_LIBRARIES:
            if _in_main_thread() and (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def asked_to_stop() -> bool:
    """Whether this rank has had a signal."""
    return _state.asked_at is not None


def _stop_if_allowed() -> None:
    if asked_to_stop() and _state.at_once and not _state.postponed:
        raise Interrupted("stopped by a signal")


def _note(*_: Any) -> None:
    if _state.asked_at is None:
        _state.asked_at = time.monotonic()
        _stop_if_allowed()
    elif time.monotonic() > _state.asked_at + ECHO_SECONDS:
        raise KeyboardInterrupt("stopped at once by a second signal")


@contextmanager
def handled() -> Iterator[None]:
    """Take over Ctrl-C and SIGTERM for this block, unless an enclosing one has."""
    if _state.handled or not _in_main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in _STOPPING}
    _state.handled = True
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _state.handled, _state.asked_at = False, None


@contextmanager
def at_once() -> Iterator[None]:
    """For work that may end anywhere, since no other rank waits for a message from it."""
    before, _state.at_once = _state.at_once, True
    try:
        _stop_if_allowed()
        yield
    finally:
        _state.at_once = before


@contextmanager
def postponed() -> Iterator[None]:
    """For work that has to end first: a solve inside PETSc, or saving what has been computed."""
    before, _state.postponed = _state.postponed, True
    try:
        yield
    finally:
        _state.postponed = before
