"""The settings of the solver: a case's [numerics] table, and the load factor in time."""

from itertools import accumulate
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sgp_dolfinx.parameters import KeyedError, Parameters, Positive

MAX_STEPS = 100_000
STEP_TOLERANCE, MIN_STEP_TOLERANCE = 0.02, 1e-6


class Numerics(Parameters):
    """`steps` is the least number of steps on each leg of the load path.

    `step_tolerance` bounds the gap between the computed points' chords and the true curve, relative to the stress.
    The error of integration goes in proportion. Without `adaptive`, steps are backward Euler's, and equal unless one
    fails. `petsc_options` override the solver's own, and take no prefix.
    """

    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] = 5
    step_tolerance: Annotated[float, Field(ge=MIN_STEP_TOLERANCE, le=1)] = STEP_TOLERANCE
    adaptive: bool = True
    linear_solver: Literal["auto", "direct", "iterative"] = "auto"
    petsc_options: dict[str, bool | int | float | str] = Field(default_factory=dict)


class LoadPath(Parameters):
    """The load factor starts at zero and runs straight to each value of `path` in turn.

    A repeated value is a hold. A leg takes its time from `durations`; by default the factor changes at unit rate.
    With `arc_length` the factor may also fall back, at a peak. `until` ends the run where a column reaches a value.
    """

    path: Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_STEPS)] = (1.0,)
    durations: tuple[Positive, ...] | None = None
    arc_length: bool = False
    until: dict[str, float] | None = None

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
