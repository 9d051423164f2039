"""The load factor in time."""

from itertools import accumulate
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sgp_dolfinx.parameters import KeyedError, Parameters, Positive
from sgp_dolfinx.solver.settings import MAX_STEPS


class LoadPath(Parameters):
    """The load factor starts at zero and runs straight to each value of `path` in turn.

    A repeated value is a hold. A leg takes its time from `durations`; by default the factor changes at unit rate.
    """

    path: Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_STEPS)] = (1.0,)
    durations: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _check_legs(self) -> Self:
        if self.durations is None and not np.all(np.diff([0, *self.path])):
            raise KeyedError("durations", "must be given when the path has a hold")
        if self.durations is not None and len(self.durations) != len(self.path):
            raise KeyedError("durations", f"needs one value for each of the path's {len(self.path)} legs")
        return self

    def corner_times(self, unit_time: float = 1.0) -> list[float]:
        """The time at the start and at the end of each leg; a change of one takes `unit_time`."""
        durations = self.durations or (unit_time * np.abs(np.diff([0, *self.path]))).tolist()
        return [0.0, *accumulate(durations)]


class AnyLoading(LoadPath):
    """What the [loading] table of every case has."""

    finite_strain: bool = False
