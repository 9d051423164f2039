"""The straight start of a curve: its slope, and the strain at which it would leave zero stress."""

from dataclasses import dataclass

import numpy as np

from sgp_dolfinx.measurements.noise import noise
from sgp_dolfinx.measurements.values import Array

# The ranges of stress in which a line is tried, as shares of the yield stress.
_BAND_STARTS, _BAND_WIDTH, _HIGHEST = np.linspace(0.1, 0.5, 9), 0.3, 0.85
_LEAST_ROWS, _WELL_SAMPLED = 3, 6
_LEAST_SHIFT = 0.02  # of the elastic strain at yield; a cell's own early plastic flow gives less


@dataclass(frozen=True)
class ElasticLine:
    """strain = `offset` + stress/`slope` in the `rows`, with the standard `error` of the offset."""

    slope: float
    offset: float
    error: float
    rows: slice


def _line(strain: Array, stress: Array, rows: slice, noises: tuple[float, float]) -> ElasticLine | None:
    x, y = stress[rows], strain[rows]
    spread, covariance = np.sum((x - x.mean()) ** 2), np.sum((x - x.mean()) * (y - y.mean()))
    if not (spread > 0 and covariance > 0):
        return None
    slope = spread / covariance
    offset = y.mean() - x.mean() / slope
    scatter = np.sqrt(np.sum((y - offset - x / slope) ** 2) / (len(x) - 2))
    scatter = max(scatter, np.hypot(noises[0], noises[1] / slope))  # a few rows may be in line by chance
    return ElasticLine(float(slope), float(offset), float(scatter * np.sqrt(1 / len(x) + x.mean() ** 2 / spread)), rows)


def _steepest(strain: Array, stress: Array, yield_stress: float) -> ElasticLine | None:
    """A toe below and plastic flow above both flatten the curve."""
    reached, noises, lines = np.maximum.accumulate(stress), (noise(strain), noise(stress)), []
    for start in _BAND_STARTS:
        first, last, limit = np.searchsorted(reached, yield_stress * np.array([start, start + _BAND_WIDTH, _HIGHEST]))
        last = max(last, first + _LEAST_ROWS)
        if last <= limit and (line := _line(strain, stress, slice(first, last), noises)):
            lines.append(line)
    return max(lines, key=lambda line: line.slope, default=None)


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
    if line is None or stress[0] > (_BAND_STARTS[0] + _BAND_WIDTH) * yield_stress:
        return None
    least = _LEAST_SHIFT * yield_stress / line.slope
    if line.offset < -5 * least and line.rows.stop - line.rows.start < _WELL_SAMPLED:
        return None  # a chord through a few plastic rows
    is_shifted = abs(line.offset) > max(least, 4 * line.error)
    if is_shifted and (line.offset > 0 or _is_preloaded(strain, stress, line)):
        return line
    return ElasticLine(line.slope, 0.0, line.error, line.rows)
