"""The settings of the solver: a case's [numerics] table."""

from typing import Annotated, Literal

from pydantic import Field

from sgp_dolfinx.parameters import Parameters

MAX_STEPS = 100_000
STEP_TOLERANCE, MIN_STEP_TOLERANCE = 0.02, 1e-6


class Numerics(Parameters):
    """`steps` is the least number of steps on each leg of the load path.

    `step_tolerance` bounds the gap between the computed points' chords and the true curve, relative to
    the stress; without `adaptive`, steps are equal unless one fails. `petsc_options` override the
    solver's own, and take no prefix.
    """

    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] = 5
    step_tolerance: Annotated[float, Field(ge=MIN_STEP_TOLERANCE, le=1)] = STEP_TOLERANCE
    adaptive: bool = True
    linear_solver: Literal["auto", "direct", "iterative"] = "auto"
    petsc_options: dict[str, bool | int | float | str] = Field(default_factory=dict)
