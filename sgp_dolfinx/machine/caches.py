"""Where caches go: below the home folder, or else in a temporary folder, since a compute node's may be read-only."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def _xdg_folder(variable: str, in_home: str) -> Path:
    return Path(os.environ.get(variable) or os.path.expanduser(f"~/{in_home}")).absolute()


def _is_writable(folder: Path) -> bool:
    """By trying, since permissions tell nothing of quotas."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"?")
    except OSError:
        return False
    return True


@cache
def _private_folder(temporary: Path) -> Path:
    """Compiled code is loaded from it, so nobody else may be able to write there."""
    folder = temporary / f"sgp-dolfinx-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_open_to_others = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not is_open_to_others:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="sgp-dolfinx-", dir=temporary))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _stand_in(name: str) -> Path:
    return _private_folder(Path(tempfile.gettempdir())) / name


def usual_form_cache() -> Path:
    return _xdg_folder("XDG_CACHE_HOME", ".cache") / "sgp-dolfinx"


def writable_form_cache() -> Path:
    return usual_form_cache() if _is_writable(usual_form_cache()) else _stand_in("forms")


def prepare_for_dolfinx() -> None:
    """DOLFINx and FFCx look for files of options, and fail if their folder cannot even be searched."""
    try:
        (_xdg_folder("XDG_CONFIG_HOME", ".config") / "dolfinx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(_stand_in("config"))


def prepare_for_matplotlib() -> None:
    """Without folders to write to, it would print warnings and list the fonts anew in every process."""
    folders = _xdg_folder("XDG_CONFIG_HOME", ".config"), _xdg_folder("XDG_CACHE_HOME", ".cache")
    if "MPLCONFIGDIR" not in os.environ and not all(_is_writable(folder / "matplotlib") for folder in folders):
        os.environ["MPLCONFIGDIR"] = str(_stand_in("matplotlib"))
