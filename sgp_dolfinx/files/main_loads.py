"""The columns of a curve that tell most about a run on a user's mesh. Stored results do not name them."""

from dataclasses import dataclass

import numpy as np

from sgp_dolfinx.files.results import Result

_CONJUGATE = "_conjugate_force"
_MINOR = 0.01  # share of the largest work, below which a load is not a main one
_SAME = 1e-3


@dataclass(frozen=True)
class Load:
    """Two columns of the curve, and the peak of their product."""

    motion: str
    force: str
    work: float


def _along_axes(result: Result, boundary: str) -> list[Load]:
    """The boundary's mean displacement, or its periodic jump, beside its resultant force."""
    curve = result.curve
    pairs = [(f"{boundary}_{kind}_{a}", f"{boundary}_force_{a}") for kind in ("displacement", "jump") for a in "xyrz"]
    return [Load(u, f, float(np.abs(curve[u] * curve[f]).max())) for u, f in pairs if u in curve and f in curve]


def _peak_factors(result: Result) -> list[float]:
    """Of the run's load factor, and of each load that has a path of its own."""
    paths = [condition.get("path") for condition in result.summary.get("case", {}).get("conditions", [])]
    own = [np.array(path) for path in paths if path and isinstance(path, list)]
    return [float(np.abs(path).max()) for path in (result.curve["load_factor"], *own)]


def _does_all_the_work(result: Result, load: Load, conjugate: str) -> bool:
    """Whether the boundary is moved as a whole along this axis, and not turned or stretched."""
    motion, force, work = (np.abs(result.curve[name]) for name in (load.motion, load.force, conjugate))
    return any(
        np.allclose(force * motion.max(), work * factor, rtol=0, atol=_SAME * work.max() * factor)
        for factor in _peak_factors(result)
    )


def _of_boundary(result: Result, boundary: str) -> list[Load]:
    loads, conjugate = _along_axes(result, boundary), boundary + _CONJUGATE
    if not np.any(result.curve[conjugate]) or any(_does_all_the_work(result, load, conjugate) for load in loads):
        return loads
    return [Load("load_factor", conjugate, float(np.abs(result.curve[conjugate] * result.curve["load_factor"]).max()))]


def main_loads(result: Result) -> list[Load]:
    """The loads that do work, the largest first. A support that stands still does none."""
    boundaries = [name.removesuffix(_CONJUGATE) for name in result.curve if name.endswith(_CONJUGATE)]
    loads = sorted((load for name in boundaries for load in _of_boundary(result, name)), key=lambda load: -load.work)
    return [load for load in loads if load.work > _MINOR * loads[0].work]
