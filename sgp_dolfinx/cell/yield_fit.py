"""A curve's yield stress, where a line through its early plastic part meets Ep_e = 0; and its proof stress.

The steps are steered so that enough points fall into the window of Ep_e through which that line is fitted.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.discretisation.state import BodyState
from sgp_dolfinx.runs.report import Report, Row
from sgp_dolfinx.stepping.step_size import Guide

MIN_POINTS = 3  # inside the window; with fewer, a chord across the knee can decide the line
PROOF_STRAIN = 0.002
PROOF_DOUBT = 0.005  # of the stress

WINDOW_STEPS, LEAST_WINDOW_STEPS = 1.2, 5  # across the window: for each of `numerics.steps`, and in all
WINDOW_STRICTNESS = 20.0  # extrapolation to Ep_e = 0 magnifies errors in and near the window


def fit_yield(
    plastic_strain: NDArray[np.float64], stress: NDArray[np.float64], window: tuple[float, float]
) -> tuple[float, float] | str:
    """The intercept and slope of the line, resampled evenly over the window; or the reason that there is none."""
    low, high = window
    reached = np.flatnonzero(plastic_strain >= high * (1 - 1e-9))
    if not len(reached):
        return f"the curve ends at Ep_e = {plastic_strain.max():.3g}, short of the fit window's end at {high:.3g}"
    start = np.flatnonzero(plastic_strain[: reached[0]] <= low)[-1]
    x, y = plastic_strain[start : reached[0] + 1], stress[start : reached[0] + 1]
    if len(x) - 2 < MIN_POINTS or (x[0] < low / 2 and x[1] > low + (high - low) / 20):
        return "the steps are too large for the fit window; use more, or adaptive ones"
    if np.any(np.diff(x) <= 0):
        return "Ep_e does not rise steadily through the fit window"
    samples = np.linspace(low, high, 301)
    slope, intercept = np.polyfit(samples, np.interp(samples, x, y), 1)
    return float(intercept), float(slope)


def proof_stress(plastic_strain: NDArray[np.float64], stress: NDArray[np.float64]) -> float | None:
    """Σe at Ep_e = 0.2 %. None if the curve ends sooner, or if its steps there leave the value in doubt."""
    reached = np.flatnonzero(plastic_strain >= PROOF_STRAIN)
    if not len(reached):
        return None
    end = reached[0]

    def on_chord(last: int) -> float:
        (x0, x1), (y0, y1) = plastic_strain[last - 1 : last + 1], stress[last - 1 : last + 1]
        return float(y0 + (y1 - y0) * (PROOF_STRAIN - x0) / (x1 - x0)) if x1 > x0 else np.inf

    # A curve that bends one way lies between its chord and the chords on either side, or at least the chord's end.
    neighbours = [on_chord(last) for last in (end - 1, end + 1) if 0 < last < len(stress)]
    doubt = min(abs(bound - on_chord(end)) for bound in (stress[end], *neighbours))
    return on_chord(end) if doubt <= PROOF_DOUBT * on_chord(end) else None


class WindowGuide(Guide):
    """`row_of` gives the macroscopic strains and stresses of a state.

    An open-ended run has no final strain to divide into steps, so it gives the `expected_time` of its end instead.
    """

    def __init__(
        self,
        report: Report,
        window: tuple[float, float],
        row_of: Callable[[BodyState], Row],
        expected_time: float | None,
        strengthening: float,
    ) -> None:
        self.strengthening = strengthening
        self._report, (self._low, self._high), self._row_of, self._expected_time = report, window, row_of, expected_time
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

    def fraction_to_keep(self, trial: BodyState, bend: float) -> float:
        """A step that passes its `limit` of Ep_e is aimed again, at a `target` safely short of that."""
        if not self._fitting():
            return 1.0
        last, end = self._report.rows[-1], self._row_of(trial)
        # From before the knee, a step must end where the window starts; later ones may reach into it.
        if last["Ep_e"] < 0.8 * PROOF_STRAIN and self._low > 1.5 * PROOF_STRAIN:  # the proof stress needs a point too
            target, limit = PROOF_STRAIN, 1.5 * PROOF_STRAIN
        elif last["Ep_e"] < self._low / 2:
            target, limit = 0.85 * self._low, self._low
        else:
            target, limit = (max(self._low, last["Ep_e"]) + share * self._window_step for share in (0.8, 1.2))
        if end["Ep_e"] <= limit:
            return 1.0
        flowed = end["Ep_e"] - last["Ep_e"]  # all of it beyond the bend, and no faster than the cell is strained
        gained = np.clip(end["E_e"] - last["E_e"], flowed, flowed / (1.01 - bend))
        return float(max(0.01, 1 - (end["Ep_e"] - target) / gained))
