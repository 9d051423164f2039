"""The cache of compiled forms, which any number of processes on any nodes may fill at once, and be killed doing so.

Each form has a folder. It is compiled in a private folder there, which one rename makes the `build`; the first to get
that far wins. `flock` only spares the others the work, where it reaches them.
"""

import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import jit

from sgp_dolfinx.errors import Interrupted, SGPError
from sgp_dolfinx.machine import caches, signals
from sgp_dolfinx.machine.locks import try_flock

_STANDARD_ERROR = 2
_loaded: dict[str, Any] = {}  # libraries, by name


@contextmanager
def _standard_error_to(log: IO[bytes]) -> Iterator[None]:
    """Also that of child processes, such as the C compiler."""
    sys.stderr.flush()
    original = os.dup(_STANDARD_ERROR)
    try:
        os.dup2(log.fileno(), _STANDARD_ERROR)
        yield
    finally:
        sys.stderr.flush()
        os.dup2(original, _STANDARD_ERROR)
        os.close(original)


def _first_complaint(log: IO[bytes]) -> str:
    log.seek(0)
    errors = [line for line in log.read().decode(errors="replace").splitlines() if "error" in line.lower()]
    return f" ({errors[0][-200:]})" if errors else ""


def _options(build: Path, flags: list[str]) -> dict[str, Any]:
    return {"cache_dir": build, "cffi_extra_compile_args": flags}


def _compile(source: Any, build: Path, flags: list[str]) -> None:
    with tempfile.TemporaryFile(dir=build.parent) as log:
        try:
            with _standard_error_to(log):
                jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, _options(build, flags))
        except OSError:
            raise
        except (Exception, ufl.algorithms.check_arities.ArityMismatch) as error:
            if signals.asked_to_stop():  # the signal has reached the compiler too
                raise Interrupted("stopped by a signal") from None
            raise SGPError(
                f"a form did not compile: {error!s:.300}{_first_complaint(log)}. Virtual work must be linear in the "
                "virtual variables; `sgp doctor` checks the C compiler"
            ) from error


def _is_whole(build: Path) -> bool:
    """FFCx writes this mark last."""
    return any(build.glob("*.cached"))


def _add(source: Any, folder: Path, flags: list[str]) -> None:
    build, private = folder / "build", folder / f"compiling-{uuid.uuid4().hex}"
    if build.exists() and not _is_whole(build):  # an earlier version compiled in place, and was killed
        shutil.rmtree(build, ignore_errors=True)
    try:
        _compile(source, private, flags)
        private.rename(build)
    except OSError:
        if not _is_whole(build):
            raise
    finally:
        shutil.rmtree(private, ignore_errors=True)
    (folder / "done").touch()


def _finished(name: str) -> Path | None:
    """A read-only cache serves what it has."""
    if os.path.exists(caches.usual_form_cache() / name / "done"):
        return caches.usual_form_cache() / name
    folder = caches.writable_form_cache() / name
    return folder if (folder / "done").exists() else None


def add(source: Any, name: str, flags: list[str]) -> None:
    """Compile a form or an expression, unless the cache has it under `name`."""
    caches.prepare_for_dolfinx()
    if not _finished(name):
        folder = caches.writable_form_cache() / name
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock:
            try_flock(lock.fileno(), wait=True)
            if not (folder / "done").exists():
                _add(source, folder, flags)


def load(name: str) -> Any:
    """FFCx's compiled form or expression; None if the cache lacks it."""
    folder = None if name in _loaded else _finished(name)
    for library in folder.glob(f"build/*{EXTENSION_SUFFIXES[0]}") if folder else ():
        specification = spec_from_file_location(library.name.partition(".")[0], library)
        assert specification
        _loaded[name] = module_from_spec(specification).lib
    if name not in _loaded:
        return None
    return next(getattr(_loaded[name], key) for key in dir(_loaded[name]) if key.startswith(("form_", "expression_")))
