"""Estimates of the discretisation error, from finer runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgp_dolfinx.case.changes import changed
from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.case.reader import AnyCase
from sgp_dolfinx.files.results import Result

# If an error at least halves on refinement, it is at most twice the change.
SAFETY = 2.0


def _finer_mesh(case: AnyCase) -> dict[str, Any]:
    if isinstance(case, MeshCase):
        return {"mesh.splits": case.mesh.splits + 1}
    first = case.mesh.first_layer and max(1e-6, case.mesh.first_layer / 3)
    return {
        "mesh.refinement": case.mesh.refinement * (2 if case.cell.shape == "cylinder" else 1.6),
        "mesh.first_layer": first,
    }


def estimate_errors(case: AnyCase, result: Result, solve: Callable[[AnyCase], Result]) -> dict[str, Any]:
    """Absolute errors of σp and of the curve. Mesh and steps are refined apart, so their errors cannot cancel."""
    numerics = case.numerics
    finer_steps = {
        "numerics.steps": 3 * numerics.steps,
        "numerics.step_tolerance": max(1e-6, numerics.step_tolerance / 9),
    }
    finer = [solve(changed(case, changes)) for changes in (_finer_mesh(case), finer_steps)]
    estimate: dict[str, Any] = {}
    for name in ("sigma_p", "hardening_slope"):
        values = [r.summary.get(name) for r in (result, *finer)]
        if None not in values:
            estimate[name] = SAFETY * float(np.abs(np.diff(np.array(values)[[1, 0, 2]])).sum())

    time = result.curve["time"]
    names = ["Sigma_e"] if "Sigma_e" in result.curve else [n for n in result.curve if n not in ("time", "load_factor")]
    estimate["curve"] = {}
    for name in names:
        # The curve is its chords, so compare wherever either run has a point.
        change = 0.0
        for other in finer:
            times = np.union1d(time, other.curve["time"])
            times = times[times <= min(time[-1], other.curve["time"][-1])]
            ours, theirs = (np.interp(times, r.curve["time"], r.curve[name]) for r in (result, other))
            change += np.abs(ours - theirs).max()
        # Both runs may cut a knee alike, by as much as the finer one's tolerance allows.
        unseen = finer_steps["numerics.step_tolerance"] * np.abs(result.curve[name]).max()
        estimate["curve"][name] = float(SAFETY * change + unseen)
    return estimate
