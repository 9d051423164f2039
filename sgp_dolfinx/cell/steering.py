"""Steps that put enough points into the window of Ep_e through which the yield stress is fitted."""

from collections.abc import Callable

from sgp_dolfinx.cell.yield_fit import PROOF_STRAIN
from sgp_dolfinx.runs.report import Report, Row
from sgp_dolfinx.solver.stepping import Guide

WINDOW_STEPS, LEAST_WINDOW_STEPS = 1.2, 5  # across the window: for each of `numerics.steps`, and in all
WINDOW_STRICTNESS = 20.0  # extrapolation to Ep_e = 0 magnifies errors in and near the window


class WindowGuide(Guide):
    """`trial` gives the row of the trial step.

    An open-ended run has no final strain to divide into steps, so it gives the `expected_time` of its end instead.
    """

    def __init__(
        self, report: Report, window: tuple[float, float], trial: Callable[[], Row], expected_time: float | None
    ) -> None:
        self._report, (self._low, self._high), self._trial, self._expected_time = report, window, trial, expected_time
        self._window_step = (self._high - self._low) / max(LEAST_WINDOW_STEPS, WINDOW_STEPS * report.numerics.steps)

    def _fitting(self) -> bool:
        """Whether the window still lies ahead, on the first leg."""
        report = self._report
        return bool(report.rows) and report.stepper.time < report.corners[1] and report.rows[-1]["Ep_e"] < self._high

    def largest_step(self, time: float, default: float) -> float:
        rows, numerics = self._report.rows, self._report.numerics
        if self._expected_time is not None:
            default = max(self._expected_time, time) / numerics.steps
        if not (numerics.adaptive and self._fitting() and len(rows) > 1):
            return default
        before, last = rows[-2:]
        # Go to the window's start, or one window step on, at the present rate of plastic strain.
        distance = max(self._low - last["Ep_e"], self._window_step)
        rate = (last["Ep_e"] - before["Ep_e"]) / (last["time"] - before["time"])
        return min(default, distance / rate) if rate > 0 else default

    def strictness(self) -> float:
        """A sharp knee well before the window does no harm."""
        return WINDOW_STRICTNESS if self._fitting() and self._report.rows[-1]["Ep_e"] > self._low / 4 else 1.0

    def fraction_to_keep(self) -> float:
        """A step that passes its `limit` of Ep_e is aimed again, at a `target` safely short of that."""
        if not self._fitting():
            return 1.0
        last, trial = self._report.rows[-1], self._trial()
        # From before the knee, a step must end where the window starts; later ones may reach into it.
        if last["Ep_e"] < 0.8 * PROOF_STRAIN and self._low > 1.5 * PROOF_STRAIN:  # the proof stress needs a point too
            target, limit = PROOF_STRAIN, 1.5 * PROOF_STRAIN
        elif last["Ep_e"] < self._low / 2:
            target, limit = 0.85 * self._low, self._low
        else:
            target, limit = (max(self._low, last["Ep_e"]) + share * self._window_step for share in (0.8, 1.2))
        if trial["Ep_e"] <= limit:
            return 1.0
        gained = max(trial["E_e"] - last["E_e"], trial["Ep_e"] - last["Ep_e"])
        return float(max(0.01, 1 - (trial["Ep_e"] - target) / gained))
