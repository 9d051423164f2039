"""Files that appear whole or not at all, and sets of files that do."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_SCRATCH_PATTERN = ".partial-" + 8 * "[0-9a-f]" + "-*"
_INCOMING = ".sgp-incoming"  # a whole set of files, on their way into the folder around them


def scratch_path(path: Path) -> Path:
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")


def remove_leftovers(folder: Path) -> None:
    """The scratch files of a writer that was killed."""
    for leftover in folder.glob(_SCRATCH_PATTERN):
        if leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` once the block has ended well."""
    scratch = scratch_path(path)
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


@contextmanager
def replacing_together(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace all of `names` in `folder` once the block has ended well.

    One rename decides. Whenever the process dies, `whole_set` gives either all the old files or all the new ones.
    The first name is absent from `folder` while the others change, so its presence vouches for them.
    """
    scratch = scratch_path(folder / "files")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        scratch.rename(folder / _INCOMING)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    finish_replacing(folder, names)


def whole_set(folder: Path) -> Path:
    """Where to read the files of `replacing_together`."""
    return folder / _INCOMING if (folder / _INCOMING).is_dir() else folder


def finish_replacing(folder: Path, names: Sequence[str]) -> None:
    """Complete a `replacing_together` that has been decided, if there is one. It can be cut short and begun again."""
    incoming = whole_set(folder)
    if incoming == folder:
        return
    (folder / names[0]).unlink(missing_ok=True)
    for name in reversed(names):
        if (incoming / name).exists():
            duplicate(incoming / name, folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
    shutil.rmtree(incoming.rename(scratch_path(incoming)), ignore_errors=True)


def duplicate(source: Path, target: Path) -> None:
    with replacing(target) as scratch:
        try:
            scratch.hardlink_to(source)
        except OSError:  # not every file system has links
            shutil.copyfile(source, scratch)
