"""The yield stress of a curve: where a line through its early plastic part meets Ep_e = 0."""

import numpy as np
from numpy.typing import NDArray

MIN_POINTS = 3  # inside the window; with fewer, a chord across the knee can decide the line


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
