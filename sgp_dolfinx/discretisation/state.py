"""All that changes during a run: the state of the body, and the step from one state to the next.

Both are values. Nothing changes them, so one that has been put aside can be restored at any later time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sgp_dolfinx.array_types import Array


def _combined(first: Any, second: Any, weight: float) -> Any:
    """first × weight + second, entry by entry. Without a `second`, just the product."""
    if isinstance(first, Mapping):
        return {key: _combined(value, second and second[key], weight) for key, value in first.items()}
    return weight * first if second is None else weight * first + second


class Combinable:
    """For a dataclass of numbers, arrays and dicts of those: it can be added, subtracted and scaled."""

    __array_ufunc__ = None  # so that a NumPy number times one is one again

    def _plus(self, other: Self | None, weight: float) -> Self:
        return type(self)(**_combined(vars(self), other and vars(other), weight))

    def __add__(self, other: Self) -> Self:
        return self._plus(other, 1.0)

    def __sub__(self, other: Self) -> Self:
        return other._plus(self, -1.0)

    def __rmul__(self, weight: float) -> Self:
        return self._plus(None, weight)


@dataclass(frozen=True, eq=False)
class BodyState(Combinable):
    """This rank's part of a body at one time."""

    time: float
    factors: Array  # by load; the first is the problem's load factor
    amplitudes: Array  # by mode
    values: Array  # the nodal vector of all fields
    forces: Array  # this rank's share of the sum of the terms' nodal forces; in balance, the reactions
    history: Mapping[tuple[Any, str], Array]  # by (term, name); each by (cell of the term, point, component)


@dataclass(frozen=True, eq=False)
class LoadStep:
    """From `old` to `new`. Until the step is accepted, `new` has the old history.

    If it is the last stage of a longer step, `old` is extrapolated, and the body was last in the state `origin`.
    """

    old: BodyState
    new: BodyState
    increments: Array  # of the values, with the digits that a difference would lose
    duration: float = 1.0  # never zero, since laws divide by it
    fraction: float = 1.0  # the duration over the time since the load path's last corner
    origin: BodyState | None = None

    def at_rest(self, state: BodyState) -> "LoadStep":
        """One of this duration, in which the body stays in that state."""
        return replace(self, old=state, new=state, increments=np.zeros(len(self.increments)), origin=None)

    def whole(self) -> "LoadStep":
        """From the state that the body was last in."""
        if self.origin is None:
            return self
        duration, increments = self.new.time - self.origin.time, self.new.values - self.origin.values
        return LoadStep(self.origin, self.new, increments, duration, self.fraction * duration / self.duration)

    @property
    def change(self) -> BodyState:
        return replace(self.new - self.old, values=self.increments)

    def start_of(self, share: float) -> "LoadStep":
        """That share of the step, if all changes are even."""
        return LoadStep(
            self.old, self.old + share * self.change, share * self.increments, share * self.duration, self.fraction
        )
