"""The straight start of a curve: its slope, and the strain at which it would leave zero stress."""

from dataclasses import dataclass, replace

import numpy as np

from sgp_dolfinx.measurements.noise import noise
from sgp_dolfinx.measurements.values import Array

# The ranges of stress in which a line is tried, as shares of the yield stress. The wide ones are for noisy rows.
_BANDS = [(start, start + 0.3) for start in np.linspace(0.1, 0.5, 9)] + [(0.1, 0.6), (0.1, 0.8), (0.3, 0.8)]
_HIGHEST, _LATEST_START = 0.85, 0.4  # of the yield stress: for any row of a line, and for the curve's first row
_LARGEST_ERROR = 0.05  # of a slope that is reported; it must not be a quarter off by chance
_LEAST_ROWS, _WELL_SAMPLED = 3, 6
_LEAST_SHIFT = 0.02  # of the elastic strain at yield; a cell's own early plastic flow gives less


@dataclass(frozen=True)
class ElasticLine:
    """strain = `offset` + stress/`slope` in the `rows`. The errors are standard ones; the slope's is relative."""

    slope: float
    offset: float
    slope_error: float
    offset_error: float
    rows: slice


def _line(strain: Array, stress: Array, rows: slice, noises: tuple[float, float]) -> ElasticLine | None:
    x, y = stress[rows], strain[rows]
    spread, covariance = np.sum((x - x.mean()) ** 2), np.sum((x - x.mean()) * (y - y.mean()))
    if not (spread > 0 and covariance > 0):
        return None
    slope = spread / covariance
    offset = y.mean() - x.mean() / slope
    scatter = np.sqrt(np.sum((y - offset - x / slope) ** 2) / (len(x) - 2))
    jitter = np.hypot(noises[0], noises[1] / slope)
    scatter = max(scatter, jitter)  # a few rows may be in line by chance
    # What a few rows scatter by beyond the noise is a bend, which already makes their slope low.
    slope_error = slope * (scatter if len(x) >= _WELL_SAMPLED else jitter) / np.sqrt(spread)
    offset_error = scatter * np.sqrt(1 / len(x) + x.mean() ** 2 / spread)
    return ElasticLine(float(slope), float(offset), float(slope_error), float(offset_error), rows)


def _steepest(strain: Array, stress: Array, yield_stress: float) -> ElasticLine | None:
    """A toe below and plastic flow above both flatten the curve. A line that is steep only by chance does not count."""
    reached, noises, lines = np.maximum.accumulate(stress), (noise(strain), noise(stress)), []
    for band in _BANDS:
        first, last, limit = np.searchsorted(reached, yield_stress * np.array([*band, _HIGHEST]))
        last = max(last, first + _LEAST_ROWS)
        if last <= limit and (line := _line(strain, stress, slice(first, last), noises)):
            lines.append(line)
    return max(lines, key=lambda line: line.slope / (1 + 3 * line.slope_error), default=None)


def _is_preloaded(strain: Array, stress: Array, line: ElasticLine) -> bool:
    """Whether the line holds down to zero strain, as when the strain was set to zero under load."""
    near_zero = np.flatnonzero(strain[: line.rows.stop] <= -line.offset / 4)
    if not len(near_zero):
        return False
    row = near_zero[-1]
    return bool(abs(strain[row] - line.offset - stress[row] / line.slope) < -line.offset / 2)


def elastic_line(strain: Array, stress: Array) -> ElasticLine | None:
    """Of rows in first loading; None if too few of them are elastic. An offset within its error is given as zero."""
    yield_stress, line = stress.max(), None
    for _ in range(4):  # the line gives a better yield stress, and that a better line
        better = _steepest(strain, stress, yield_stress)
        if better is None:
            break
        line = better
        mostly_elastic = strain - line.offset <= 1.5 * stress / line.slope
        yield_stress = stress[mostly_elastic].max(initial=stress[line.rows].max())
    if line is None or line.slope_error > _LARGEST_ERROR or stress[0] > _LATEST_START * yield_stress:
        return None
    least = _LEAST_SHIFT * yield_stress / line.slope
    if line.offset < -5 * least and line.rows.stop - line.rows.start < _WELL_SAMPLED:
        return None  # a chord through a few plastic rows
    is_shifted = abs(line.offset) > max(least, 4 * line.offset_error)
    if is_shifted and (line.offset > 0 or _is_preloaded(strain, stress, line)):
        return line
    return replace(line, offset=0.0)
