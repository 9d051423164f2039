"""What an output folder already holds, and so where and how a run may start."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files import series
from sgp_dolfinx.files.atomic import remove_leftovers, whole_set
from sgp_dolfinx.files.results import FILES, FINAL_FILES, read_json
from sgp_dolfinx.runs import checkpoint
from sgp_dolfinx.runs.identity import CHECKSUMS, first_difference

REPLACEMENT = "sgp-replacement"  # the folder, inside the output folder, of a run that is to replace what that holds
CHECKPOINT = "checkpoint"
_STEP_PATTERN = "step-[0-9]*-" + 8 * "[0-9a-f]"
# What a file of ours has near its start, in every version.
_MARKS = {
    "curve.csv": b"load_factor",
    "gradient_profile.csv": b"step,E_e,r,gradient\n",
    "fields.vtu": b'header_type="UInt64"><UnstructuredGrid>',
    "curve.png": b"Matplotlib",
}
_START_BYTES = 2**20  # a curve's header names every boundary

Start = Literal["afresh", "from the checkpoint", "finished"]


def _has_checkpoint(folder: Path) -> bool:
    return (folder / CHECKPOINT / "state.json").exists() and any((folder / CHECKPOINT).glob(_STEP_PATTERN))


def remove_checkpoint(folder: Path) -> None:
    """Only what a run puts there. The steps' folders go last, since they show that the rest is ours."""
    path = folder / CHECKPOINT
    if not (steps := list(path.glob(_STEP_PATTERN))):
        return
    for name in ("state.json", "mesh.npz"):
        (path / name).unlink(missing_ok=True)
    remove_leftovers(path)
    for step in steps:
        shutil.rmtree(step)
    with suppress(OSError):
        path.rmdir()


def _summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that a run has written."""
    with suppress(InputError):
        summary = read_json(whole_set(folder) / "summary.json")
        if {"status", "case", "versions"} <= summary.keys():
            return summary
    return {}


def _has_our_mark(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _MARKS[path.name] in file.read(_START_BYTES)
    return False


def _foreign_results(folder: Path, status: str | None) -> list[Path]:
    """Files under a result's names that no run is known to have written."""

    def is_ours(path: Path) -> bool:
        if path.name == "summary.json":
            return status is not None
        if path.name in FINAL_FILES:
            return status in ("complete", "failed") and _has_our_mark(path)
        return (status is not None or _has_checkpoint(folder)) and _has_our_mark(path)

    paths = [whole_set(folder) / name for name in FILES]
    return [path for path in paths if os.path.lexists(path) and not is_ours(path)]


def _foreign_in_checkpoint(folder: Path) -> list[Path]:
    """What saving a checkpoint would replace or remove, though it is no part of one."""
    path = folder / CHECKPOINT
    if os.path.lexists(path) and not path.is_dir():
        return [path]
    steps = set(path.glob(_STEP_PATTERN))
    files = [] if steps else [path / name for name in ("state.json", "mesh.npz") if (path / name).exists()]
    return files + sorted(set(path.glob("step-*")) - steps)


def _change_since_checkpoint(folder: Path, inputs: dict[str, Any]) -> str | None:
    return first_difference(read_json(folder / CHECKPOINT / "state.json", checkpoint.FORMAT_VERSION)["case"], inputs)


def _resumed_replacement(folder: Path, inputs: dict[str, Any]) -> Start | None:
    """How to go on with the run in `folder`; None if that is not this run."""
    summary = _summary(folder)
    if not summary or first_difference(summary["case"], inputs):
        return None
    if summary["status"] == "complete":
        return "finished"
    return "from the checkpoint" if _has_checkpoint(folder) else "afresh"


def _refuse_to_replace(foreign: list[Path]) -> None:
    if foreign:
        raise InputError(
            f"{foreign[0]} is in the way: a run writes to that name, but no run is known to have written this. "
            "Move it, choose another output folder, or use --overwrite (overwrite=True) to replace it"
        )


def _start_in_place(out: Path, summary: dict[str, Any], inputs: dict[str, Any], resume: bool) -> Start:
    """Without leave to overwrite."""
    if summary.get("status") == "complete":
        advice = "use --overwrite (overwrite=True) to replace it"
        if not resume:
            raise InputError(f"{out} holds a finished result; {advice}")
        if change := first_difference(summary["case"], inputs):
            raise InputError(f"{out} holds the result of another case: {change}; {advice}")
        return "finished"
    _refuse_to_replace(_foreign_in_checkpoint(out))
    if not _has_checkpoint(out):
        return "afresh"
    if summary.get("status") == "failed":  # it gives way to any new attempt
        return "from the checkpoint" if resume and not _change_since_checkpoint(out, inputs) else "afresh"
    if not resume:
        raise InputError(f"{out} holds an unfinished run; use --resume (resume=True) or --overwrite")
    return "from the checkpoint"


def _foreign_in_series(out: Path) -> list[Path]:
    index, steps = out / series.INDEX, out / series.STEPS
    if os.path.lexists(steps) and not steps.is_dir():
        raise InputError(f"{steps} is a file, but a run writes a folder of that name; move it")
    return [index] if os.path.lexists(index) and not series.has_series(out) else []


def where_and_how(
    out: Path, inputs: dict[str, Any], overwrite: bool, resume: bool, wants_series: bool
) -> tuple[Path, Start]:
    """The folder that the run writes to, and how it starts. Raises rather than lose or misuse earlier work."""
    summary, replacement = _summary(out), out / REPLACEMENT
    foreign = _foreign_results(out, summary.get("status")) + (_foreign_in_series(out) if wants_series else [])
    if folders := [path for path in foreign if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder, but a run writes a file of that name; move it")
    if overwrite:
        must_stay = summary.get("status") == "complete" or foreign or _foreign_in_checkpoint(out)
        return replacement if must_stay or replacement.exists() else out, "afresh"
    if resume and (start := _resumed_replacement(replacement, inputs)):
        return replacement, start
    _refuse_to_replace(foreign)
    if not summary and _summary(replacement):
        raise InputError(
            f"{replacement} holds an earlier run; use --resume (resume=True) with its case, or --overwrite"
        )
    start = _start_in_place(out, summary, inputs, resume)
    if start == "finished" and wants_series and not series.has_series(out):
        raise InputError(f"{out} holds a finished result with no saved steps; use --overwrite to solve it again")
    if start != "afresh" and CHECKSUMS in inputs and CHECKSUMS not in summary.get("case", inputs):
        print(
            f"warning: the run in {out} was stored without checksums of its mesh and code, so a change in an included "
            "file, a captured value or a helper would go unnoticed; if in doubt, use --overwrite",
            file=sys.stderr,
        )
    return out, start
