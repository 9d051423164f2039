"""A run with the checks of accuracy that were asked for. Whatever happens to those, its result is kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

from sgp_dolfinx import parallel
from sgp_dolfinx.accuracy.family import Family, FinerRunError, Run, finer_steps
from sgp_dolfinx.accuracy.tolerance import MAX_UNKNOWNS, LimitError, Refinement
from sgp_dolfinx.accuracy.verification import estimate_errors
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.run_warnings import RunWarning, in_summary, warnings_of
from sgp_dolfinx.files.series import has_series
from sgp_dolfinx.machine import libraries, signals
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.refinement import split
from sgp_dolfinx.runs.options import RunOptions
from sgp_dolfinx.storage.folder import RunFolder, run_folder

MIN_TOLERANCE = 1e-5  # the flow laws' own rounding and Newton's tolerance are not far below


@dataclass(frozen=True)
class Accuracy:
    """What the user asks for; the names are those of `run`."""

    verify: bool = False
    tolerance: float | None = None
    max_unknowns: int | None = None

    def __post_init__(self) -> None:
        tolerance, limit = self.tolerance, self.max_unknowns
        if tolerance is not None and not (isinstance(tolerance, int | float) and MIN_TOLERANCE <= tolerance < 1):
            raise InputError(
                f"tolerance is a relative error from {MIN_TOLERANCE:g} to below 1, such as 0.002; not {tolerance!r}"
            )
        if limit is not None and tolerance is None:
            raise InputError("max_unknowns limits the refinement for a tolerance; give that too")
        if limit is not None and not (isinstance(limit, int | float) and limit >= 1):
            raise InputError(f"max_unknowns must be a positive number, not {limit!r}")


def _estimate(result: Result) -> dict[str, Any]:
    return dict(result.summary.get("error_estimate", {}))


def _annotated(result: Result, warning: RunWarning | None = None, **entries: Any) -> Result:
    warnings = in_summary([*warnings_of(result.summary), *([warning] if warning else [])])
    return replace(result, summary=result.summary | entries | warnings)


def _without_warnings(result: Result, code: str) -> Result:
    warnings = in_summary(warning for warning in warnings_of(result.summary) if warning.code != code)
    return replace(result, summary=result.summary | warnings)


def _refined_result(refinement: Refinement, tolerance: float, stopped_by: Exception | None) -> Result:
    result, relative = refinement.best.result, refinement.estimate
    estimate: dict[str, Any] = {"relative": relative if isfinite(relative) else None}
    if refinement.best.main.name.startswith("σp") and isfinite(relative):
        estimate["sigma_p"] = relative * float(refinement.best.main.scales[0])
    warning = None
    if stopped_by:
        reached = f"an estimated error of {relative:.2g}" if isfinite(relative) else "no estimate of the error yet"
        warning = RunWarning(
            "tolerance_not_met",
            f"the tolerance of {tolerance:g} is not met: {stopped_by}. This is the result with "
            f"{result.summary['unknowns']:,} unknowns, and {reached} in {refinement.best.main.name}",
        )
    else:
        result = _without_warnings(result, "mesh_in_doubt")
        if result.summary["step_error"] < 10 * tolerance:  # or else finer fixed steps may have missed the same peak
            result = _without_warnings(result, "long_steps")
    if isinstance(stopped_by, FinerRunError):
        estimate["failure"] = str(stopped_by)
    return _annotated(result, warning, tolerance=tolerance, tolerance_met=not stopped_by, error_estimate=estimate)


def _refine(refinement: Refinement, tolerance: float, keep: Callable[[Result], None]) -> Result:
    unfinished = LimitError("the refinement is unfinished")
    try:
        keep(_refined_result(refinement, tolerance, unfinished))
        for _ in refinement.improvements():
            keep(_refined_result(refinement, tolerance, unfinished))
    except (LimitError, FinerRunError) as error:
        return _refined_result(refinement, tolerance, error)
    return _refined_result(refinement, tolerance, None)


def _verify(
    family: Family, run: Run | Result, result: Result, finer_mesh: Callable[[], Mesh], options: RunOptions
) -> Result:
    """Mesh and steps are refined apart, so that their errors cannot cancel."""
    numerics = run.numerics if isinstance(run, Run) else family.numerics
    own_mesh = (lambda: run.mesh) if isinstance(run, Run) else lambda: family.mesh(0)
    options, estimate = replace(options, on_step=None), _estimate(result)
    if estimate.pop("failure", None):
        result = _without_warnings(result, "not_verified")
    try:
        finer = [
            family.solve_finer("on a finer mesh", options, finer_mesh, numerics).result,
            family.solve_finer("with finer steps", options, own_mesh, finer_steps(numerics)).result,
        ]
    except FinerRunError as error:
        warning = RunWarning("not_verified", f"this result is not verified, and may be far off: {error}")
        return _annotated(result, warning, error_estimate=estimate | {"failure": str(error)})
    estimate |= estimate_errors(result, finer, finer_steps(numerics).step_tolerance)
    return _annotated(result, error_estimate=estimate)


def _is_enough(stored: Result, accuracy: Accuracy) -> bool:
    """Whether a finished result is all that was asked for."""
    reached = _estimate(stored).get("relative")
    accurate = accuracy.tolerance is None or (reached is not None and reached <= accuracy.tolerance)
    return accurate and (not accuracy.verify or "curve" in _estimate(stored))


def _solve(family: Family, options: RunOptions, accuracy: Accuracy, folder: RunFolder | None) -> Result:
    run = family.solve(options, folder)
    result = run if isinstance(run, Result) else run.result
    if _is_enough(result, accuracy):
        return result
    # A stored result that was refined has lost its mesh, so that work is done again; it stays until it is matched.
    tolerance = accuracy.tolerance or result.summary.get("tolerance")
    to_beat = _estimate(result).get("relative")

    def keep(latest: Result) -> None:
        nonlocal result
        reached = _estimate(latest).get("relative")
        if to_beat is None or (reached is not None and reached <= 1.001 * to_beat):
            result = latest
            if folder:
                folder.write(result)

    def finer_mesh() -> Mesh:
        if isinstance(run, Run) and tolerance and family.refines_locally:
            return split(run.mesh)
        return family.mesh(level + 1)

    level = 0
    if tolerance:
        if not isinstance(run, Run):
            run = family.solve_finer("on the first mesh", options, lambda: family.mesh(0), family.numerics)
        refinement = Refinement(family, run, options, tolerance, accuracy.max_unknowns or MAX_UNKNOWNS)
        keep(_refine(refinement, tolerance, keep))
        run, level = refinement.best, refinement.level
    if accuracy.verify and not (tolerance and "failure" in _estimate(result)):
        keep(_verify(family, run, result, finer_mesh, options))
    return result


def solve(family: Family, options: RunOptions, accuracy: Accuracy) -> Result:
    libraries.check_dolfinx()
    parallel.warn_once_of_lone_copies()
    if options.save_every and accuracy.tolerance:
        raise InputError(
            "save_every cannot go with a tolerance, since it would save the steps of the first, coarse run"
        )
    if options.out is None:
        if options.resume:
            raise InputError("resume needs the output folder of the run")
        return _solve(family, options, accuracy, None)
    may_keep_series = accuracy.tolerance and options.resume and not options.overwrite
    if may_keep_series and parallel.on_root(options.comm, partial(has_series, Path(options.out))):
        raise InputError(
            f"{options.out} holds saved steps, which a finer result would not match; "
            "give the tolerance with another folder, or with --overwrite"
        )
    with signals.handled(), run_folder(Path(options.out), family.inputs, options) as folder:
        result = _solve(family, options, accuracy, folder)
        folder.hand_over(result)
        parallel.stop_if_asked(options.comm)  # a signal in the last step must still end a script's loop over runs
    return result
