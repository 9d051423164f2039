"""The rows of a test that are first loading in uniform tension, and the elastic line through their start."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, label, median_filter

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.measurements.layout import rows_at

NECKING, _ANOTHER_TEST, _CYCLES = "necking or fracture", "another test", "later cycles"
_DENSE = 50  # rows; in a shorter curve, a single row may be all that there is of a feature
_ENOUGH_FOR_NOISE = 12  # rows
# The ranges of stress in which a line is tried, as shares of the yield stress. The wide ones are for noisy rows.
_BANDS = [(start, start + 0.3) for start in np.linspace(0.1, 0.5, 9)] + [(0.1, 0.6), (0.1, 0.8), (0.3, 0.8)]
_HIGHEST, _LATEST_START = 0.85, 0.4  # of the yield stress: for any row of a line, and for the curve's first row
_LARGEST_ERROR = 0.05  # of a slope that is reported; it must not be a quarter off by chance
_LEAST_ROWS, _WELL_SAMPLED = 3, 6
_LEAST_SHIFT = 0.02  # of the elastic strain at yield; a cell's own early plastic flow gives less


def noise(values: Array) -> float:
    """The standard deviation from row to row. The median of the second differences ignores knees and jumps."""
    if len(values) < _ENOUGH_FOR_NOISE:
        return 0.0
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def smoothed(values: Array, reach: int = 2) -> Array:
    """The median over `reach` rows on either side, which leaves a rising curve as it is."""
    return values if len(values) < _DENSE else median_filter(values, 2 * reach + 1, mode="nearest")


def _order_of_test(strain: Array, stress: Array) -> NDArray[np.intp]:
    """The rows as they stand; or by strain, if they are points of one curve in no order or in reverse."""
    as_given, by_strain = np.arange(len(strain)), np.argsort(strain, kind="stable")

    def travel(order: NDArray[np.intp]) -> float:
        return float(np.abs(np.diff(stress[order], prepend=0)).sum())

    if strain[0] - strain[-1] > 0.9 * np.ptp(strain) and stress[0] > stress[-1]:
        return as_given[::-1]
    deepest_dip = np.max(np.maximum.accumulate(stress[by_strain]) - stress[by_strain])
    is_shuffled = travel(by_strain) < 0.75 * travel(as_given) and deepest_dip < stress.max() / 20
    return by_strain if is_shuffled else as_given


def _after_compression(stress: Array) -> Mask:
    """From the first clear compression on, after which the material is no longer the one that was first loaded."""
    level = smoothed(stress)
    is_after = np.logical_or.accumulate(level < -0.2 * level.max())
    if stress[~is_after].max(initial=0) <= 0.05 * np.abs(level).max():
        raise InputError("the first loading is not tensile; if it is a compression, change the signs of both columns")
    return is_after


def _later_tests(strain: Array, stress: Array) -> Mask:
    """From a row where the strain jumps back to its start, and a new rise of the stress from near zero begins."""
    strain, stress = smoothed(strain) - strain[0], smoothed(stress)
    furthest, peak = np.maximum.accumulate(strain), stress.max()
    has_peaked = np.maximum.accumulate(stress) > peak / 2
    will_peak = np.maximum.accumulate(stress[::-1])[::-1] > peak / 2
    jumps_back = -np.diff(strain, prepend=0) > 0.75 * furthest
    return np.logical_or.accumulate(jumps_back & (stress < peak / 3) & has_peaked & will_peak)


def _spikes(strain: Array, stress: Array) -> Mask:
    """Single readings far from their neighbours."""
    is_spike = np.zeros(len(strain), dtype=bool)
    for values in (strain, stress):
        level = smoothed(values)
        is_spike |= np.abs(values - level) > 0.1 * np.ptp(level) + 8 * noise(values)
    return is_spike


def _unloading(strain: Array, stress: Array) -> tuple[Mask, Mask]:
    """Where the strain has turned back, or the stress has fallen while the strain got no further; and later cycles.

    A reloading goes on with the first loading only if it passes both its strain and its stress. Otherwise it is a
    cycle, whose tip may pass one of them: by hardening under a given strain, or by ratcheting under a given stress.
    The material has then changed, and first loading is over.
    """
    furthest, level, jitter = np.maximum.accumulate(smoothed(strain)), smoothed(stress), 4 * noise(strain)
    arrival = np.searchsorted(furthest, furthest - jitter)  # the first row that came this far
    has_fallen = stress < level[arrival] - 0.005 * level.max() - 5 * noise(stress)
    has_turned = strain < furthest - 0.02 * (furthest - furthest[0]) - 2 * jitter
    # Near zero load, a strain that wanders is only slack.
    is_back = (has_fallen | has_turned) & (np.maximum.accumulate(level) > 0.05 * level.max())
    is_unloaded = is_back & (level < 0.9 * level[arrival])
    is_cycle, last_strain, last_stress = np.zeros_like(is_back), -np.inf, -np.inf
    for (rows,) in find_objects(label(~is_unloaded)[0]):
        is_further, is_higher = furthest[rows].max() > last_strain, level[rows].max() > last_stress
        if is_further and is_higher:
            tip = rows.start + strain[rows].argmax() if rows.stop < len(strain) else rows.stop
            is_back[rows] |= (strain[rows] <= last_strain) | (np.arange(rows.start, rows.stop) > tip)
            last_strain, last_stress = strain[rows].max() + jitter, stress[rows].max() + 0.005 * level.max()
            continue
        is_cycle[rows] = True
        if (is_further or is_higher) and last_stress > level.max() / 2:  # lower cycles only settle the grips
            last_strain = np.inf
    return is_back, is_cycle


def _after_the_peak(stress: Array) -> Mask:
    """Necking and fracture, if the stress ends clearly below its peak."""
    level, peak = smoothed(stress), smoothed(stress, max(2, len(stress) // 80)).max()
    if min(stress[-1], level[-1]) > 0.99 * peak - 4 * noise(stress):
        return np.zeros(len(stress), dtype=bool)
    return np.arange(len(stress)) > np.flatnonzero(level >= peak)[-1]


def _stalled(strain: Array) -> Mask:
    """The last rows, if the strain stands still in them, as it does once an extensometer is taken off."""
    furthest = np.maximum.accumulate(smoothed(strain))
    at_the_end = np.arange(len(strain)) > np.searchsorted(furthest, furthest[-1] - 6 * noise(strain))
    rows_to_cross_the_noise = 6 * noise(strain) * len(strain) / max(np.ptp(furthest), 1e-300)
    return at_the_end & (at_the_end.sum() > 3 + len(strain) / _DENSE + 3 * rows_to_cross_the_noise)


def _before_loading(stress: Array) -> Mask:
    """The rows before the stress leaves the noise around zero for good."""
    rising = int(np.argmax(smoothed(stress) > 0.2 * stress.max()))
    idle = np.flatnonzero(stress[:rising] <= 4 * noise(stress))
    return np.arange(len(stress)) < (idle[-1] if len(idle) else 0)


class FirstLoading:
    """The `rows` still in use, in the order of the test, and the `reasons` for leaving out each of the others."""

    def __init__(self, strain: Array, stress: Array, lines: Index) -> None:
        self._strain, self._stress, self._lines = strain, stress, lines
        self.rows = order = _order_of_test(strain, stress)
        self.reasons = np.full(len(strain), "", dtype=object)
        self.leave_out(_after_compression(self.points()[1]), _CYCLES)
        self.leave_out(_later_tests(*self.points()), _ANOTHER_TEST)
        self.leave_out(_spikes(*self.points()), "spikes")
        is_back, is_cycle = _unloading(*self.points())
        self.leave_out(is_back, "unloading or reloading")
        self.leave_out(is_cycle[~is_back], _CYCLES)
        if (is_past := _after_the_peak(self.points()[1])).any():
            self.leave_out(is_past, NECKING)
            later = order[np.flatnonzero(order == self.rows[-1])[0] + 1 :]
            self.reasons[later[~np.isin(self.reasons[later], [_ANOTHER_TEST, _CYCLES])]] = NECKING
        self.leave_out(_stalled(self.points()[0]), "past the end of the strain signal")
        self.leave_out(_before_loading(self.points()[1]), "before loading")

    def points(self) -> tuple[Array, Array]:
        return self._strain[self.rows], self._stress[self.rows]

    def leave_out(self, marked: Mask, reason: str) -> None:
        if marked.all():
            raise InputError(f"no row is left once those are left out that are {reason}")
        self.reasons[self.rows[marked]] = reason
        self.rows = self.rows[~marked]

    def lines(self, reason: str) -> list[int]:
        return self._lines[self.reasons == reason].tolist()

    def notes(self) -> list[str]:
        notes = [f"left out as {why}: {rows_at(self.lines(why))}" for why in dict.fromkeys(self.reasons) if why]
        if np.any(np.diff(self.rows) < 0):
            notes.append("the rows are not in the order of one test, and are taken by rising strain")
        return notes

    def warnings(self) -> list[str]:
        warnings = []
        if lines := self.lines(_ANOTHER_TEST):
            warnings.append(f"the strain starts again in line {lines[0]}; only the test above it is used")
        if lines := self.lines(_CYCLES):
            warnings.append(f"the test is cyclic or reversed in line {lines[0]}; only its first loading is used")
        return warnings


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
