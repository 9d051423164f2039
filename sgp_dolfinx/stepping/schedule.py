"""The load factors in time."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from sgp_dolfinx.array_types import Array


class Schedule:
    """`factors[k]` holds the factor of load k at each of `corners`, the times between the path's legs.

    A step ends at each of the `stops`: the corners, and the times from which something more is held.
    """

    def __init__(self, corners: Sequence[float], factors: Array, holds_from: Sequence[float]) -> None:
        self.corners, self._at_corners = np.array(corners), factors
        self.stops = np.union1d(corners, [t for t in holds_from if not np.isclose(t, corners, 1e-9, 0).any()])
        self.peak_factors, self._durations = np.abs(factors).max(axis=1), np.diff(corners)
        self._times, self._factors = self.corners, factors  # through which the factors run straight

    @property
    def end(self) -> float:
        return float(self.corners[-1])

    @property
    def is_postponed(self) -> bool:
        return self.end > 1.001 * self._durations.sum()

    def factors_at(self, time: Any) -> Array:
        return np.array([np.interp(time, self._times, load) for load in self._factors])

    def _leg(self, time: float) -> int:
        return int(np.searchsorted(self.corners, time, side="right")) - 1

    def leg_duration(self, time: float) -> float:
        """As the user gave it."""
        return float(self._durations[self._leg(time)])

    def rates(self, time: float) -> Array:
        """Of the factors, on the leg that goes on from then."""
        leg = self._leg(time)
        return (self._at_corners[:, leg + 1] - self._at_corners[:, leg]) / self._durations[leg]

    def time_left(self, time: float, factors: Array) -> float:
        """That it takes from these factors to the end of the leg, which is no hold."""
        rates = self.rates(time)
        return float((self._at_corners[:, self._leg(time) + 1] - factors) @ rates / (rates @ rates))

    def postponed(self, corners: Sequence[float], time: float, factors: Array) -> "Schedule":
        """With later `corners`, for a run that has these `factors` at this `time`: one that follows the arc length."""
        later = copy(self)
        later._run_through(np.array(corners), time, factors)
        return later

    def _run_through(self, corners: Array, time: float, factors: Array) -> None:
        self.corners = self.stops = corners
        ahead = corners > time
        self._times, self._factors = np.r_[time, corners[ahead]], np.c_[factors, self._at_corners[:, ahead]]

    def last_stop(self, time: float) -> float:
        return float(self.stops[self.stops <= time][-1])

    def next_stop(self, time: float) -> float:
        return float(self.stops[self.stops > time][0])

    def end_of_step(self, time: float, step: float) -> float:
        """With no round-off, if the step ends at a stop."""
        return self.next_stop(time) if step == self.next_stop(time) - time else time + step
