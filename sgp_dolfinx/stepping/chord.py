"""Whether a step follows the curve: its chord may not be far from the tangents at its ends, nor cut off a peak."""

from dataclasses import dataclass

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.stepping.gauge import LOCAL_WEIGHT, NOISE, SHEAR, TRAVEL, Gauge, Tangent, relative
from sgp_dolfinx.stepping.time_integration import Attempt

BLIND_LEAP = 20.0  # if the start's tangent misses the end by so many times the stress, anything may lie between
ROUND_OFF = 1e-9  # of the square of a motion: a smaller work of the reactions may be that of a rigid one
SAG = 0.5  # a tangent's error, over the square of the fall along it; both relative to the load


@dataclass(frozen=True)
class Chord:
    """Each of its errors is relative."""

    gap: float  # between it and the corner where the tangents meet
    gap_of_loads: float  # the part of that which they feel
    bend: float  # the share of the step at which that corner lies
    missed_peak: float


def _tops(start: Array, end: Array, start_rise: Array, end_rise: Array) -> tuple[Array, Array]:
    """Where the first tangent rises and the second falls: how high they meet, and by how much above the higher end."""
    sign = np.sign(start + end)
    start, end, start_rise, end_rise = (sign * each for each in (start, end, start_rise, end_rise))
    has_peak = (start_rise > 0) & (end_rise < 0)
    share = np.clip((end - end_rise - start) / np.where(has_peak, start_rise - end_rise, 1), 0, 1)
    top = start + share * start_rise
    # A curve that falls far, as after a crack, sags below its chord. So it starts to fall from higher up.
    sag = SAG * (top - end) ** 2 / np.where(top > 0, top, np.inf)
    top = np.where(has_peak, np.minimum(top + sag, start + start_rise), top)
    return top, has_peak * (top - np.maximum(start, end))


def _missed_peak(gauge: Gauge, attempt: Attempt, start: Tangent, end: Tangent, stress: float) -> float:
    """Of the reactions; or of the forces, which have peaks under control by arc length."""
    system, whole = gauge.system, attempt.last.whole()
    per_advance = attempt.control.schedule.rates(whole.old.time) * system.is_force
    loads = np.r_[start.reading.reactions, whole.old.factors], np.r_[end.reading.reactions, whole.new.factors]
    rises = (whole.duration * np.r_[each.rate.reactions, each.slope.advance * per_advance] for each in (start, end))
    tops, missed = _tops(*loads, *rises)
    least_work = max(NOISE * stress**2, ROUND_OFF * gauge.motion(attempt) ** 2)
    of_reactions, of_forces = np.split(tops, 2)
    counts = np.r_[of_reactions * gauge.peak_factors > least_work, of_forces > 0]
    return float((missed[counts] / tops[counts]).max(initial=0))


def chord_of(gauge: Gauge, attempt: Attempt, start: Tangent, end: Tangent, sizes: Array) -> Chord:
    step, change = attempt.last.whole().duration, end.reading - start.reading

    def departure(tangent: Tangent) -> Array:
        """Of the chord from a tangent: in all, and as the loads feel it."""
        gap = change - step * tangent.rate
        gaps = relative(gauge.measure(gap, (attempt.move - step * tangent.slope).unknowns), sizes)
        felt = max(*relative(gauge.felt(gap, end.reading), sizes), gaps[TRAVEL]) + 1e-300
        return np.array([max(felt, LOCAL_WEIGHT * gaps.max()), felt])

    from_start, from_end = departure(start), departure(end)
    bends = from_end / (from_start + from_end)
    gap, gap_of_loads = (bends * from_start).tolist()
    missed_peak = _missed_peak(gauge, attempt, start, end, sizes[SHEAR])
    if from_start[0] > BLIND_LEAP:
        gap, missed_peak = max(gap, 1.0), max(missed_peak, float(from_end[0] < 0.1))
    return Chord(gap, gap_of_loads, float(bends[0]), missed_peak)
