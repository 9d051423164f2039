"""A curve's yield stress, where a line through its early plastic part meets Ep_e = 0; and its proof stress."""

import numpy as np
from numpy.typing import NDArray

MIN_POINTS = 3  # inside the window; with fewer, a chord across the knee can decide the line
PROOF_STRAIN = 0.002
PROOF_DOUBT = 0.005  # of the stress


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
