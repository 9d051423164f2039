"""The cases of a sweep, each under a name that changes whenever its result could."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from sgp_dolfinx.case.changes import changed, with_changes
from sgp_dolfinx.case.reader import AnyCase, case_from
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.parameters import KeyedError
from sgp_dolfinx.runs.identity import describe
from sgp_dolfinx.studies.sweep_signature import physics_signature

MAX_CASES = 100_000
Changes = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One combination: its case and the name of its folder, or why it is no valid case."""

    changes: Changes
    case: AnyCase | None
    name: str
    error: str = ""


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, list[Any]]:
    """TOML reads an unquoted dotted key as nested tables."""
    axes: dict[str, list[Any]] = {}
    for key, values in table.items():
        if isinstance(values, Mapping):
            axes |= _flattened(values, f"{prefix}{key}.")
        elif isinstance(values, list | tuple | range | np.ndarray) and len(values):
            axes[prefix + key] = values.tolist() if isinstance(values, np.ndarray) else list(values)
        else:
            raise InputError(f"sweep.{prefix}{key}: should be a list of one value or more")
    return axes


def combinations(values: Any) -> list[Changes]:
    """Every combination of a table of lists; or a list of changes, as it is."""
    if isinstance(values, Sequence) and values and all(isinstance(item, Mapping) for item in values):
        count, points = len(values), (dict(item) for item in values)
    elif isinstance(values, Mapping) and values:
        axes = _flattened(values)
        count, points = (
            prod(map(len, axes.values())),
            (dict(zip(axes, p, strict=True)) for p in product(*axes.values())),
        )
    else:
        raise InputError('sweep: needs keys with lists of values, such as "interface.alpha0" = [0.25, 0.5]')
    if count > MAX_CASES:
        raise InputError(f"sweep: {count:,} cases are more than the limit of {MAX_CASES:,}")
    return list(points)


@cache
def _package_checksum() -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))).hexdigest()


def plan(base: Any, points: list[Changes]) -> list[Job]:
    """`base` is a case or a file's tables. An invalid combination fails alone; if all are, the sweep is refused."""
    jobs, faults, signatures = [], [], dict[Any, str]()
    for changes in points:
        try:
            case = case_from(with_changes(base, changes)) if isinstance(base, dict) else changed(base, changes)
        except KeyedError as error:
            faults.append(error)
            jobs.append(Job(changes, None, "", str(error)))
            continue
        identity = json.dumps([describe(case), physics_signature(case, signatures), _package_checksum()], default=repr)
        jobs.append(Job(changes, case, sha256(identity.encode()).hexdigest()[:16]))
    if len(faults) == len(jobs):
        raise InputError(f"sweep: {faults[0]}")
    return jobs
