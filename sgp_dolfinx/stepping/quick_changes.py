"""Steps that are short enough for laws that change with time."""

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.inspection.time_dependence import changes_with_time, time_profiles
from sgp_dolfinx.stepping.schedule import Schedule

SAMPLES = 20_001  # on a leg; a shorter pulse may go unseen


class QuickChanges:
    def __init__(self, system: System) -> None:
        self._probes = list(dict.fromkeys(term.probe for term in system.laws))
        self._times: Array = np.empty(0)
        self._profiles = np.empty((0, 0))  # by (time, entry), each with a range of one

    def _sample(self, schedule: Schedule, time: float) -> None:
        start, end = schedule.last_stop(time), schedule.next_stop(time)
        if not (len(self._times) and (self._times[0], self._times[-1]) == (start, end)):
            self._times = np.linspace(start, end, SAMPLES if any(map(changes_with_time, self._probes)) else 2)
            factors = schedule.factors_at(self._times)[0]
            found = [each for probe in self._probes for each in time_profiles(probe, self._times, factors)]
            profiles = np.hstack([np.empty((len(factors), 0)), *found])
            self._profiles = profiles / np.maximum(
                np.ptp(profiles, axis=0), 1e-9 * np.abs(profiles).max(axis=0) + 1e-300
            )

    def _within(self, schedule: Schedule, time: float, step: float) -> Array:
        self._sample(schedule, time)
        first, last = np.searchsorted(self._times, [time, time + step])
        return self._profiles[first : last + 1]

    def longest_step(self, schedule: Schedule, time: float, step: float, tolerance: float) -> float:
        """This `step`, or a shorter one whose chords are within the tolerance."""
        while (values := self._within(schedule, time, step)).size and len(values) > 3:
            if np.abs(values - np.linspace(values[0], values[-1], len(values))).max() <= tolerance:
                break
            step *= 0.8
        return step

    def missed_peak(self, schedule: Schedule, time: float, step: float) -> float:
        """How far the laws go beyond their values at both ends of a step."""
        if not (values := self._within(schedule, time, step)).size:
            return 0.0
        ends = values[[0, -1]]
        return float(max((values.max(axis=0) - ends.max(axis=0)).max(), (ends.min(axis=0) - values.min(axis=0)).max()))
